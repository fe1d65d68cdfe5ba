"""Missed ticks and dropouts: the loop is not kicked, the plant may move meanwhile, and the sensor may not jump."""

import functools
import itertools
import math

import numpy as np
import pytest

from coopreg.agents.core import lifecycle
from coopreg.agents.node.replay import replay_log
from support.bench_loop import Bench, Plant, learn, motor
from support.fleets import fleet_table, reasons, simulate, states

ROBOT = """
import math

class Robot:
    x = u = t = 0.0

    def advance(self, dt):
        self.t += dt
        self.x += self.u * dt

    def read(self):
        x = self.x if self.t < 3.01 else math.nan if self.t < 3.05 else self.x + 2
        return [x], [x]

    def write(self, u):
        self.u = u[0]
"""


@functools.cache
def robot():
    """A drive with a lag, of which only the position is measured."""
    plant = Plant([[0, 1], [0, -8]], [[0], [8]], [[1, 0]], shown=0)
    return plant, learn(plant, settle=0.5)


def moving(rig):
    bench = Bench(*rig)
    assert bench.run(2.5) is None
    return bench


@pytest.mark.parametrize("monitor", [True, False])
def test_a_missed_or_late_tick_does_not_kick_a_plant_that_rests_under_a_load(monitor):
    bench = Bench(*robot(), 0.0, monitor=monitor)
    bench.plant.load = 0.3
    assert bench.run(3) is None
    bench.quarters = itertools.cycle([8, 4, 4, 6, 4, 3, 40, 4, 4, 4, 4]).__next__
    assert bench.run(0.5) is None
    assert np.abs(bench.trace(since=3)[2] + 0.3).max() < 1e-4


def test_a_sensor_that_gives_every_third_sample_leaves_the_loop_steady():
    bench = Bench(*motor(shown=0), 0.0)
    bench.plant.load = 0.3
    bench.run(1)
    bench.quarters = lambda: 12
    assert bench.run(8) is None
    assert np.ptp(bench.trace(since=8)[2]) < 1e-3


@pytest.mark.parametrize(("shown", "gap", "size"), [(0, 0.01, 0.2), (2, 0.01, -0.2), (0, 0.3, -2.0)])
def test_a_jump_behind_a_dropout_trips_before_the_loop_closes_on_it(shown, gap, size):
    bench = moving(motor(shown))
    bench.drop_out(gap)
    bench.spoil("jump", [0, -1], size)
    assert "across a dropout" in bench.run(0.6)
    assert not bench.trace(since=2.5)[2].any()


def test_a_jump_soon_after_the_samples_are_back_trips_too():
    bench = moving(motor())
    bench.drop_out(0.01)
    bench.run(0.1)
    bench.spoil("jump", [0, 2], 1.0)
    assert "across a dropout" in bench.run(0.6)


@pytest.mark.parametrize("meanwhile", ["coasts", "falls", "is braked", "gives a wild sample"])
def test_what_the_plant_does_during_a_dropout_is_no_jump(meanwhile):
    bench = Bench(*motor(2, True))
    bench.plant.load = -3.0 * (meanwhile == "falls")
    assert bench.run(3) is None
    before = bench.plant.x[0]
    if meanwhile == "is braked":
        bench.plant.x = bench.plant.x * [1, 0]
    bench.drop_out(0.3 if meanwhile in ("coasts", "falls") else 0.01)
    if meanwhile == "gives a wild sample":
        bench.spoil("jump", size=5.0)
        bench.run(0.02)
        bench.sense = lambda w: w
    assert bench.run(0.6) is None
    assert abs(bench.plant.x[0] - before) > {"coasts": 0.2, "falls": 2}.get(meanwhile, -1)
    assert bench.rows[-1][2] != [0.0]


def test_clearing_accepts_the_sensor_as_it_is():
    bench = moving(motor())
    bench.drop_out(0.01)
    bench.spoil("jump", [0, 2], 1.0)
    bench.run(0.1)
    bench.controller.obey(lifecycle.Clear())
    assert bench.run(1) is None


def test_in_a_fleet_the_robot_is_not_driven_off_by_a_reset_behind_a_nan_and_the_trip_replays(tmp_path):
    (tmp_path / "robot.py").write_text(ROBOT)
    plant = {"kind": "python", "factory": "robot.py:Robot", "states": 1, "inputs": 1, "outputs": 1}
    run = simulate(tmp_path, fleet_table({"a": ["leader"]}, 4, {"plant": plant}) | {"rate": 50})
    a = run.follower("a")
    assert states(a, 2.9, 3) == {"regulating"}
    assert "tripped: the sensor of x1 jumped by" in reasons(a)
    assert not a.log.ticks["u"][a.t > 3.06].any()
    assert replay_log(run.log("a", messages=True)).difference is None


def test_the_test_ratio_passes_one_at_a_jump_and_not_at_a_missed_tick():
    bench, ratios = moving(motor(shown=0, noise=1e-4)), []
    bench.disturb = lambda bench: ratios.append(bench.controller.test_ratio())
    bench.quarters = itertools.cycle([4, 4, 4, 24]).__next__
    bench.run(0.5)
    assert 0 < max(ratios) < 1
    bench.spoil("jump", size=0.5)
    bench.run(0.01)
    assert bench.controller.test_ratio() > 1
    bench.drop_out(0.01)
    assert math.isnan(bench.controller.test_ratio())
