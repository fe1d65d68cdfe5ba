"""The examples that learn from their limits alone, judged inside their simulators."""

import pytest

from coopreg.agents.core.state import State
from coopreg.deploy import load_fleet, simulate_fleet
from support import ROOT
from support.public_rigs import BOUNDS, fly


@pytest.mark.parametrize(("rig", "package", "duration"), [("heater", "tclab", 1700), ("servo", "mujoco", 21)])
def test_it_learns_within_its_room_and_then_tracks(rig, package, duration):
    pytest.importorskip(package)
    figures = fly(rig, 0, duration=duration).figures()
    assert {name: figures[name] for name, bound in BOUNDS[rig].items() if not figures[name] <= bound} == {}


def test_the_quadrotor_is_probed_gently():
    """Its whole flight costs too much for a test: benchmarks/learning_rigs.py makes it."""
    pytest.importorskip("rotorpy")
    fleet = load_fleet(ROOT / "examples" / "quadrotor" / "fleet.toml", {"duration": 3})
    ticks = simulate_fleet(fleet, keep=False).follower("crazyflie").log.ticks
    assert 0.002 < abs(ticks["y"] - [0, 0, 1])[:-1].max() < 0.1
    assert abs(ticks["u"]).max() > 0.02


def test_a_coarse_sensor_that_stands_still_where_the_heater_turns_round_is_not_frozen():
    pytest.importorskip("tclab")
    ticks = fly("heater", 4, duration=820).record.log.ticks
    first = ticks["y"][ticks["state"] == State.REGULATING][:18]
    assert first.min() == first.max() and ticks["state"][-2] == State.REGULATING
