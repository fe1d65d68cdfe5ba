"""What the verdict says of a run's way, and not only of its end."""

import json

import numpy as np
import pytest

from coopreg.console.report import write_report
from coopreg.deploy import load_fleet, open_recording
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.results.spacing import Proximity, distance_to
from coopreg.deploy.simulation.simulator import Simulation
from support import coopreg
from support.fleets import LAG, fleet_table, simulate, write_fleet
from support.floors import PLANE, floor_table, formation, goto
from support.pages import Page, record

PAIR = {"a": [0, 0], "b": [1, 0]}
LINK = {"from": "a", "to": "b"}
OUTAGE = [{"at": 1, "cut": LINK}, goto(2, [0, 1], 2), {"at": 4, "heal": LINK}]
IMPATIENT = {"limits": {"coast": 0.5}, "tolerance": 0.01}


def said(summary):
    return " ".join([summary["verdict"]["headline"], *summary["verdict"]["lines"]])


def test_a_clean_run_is_good_and_its_integrals_are_those_of_the_loop(tmp_path):
    """e = exp(-2 t) and u = -2 e, once the PID has taken over."""
    table = floor_table({"a": [0, 0]}, 6, {"controller": {"kind": "pid", "kp": [2, 2]}}, rate=500)
    table["followers"]["a"] |= {"plant": {"x0": [1, 0]}, "path_tolerance": 0.01}
    summary = simulate(tmp_path, table).summary()
    a = summary["followers"]["a"]
    assert (summary["verdict"]["tone"], summary["complete"], summary["ready"]) == ("good", True, None)
    assert (a["interruptions"], a["within_path_tolerance"], a["detour"], a["warnings"]) == (0, True, 0, [])
    assert (a["iae"], a["effort"]) == pytest.approx((0.5, 1), rel=0.05)
    assert a["error_path"] < 0.01 < a["error_worst"]


@pytest.mark.parametrize(
    ("allowed", "status", "tone"), [(None, 0, "doubtful"), (2, 0, "doubtful"), (0.5, 1, "bad")]
)
def test_an_outage_is_never_good_and_fails_a_path_tolerance(tmp_path, allowed, status, tone):
    defaults = IMPATIENT | ({"path_tolerance": allowed} if allowed else {})
    summary = simulate(tmp_path, floor_table(PAIR, 9, defaults, events=OUTAGE)).summary()
    a, b = summary["followers"].values()
    assert (summary["exit_status"], summary["verdict"]["tone"]) == (status, tone)
    assert (a["interruptions"], b["interruptions"], b["within_tolerance"]) == (0, 1, True)
    assert b["error_path"] == pytest.approx(1, abs=0.01)
    assert b["within_path_tolerance"] == (allowed and not status)
    assert "b: it stopped regulating at 1.5 s" in said(summary) and "cut off" in b["warnings"][0]
    assert "not held" not in said(summary)  # its target left, and not its plant


@pytest.mark.parametrize("victim", ["a", "leader"])
def test_a_kill_that_is_survived_exits_0_with_a_warning(tmp_path, victim):
    summary = simulate(tmp_path, floor_table({"a": [0, 0]}, 6, events=[{"at": 2, "kill": victim}])).summary()
    a = summary["followers"]["a"]
    assert (summary["exit_status"], summary["verdict"]["tone"]) == (0, "doubtful")
    assert a["interruptions"] == (victim == "a") and "process died" in a["warnings"][-1]


def test_a_plant_that_falls_in_an_interruption_is_said_to_and_the_mend_works(tmp_path):
    table = floor_table({"a": [2, 0]}, 12, events=[{"at": 4, "cut": {}}, {"at": 6, "heal": {}}])
    table["defaults"] = IMPATIENT | {
        "plant": PLANE | {"A": [[-2, 0], [0, -2]]},
        "controller": {"kind": "pid", "kp": [8, 8], "ki": [16, 16]},
    }
    words = said(simulate(tmp_path, table).summary())
    assert "not held" in words and "moved by 1.9" in words and 'safe_action = "hold"' in words
    table["defaults"]["limits"] = {"coast": 0.5, "safe_action": "hold"}
    assert simulate(tmp_path, table).summary()["followers"]["a"]["error_path"] < 0.01


