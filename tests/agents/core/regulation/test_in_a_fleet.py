"""Staying, angles that wrap, and plants that show only y, through a fleet file."""

import math

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import load_fleet
from coopreg.runtime import BadInput
from support.fleets import during, fleet_table, reasons, simulate, states, worst_error, write_fleet

WHEEL = """
import math

class Wheel:
    angle, u = 3.0, 0.0

    def advance(self, dt):
        self.angle += self.u * dt

    def read(self):
        shown = math.remainder(self.angle, math.tau)
        return [shown], [shown]

    def write(self, u):
        self.u = u[0]
"""


def alone(follower, duration, **settings):
    return fleet_table({"a": ["leader"]}, duration, follower, **settings) | {"rate": 50}


def test_an_unstable_plant_that_is_cut_off_stays_against_the_leaders_push_and_rejoins(tmp_path):
    follower = {
        "plant": {"kind": "linear", "A": [[2]], "B": [[1]], "C": [[1]]},
        "E": [[0.5, 0]],
        "experiment": {"duration": 1, "gain": [[-4]]},
        "limits": {"input": [[-5, 5]], "cut_off": "stay", "coast": 1},
    }
    link = {"from": "leader", "to": "a"}
    run = simulate(tmp_path, alone(follower, 11, events=[{"at": 3, "cut": link}, {"at": 7.5, "heal": link}]))
    a = run.follower("a")
    y = a.log.ticks["y"][:, 0]
    assert states(a, 4.1, 7.5) == {"safe"}
    assert "staying" in reasons(a)
    assert np.ptp(y[during(a, 5.5, 7.5)]) < 1e-3
    assert y[during(a, 7, 7.5)][0] == pytest.approx(math.sin(4), abs=0.03)
    assert np.abs(a.log.ticks["u"]).max() < 4.5
    assert worst_error(a, 10.5, 11) < 1e-3
    assert replay_log(run.log("a", messages=True)).difference is None


def test_a_wheel_follows_turn_after_turn_once_its_angle_is_declared_to_wrap(tmp_path):
    (tmp_path / "wheel.py").write_text(WHEEL)
    plant = {"kind": "python", "factory": "wheel.py:Wheel", "states": 1, "inputs": 1, "outputs": 1}
    leader = {"S": [[0, 1], [0, 0]], "v0": [100, 3], "C": [[1, 0]]}
    follower = {"plant": plant, "wrap": {"x1": math.tau, "y1": math.tau}}
    a = simulate(tmp_path, alone(follower, 8, leader=leader)).follower("a")
    assert states(a, 2, 7.9) == {"regulating"}
    assert np.abs(a.log.ticks["e"][during(a, 2, 8)]).max() < 4.5, "it goes the short way"
    late = during(a, 6, 8)
    assert np.abs(np.sin((a.log.ticks["y"][late, 0] - 100 - 3 * a.t[late]) / 2)).max() < 1e-3


def test_a_plant_that_shows_only_y_is_regulated_and_replays(tmp_path):
    plant = {
        "kind": "linear",
        "A": [[0, 1], [-2, -3]],
        "B": [[0], [4]],
        "C": [[1, 0]],
        "states": 0,
        "noise": 1e-4,
    }
    run = simulate(tmp_path, alone({"plant": plant, "experiment": {"duration": 5}, "design": {}}, 11))
    assert worst_error(run.follower("a"), 10, 11) < 0.02
    log = run.log("a", messages=True)
    assert (replay_log(log).difference, replay_log(log).skipped) == (None, 0)


@pytest.mark.parametrize(
    ("follower", "message"),
    [
        ({"wrap": {"x2": 360}}, "wrap.x2: is not a signal of the plant. Choose from: x1, y1"),
        ({"wrap": {"y1": 0}}, "wrap.y1: 0 does not fit"),
        ({"limits": {"cut_off": "hover"}}, "limits.cut_off: 'hover' is not a choice"),
        ({"limits": {"output": [[-1, 1], [-1, 1]]}}, "limits.output: has 2 entries. Give 1"),
        ({"tolerance": [0]}, "tolerance: has an entry that no error can meet"),
        ({"plant": {"kind": "linear", "A": [[0]], "B": [[1]], "C": [[1]], "states": 2}}, "Give 0 to 1"),
    ],
)
def test_a_bad_key_is_named(tmp_path, follower, message):
    with pytest.raises(BadInput, match=message):
        load_fleet(write_fleet(tmp_path, alone(follower, 1)))
