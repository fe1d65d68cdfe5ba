"""The monitor trips on faults of sensors and actuators, in time, and on nothing that a healthy rig does."""

import itertools
import math

import numpy as np
import pytest

from support.bench_loop import Bench, Plant, as_format_1, learn, motor
from support.random_loops import healthy_bench, judge, random_design

LIMITS = {"input": [[-5, 5]], "output": [[-4, 4]]}
RIGS = {
    "exact": lambda: motor(),
    "format 1": lambda: (motor()[0], as_format_1(motor()[1])),
    "noisy, y alone": lambda: motor(shown=0, noise=1e-4),
    "friction and an encoder": lambda: motor(0, True, 0.0, 1.5e-3, 0.15),
}


def tracking(rig):
    bench = Bench(*RIGS[rig](), **LIMITS)
    assert bench.run(6.5) is None
    return bench


def coasts_to(bench):
    """Where the motor would stop if its input were now zero."""
    return abs(bench.plant.x @ [1, 0.5])


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize(
    ("fault", "words", "within"),
    [
        ("frozen", "frozen", 0.6),
        ("jump", "jumped", 0.04),
        ("reversed", "reversed", 0.04),
        ("dead", "does nothing", 4),
    ],
)
def test_a_fault_trips_with_its_reason_well_inside_the_limit(rig, fault, words, within):
    bench = tracking(rig)
    bench.spoil(fault, size=0.5)
    assert words in bench.run(within)
    assert coasts_to(bench) < 3


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("fault", ["frozen", "reversed", "dead"])
def test_a_fault_that_was_there_from_the_start_trips_too(rig, fault):
    bench = Bench(*RIGS[rig](), **LIMITS)
    bench.spoil(fault)
    assert bench.run(4) is not None
    assert coasts_to(bench) < 4


def test_one_reversed_signal_is_named_though_the_loop_does_not_use_it():
    bench = Bench(*motor())
    bench.spoil("reversed", [2])
    assert bench.run(5) == "the sensor of y1 is reversed"


@pytest.mark.parametrize("limits", [{}, {"input": [[-3, 3]]}])
def test_a_plant_that_has_become_unstable_is_a_runaway(limits):
    bench = Bench(*motor(), **limits)
    bench.run(3)
    bench.plant = Plant([[0, 1], [150, -2]], [[0], [4]], [[1, 0]])
    bench.plant.x = bench.rows[-1][1]
    assert bench.run(1) is not None
    assert abs(bench.plant.x[0]) < 10


@pytest.mark.parametrize("rig", ["format 1", "friction and an encoder"])
@pytest.mark.parametrize("shape", [lambda t: 1.5, lambda t: t / 3, lambda t: math.sin(3 * t)])
def test_a_load_is_borne(rig, shape):
    bench = tracking(rig)
    bench.disturb = lambda bench: setattr(bench.plant, "load", shape(bench.t - 6.5))
    assert bench.run(5) is None


def test_a_motor_with_a_top_speed_may_lag_its_plan_on_a_long_move():
    bench = Bench(*motor(), 0.0, input=[[-5, 5]])
    bench.offset = [12.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    bench.disturb = lambda bench: setattr(bench.plant, "x", np.minimum(bench.plant.x, [math.inf, 2]))
    assert bench.run(9) is None
    assert bench.plant.x[0] == pytest.approx(12, abs=0.01)


def test_a_heavy_load_is_a_warning():
    bench = tracking("exact")
    bench.plant.load = 3.5
    assert bench.run(6) is None
    (warning,) = bench.warnings
    assert "there is a load" in warning


def test_a_jump_too_small_for_the_prediction_shows_against_the_states():
    bench = Bench(*motor(), **LIMITS)
    bench.quarters = itertools.cycle([4, 4, 12]).__next__
    assert bench.run(6) is None
    bench.spoil("jump", [2], 0.06)
    assert "y1 jumped by 0.06 against the states" in bench.run(0.1)


def test_a_wild_sample_is_ignored_and_reported():
    bench = tracking("exact")
    bench.spoil("jump", [0, 2], 2.0)
    bench.run(0.01)
    bench.sense = lambda w: w
    assert bench.run(1) is None
    assert np.abs(bench.trace(since=6.5)[3]).max() < 1e-4
    assert "wild sample" in bench.warnings[0]


def test_a_blow_is_no_jump_of_the_sensor():
    bench = tracking("exact")
    bench.plant.x = bench.plant.x + np.array([0, 2])
    assert bench.run(3) is None


def test_missed_ticks_are_no_frozen_sensor_in_a_fast_loop():
    plant = Plant([[-1]], [[1]], [[1]])
    bench = Bench(plant, learn(plant, settle=0.25))
    bench.quarters = lambda: 44 if len(bench.rows) % 50 == 0 else 4
    assert bench.run(6) is None


def test_friction_and_a_coarse_sensor_may_hold_a_signal_still():
    bench = Bench(*motor(2, True, 0.0, 0.02, 0.35), **LIMITS)
    for seconds in (4, 6, 4):
        assert bench.run(seconds) is None
        bench.stays = not bench.stays
    assert (bench.trace()[1][:, 1] == 0).mean() > 0.2


def test_the_monitor_can_be_turned_off():
    bench = Bench(*motor(), input=[[-5, 5]], monitor=False)
    bench.run(3)
    bench.spoil("frozen")
    assert bench.run(3) is None
    assert abs(bench.plant.x[0]) > 10


# The later ones: a loop that follows poorly, a long stall under load, and a small jump after a late sample.
@pytest.mark.parametrize("seed", [1, 141, 429, 482])
def test_on_a_random_plant_only_the_faults_trip(seed):
    trip, caught = judge(seed, random_design(seed))
    assert trip is None
    assert all(caught[fault][0] is not None for fault in ("frozen", "jump", "reversed"))


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(10001, id="a slow loop under a step of load"),
        pytest.param(10093, id="a short window fits a dead actuator"),
        pytest.param(10161, id="a lull in the noise, with gains of format 1"),
    ],
)
def test_chance_does_not_trip_a_healthy_loop(seed):
    assert healthy_bench(seed, *random_design(seed)).run(14) is None


def test_a_dead_actuator_trips_though_the_input_leaves_its_limit_now_and_then():
    assert "with the input at its limit" in judge(10398, random_design(10398))[1]["dead"][1]