def test_a_broken_limit_has_who_when_why_and_a_mend_on_the_terminal_and_in_the_report(tmp_path):
    table = floor_table(PAIR, 5, events=[goto(1, [1, 0], 2)])
    table["followers"]["b"]["limits"] = {"output": [[-9, 1.5], [-9, 9]]}
    result = coopreg("simulate", write_fleet(tmp_path, table), "--out", tmp_path / "run", "--json")
    verdict, page = json.loads(result.stdout)["verdict"], Page(tmp_path / "run" / "report.html")
    line = verdict["lines"][0]
    assert line.startswith("b: safe - tripped: y1 = 1.5") and "began at 2.2 s" in line
    assert "Its target lies beyond that limit: widen its limits.output" in line
    assert line in result.stderr and line in page.verdict and result.returncode == 1
    assert "--clear" not in page.main
    assert np.nanmax(page.trace("output1", "limits of b")["y"]) == 1.5


def test_a_link_that_is_cut_for_good_is_named_with_its_mend(tmp_path):
    table = floor_table(PAIR | {"c": [2, 0]}, 6, IMPATIENT, events=[{"at": 2, "cut": LINK}])
    page = Page(write_report(record(tmp_path, table)))
    assert "The link a \u2192 b fell silent at 2 s" in page.verdict
    assert 'heal = { from = "a", to = "b" }' in page.verdict and "the news stops at b" in page.verdict
    assert "silent<br>from 2 s on" in page.figures["graph"]["data"][-1]["text"]


@pytest.mark.parametrize(
    ("reason", "status", "tone"), [("the launcher is gone", 1, "bad"), ("stopped by the operator", 0, "good")]
)
def test_without_an_end_in_the_manifest_the_logs_tell_a_crash_from_a_stop(tmp_path, reason, status, tone):
    fleet = load_fleet(write_fleet(tmp_path, floor_table(PAIR, 75)))
    simulation = Simulation(fleet, tmp_path / "run", None, NoViewer(), keep=True)
    while simulation.t < 5:
        simulation.step()
    going = simulation.recording().summary()
    assert (going["complete"], going["exit_status"], going["verdict"]["tone"]) == (False, 0, "doubtful")
    for agent in simulation.agents.values():
        agent.stop(5.04, reason)
    summary = open_recording(tmp_path / "run").summary()
    assert (summary["complete"], summary["exit_status"], summary["verdict"]["tone"]) == (
        not status,
        status,
        tone,
    )
    assert (
        ("cut short at 5.0 s" in said(summary)) == bool(summary["followers"]["a"]["warnings"]) == bool(status)
    )


@pytest.mark.parametrize(("radius", "status"), [(0.1, 0), (0.3, 1)])
def test_bodies_that_touch_fail_the_run_though_the_spacing_is_met(tmp_path, radius, status):
    table = floor_table(PAIR | {"c": [-0.4, 0]}, 2, {"radius": 0.1}, spacing=0.2)
    table["followers"]["b"] |= {"radius": radius, "plant": {"x0": [0.38, 0.1]}}
    summary = simulate(tmp_path, table).summary()
    apart = np.hypot(0.38, 0.1)
    assert summary["closest"]["gap"] == pytest.approx(apart - 0.1 - radius)
    assert (summary["exit_status"], summary["closest"]["too_close"]) == (status, bool(status))
    assert ("a and b touched at 0.0 s" in said(summary)) == bool(status)


def test_the_distance_to_an_obstacle_is_to_its_edge_and_negative_inside():
    ell = {"corners": [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]}
    points = np.array([[0.5, 0.25, 9], [1.5, 1.75, 9], [5, 5, 9], [-1, 1, 9]])
    assert distance_to(ell, points) == pytest.approx([-0.25, 0.5, 5, 1])
    assert distance_to({"centre": [2, 1], "radius": 1}, points)[2] == pytest.approx(4)
    wall = {"corners": [[0, 0], [0, 2]], "radius": 0.6}
    assert distance_to(wall, points[:2]) == pytest.approx([-0.1, 0.9])


