"""The formation and the platoon, judged by the simulated plants' own positions."""

import json
import tomllib

import numpy as np
import pytest

from coopreg.agents.core.state import State
from coopreg.deploy import load_fleet, simulate_fleet
from support import ROOT, coopreg
from support.steered import load
from support.vehicle_bench import simulate_truly

FORMATION, PLATOON = (ROOT / "examples" / name / "fleet.toml" for name in ("formation", "platoon"))


def first_two(path):
    """The file's first two followers, which halves the cost. benchmarks/steering.py runs all four."""
    table = tomllib.loads(path.read_text())
    table["followers"] = dict(list(table["followers"].items())[:2])
    if ".py:" in (factory := table["defaults"]["plant"]["factory"]):
        table["defaults"]["plant"]["factory"] = str(path.parent / factory)
    for change in (event["formation"] for event in table["events"] if "formation" in event):
        change["offsets"] = {name: change["offsets"][name] for name in table["followers"]}
    return table


def test_noisy_robots_learn_in_place_and_keep_to_the_plan_on_bad_links(tmp_path):
    assert len(FORMATION.read_text().splitlines()) < 30
    assert [path.name for path in FORMATION.parent.iterdir() if path.is_file()] == ["fleet.toml"]
    assert len(load_fleet(FORMATION).followers) == 4
    fleet = load(tmp_path, first_two(FORMATION), {"links": {"delay": "200ms", "jitter": "50ms", "loss": 0.2}})
    (run, true), points = simulate_truly(fleet), np.array(fleet.settings.leader.reference.points)
    (change, goto), ready = fleet.events, run.summary()["ready"]
    assert ready < 20
    for name, entry in fleet.followers.items():
        record = run.follower(name)
        t, y, line = record.t, true[name], change.formation.offsets[name]
        assert np.linalg.norm(y - y[0], axis=1)[record.log.ticks["state"] < State.REGULATING].max() < 0.15
        times = ready + np.array([*points[1:, 0], goto.at, goto.at + goto.goto.over])
        places = [*(points[1:, 1:] + entry.offset), points[-1, 1:] + line, np.add(goto.goto.to, line)]
        assert np.linalg.norm(y[np.searchsorted(t, times)] - places, axis=1).max() < 0.02
        assert np.linalg.norm(y - record.target, axis=1)[t >= ready + 2].max() < 0.03
    assert run.summary()["exit_status"] == 0


@pytest.mark.slow
def test_robots_in_ir_sim_cross_round_a_pillar(tmp_path):
    pytest.importorskip("irsim", reason="needs ir-sim: pip install ir-sim")
    assert coopreg("init", tmp_path, "--example", "irsim").returncode == 0
    result = coopreg("simulate", "fleet.toml", "--json", cwd=tmp_path)
    summary = json.loads(result.stdout)
    # ir-sim stops a robot that touches anything, so those that arrive have not.
    assert [follower["within_tolerance"] for follower in summary["followers"].values()] == [True] * 4
    assert (result.returncode, summary["ready"] < 20) == (0, True)


def test_a_car_that_is_cut_off_brakes_with_the_one_ahead(tmp_path):
    table = first_two(PLATOON)
    run = simulate_fleet(load(tmp_path, table), keep=False)
    first, second = (run.log(name, messages=True) for name in table["followers"])
    t, gap = first.ticks["t"], first.ticks["y"] - second.ticks["y"]
    assert np.diff(second.messages["sent"]).max() > 2.99
    assert np.abs(gap[t >= 20] - 10).max() < 0.5
    assert first.ticks["x"][t < 60][-1, 1] > 19 and abs(second.ticks["x"][-1, 1]) < 0.01
