"""A detour is told from a tracking error, and from an arrival."""

import numpy as np
import pytest

from coopreg.console.report import write_report
from coopreg.deploy import load_fleet
from coopreg.deploy.simulation.trial import run_trial
from support.browser import chromium, visiting  # noqa: F401
from support.fleets import simulate, write_fleet
from support.floors import floor_table, goto
from support.pages import Page, record


def past_a_pillar(to):
    obstacles = [{"centre": [1, 0], "radius": 0.3}, {"corners": [[0, 2], [2, 2]], "radius": 0.1}]
    limits = {"radius": 0.1, "tolerance": 0.05, "path_tolerance": 0.15}
    avoid = {"speed": 0.4, "acceleration": 0.6, "obstacles": obstacles}
    return floor_table({"a": [0, 0]}, 20, limits, avoid=avoid, events=[goto(1, to, 8)])


def test_a_detour_is_no_error_in_a_run_or_a_sweep(tmp_path):
    run = record(tmp_path, past_a_pillar([2, 0]))
    summary, page = run.summary(), Page(write_report(run))
    a = summary["followers"]["a"]
    assert (summary["verdict"]["tone"], a["within_path_tolerance"]) == ("good", True)
    assert a["error_path"] < 0.15 < 0.4 < a["detour"]
    assert f"largest detour was {a['detour']:.3g}" in page.verdict and "gap to an obstacle" in page.verdict
    assert not page.trace("output2", "plan")["y"][10:].round(9).any()
    assert np.nanmax(np.abs(page.trace("output2", "reference")["y"])) > 0.4
    assert run_trial(load_fleet(write_fleet(tmp_path, past_a_pillar([2, 0]))), 0.05, None).problem == ""


def test_one_that_is_kept_from_its_place_has_not_met_its_tolerance(tmp_path):
    summary = simulate(tmp_path, past_a_pillar([1, 0])).summary()
    a = summary["followers"]["a"]
    assert (summary["exit_status"], a["within_tolerance"], a["within_path_tolerance"]) == (1, False, True)
    assert (
        "kept from its planned place (blocked by" in summary["verdict"]["lines"][0] and a["error_max"] > 0.3
    )


def test_touching_an_obstacle_fails_the_run(tmp_path):
    table = past_a_pillar([0, 0]) | {"duration": 5, "events": []}
    table["followers"]["a"]["plant"] = {"x0": [0.65, 0]}
    summary = simulate(tmp_path, table).summary()
    assert summary["exit_status"] == 1
    assert (
        "a touched the obstacle at [1, 0] at 0.0 s, and was up to 0.05 inside"
        in summary["verdict"]["lines"][0]
    )


@pytest.mark.slow
def test_the_view_from_above_has_the_obstacles_and_the_detour(chromium, tmp_path):  # noqa: F811
    with visiting(chromium, write_report(record(tmp_path, past_a_pillar([2, 0]))).as_uri()) as page:
        boxes = page.locator("#top .chart").evaluate(
            """chart => chart.data.map(({role, x, y}) => [role, ...[x, y].flatMap(all => {
                const known = [...all].filter(Number.isFinite);
                return [Math.min(...known), Math.max(...known)];
            })])"""
        )
    obstacles = [box for role, *box in boxes if role == "obstacle"]
    np.testing.assert_allclose([obstacles[0], obstacles[-1]], [[0.7, 1.3, -0.3, 0.3], [-0.1, 2.1, 1.9, 2.1]])
    assert [box[3] - box[2] > 0.4 for role, *box in boxes if role == "detour"] == [True]