def test_planned_moves_stand_on_the_timeline_and_the_plots(tmp_path):
    table = floor_table(PAIR, 6, events=[formation(1, 1, b=[1, 1]), goto(3, [388096.5, 0], 2)])
    page = Page(write_report(record(tmp_path, table)))
    assert "1.00 s b formation its offset goes to [1, 1], by 2.00 s" in page.text
    assert (
        "3.00 s leader move waypoints or a goto take the reference to [388096.5, 0], by 5.00 s" in page.text
    )
    bands = [(band["x0"], band["x1"]) for band in page.figures["output1"]["layout"]["shapes"]]
    np.testing.assert_allclose(bands, [(1, 2), (3, 5)])


@pytest.mark.parametrize(
    ("plant", "limits", "words"),
    [
        (LAG, {}, "it takes u1 = "),
        (LAG, {"safe_action": "hold"}, None),
        (LAG, {"safe_input": [5]}, None),
        (LAG | {"A": [[0]]}, {}, None),
        (LAG | {"A": [[2]]}, {"safe_action": "hold"}, "its model is unstable"),
    ],
)
def test_a_follower_warns_during_the_run_if_its_safe_input_would_not_hold_it(tmp_path, plant, limits, words):
    leader = {"S": [[0]], "v0": [5], "C": [[1]]}
    table = fleet_table(
        {"a": ["leader"]}, 4, {"plant": plant | {"noise": 1e-4}, "limits": limits}, leader=leader
    )
    table["defaults"]["experiment"] |= {"amplitude": 1}
    a = simulate(tmp_path, table).follower("a")
    warned = [e for e in a.log.events if e["kind"] == "warning" and "would not hold" in e["warning"]]
    assert a.summary()["state"] == "regulating"
    assert [words in event["warning"] and event["t"] < 3.9 for event in warned] == [True] * bool(words)


def test_a_wait_gives_its_end_and_one_that_fails_is_said_with_a_mend_that_works(tmp_path):
    table = floor_table(PAIR, 2, {"tolerance": 0.01})
    table["leader"]["wait"] = True
    summary = simulate(tmp_path, table).summary()
    assert summary["duration"] - 2 == pytest.approx(summary["ready"]) != 0
    assert summary["verdict"]["tone"] == "good"
    table["followers"]["b"]["limits"] = {"state": [[-0.5, 0.5]] * 2}
    summary = simulate(tmp_path, table).summary()
    assert (summary["exit_status"], summary["ready"]) == (1, None)
    assert "leader: safe - the wait has failed, for b" in said(summary) and "widen limits.state" in said(
        summary
    )
    assert "--clear" not in said(summary) and "Run for longer" not in said(summary)


def test_a_hold_that_lasts_to_the_end_is_said_and_a_simulated_plant_needs_no_check(tmp_path):
    table = floor_table(PAIR, 5, events=[goto(1, [1, 1], 3), {"at": 2, "kill": "b"}], restart={"limit": 0})
    table["leader"]["on_fault"] = "hold"
    summary = simulate(tmp_path, table).summary()
    b = summary["followers"]["b"]
    assert (summary["exit_status"], b["state"], b["interruptions"], b["unsafe"]) == (1, "dead", 1, None)
    assert "leader: holding for b" in said(summary)


@pytest.mark.parametrize("gap", [0.03, -0.01])
def test_sensor_noise_neither_makes_a_touch_nor_hides_one(gap):
    t, random = np.arange(0, 60, 0.02), np.random.default_rng(7)
    proximity = Proximity(None, t)
    for name, y in (("a", 0.0), ("b", 0.4 + gap)):
        true = np.column_stack([0.3 * t, np.full(len(t), y)])
        proximity.add(name, t, true + 0.01 * random.standard_normal(true.shape), {"radius": 0.2})
    proximity.compare()
    assert proximity.closest()["too_close"] == (gap < 0)
