"""How a vehicle that knows its drive tracks, parks and is monitored, judged on its true pose."""

import cmath
import copy
import functools
import math

import numpy as np
import pytest

from support.vehicle_bench import FAULTS, ROBOT, Bench, learned, slalom, still


@pytest.mark.parametrize("heading", [0, 1.5, 3, -2])
def test_a_robot_keeps_to_a_path_from_any_heading_and_rests_at_its_end(heading):
    bench = learned("robot").anew(start=[0, 0, heading])
    errors = bench.follow(slalom(0j, stop=8), 17)
    assert errors.max() < 0.03
    assert errors[-1] < 0.015
    assert not np.any(bench.inputs[-50:])


@pytest.mark.parametrize("heading", [0, math.pi])
def test_a_car_keeps_to_a_path_forwards_and_backwards(heading):
    bench = learned("car").anew(start=[0, 0, heading])
    assert bench.follow(slalom(0j, speed=0.4, wavelength=5, stop=10), 18).max() < 0.03
    assert not np.any(bench.inputs[-25:])


@pytest.mark.parametrize("heading", [1.0, math.pi / 2, -2.0])
def test_a_car_that_faces_elsewhere_joins_its_path(heading):
    bench = learned("car").anew(start=[0, 0, heading])
    assert bench.follow(slalom(0j, wavelength=6), 22)[-100:].max() < 0.03


@pytest.mark.parametrize("kind", ["robot", "car"])
@pytest.mark.parametrize("goal", [0.1j, -0.3, 0.3 - 0.5j, -4 + 1j])
def test_it_reaches_a_place_anywhere_around_it_and_stands_still(kind, goal):
    bench = learned(kind).anew()
    errors = bench.follow(still(goal), 20)
    assert errors[-1] < (0.015 if kind == "robot" else 0.035)
    assert not np.any(bench.inputs[-50:])
    if kind == "robot":  # straight there, and never beyond
        way = np.array(bench.places) / cmath.rect(1, cmath.phase(goal))
        assert np.abs(way.imag).max() < 0.1
        assert way.real.max() < abs(goal) + 0.015


def test_a_robot_reverses_a_short_way_and_turns_round_for_a_long_one():
    for goal, heading in ((-0.3, 0), (-3, math.pi)):
        bench = learned("robot").anew()
        bench.follow(still(goal), 8)
        assert math.cos(bench.plant.pose[2] - heading) > 0.8


def test_a_robot_that_is_slow_in_reverse_drives_forwards():
    table = ROBOT | {"limits": {"input": [[-0.1, 0.5], [-2, 2]]}}
    bench = Bench(table, 25, learned("robot").controller.gains, start=[0, 0, 3])
    assert bench.follow(slalom(0j), 14)[-50:].max() < 0.03
    assert math.cos(bench.plant.pose[2]) > 0.5


@pytest.mark.parametrize("kind", ["robot", "car"])
@pytest.mark.parametrize(
    "change", [{"gain": 0.7}, {"gain": 1.4}, {"lag": 0.2}, {"delay": 0.08}, {"dead_band": [0.04, 0.02]}]
)
def test_a_drive_that_has_changed_is_still_tracked_and_no_fault(kind, change):
    bench = learned(kind).anew(**change)
    assert bench.follow(slalom(0j, wavelength=6), 14)[-100:].max() < 0.03
    assert bench.reason == ""


@functools.cache
def under_way(kind):
    bench, path = learned(kind).anew(start=[0, 0, 0.6]), slalom(0j, 0.6, wavelength=5)
    bench.follow(path, 7)
    return bench, lambda t: path(t + 7)


@pytest.mark.parametrize("kind", ["robot", "car"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_trips_and_is_named(kind, fault):
    bench, path = under_way(kind)
    bench, (spoil, says) = copy.deepcopy(bench), FAULTS[fault]
    spoil(bench)
    bench.follow(path, 6 if "heading" in fault or "turn" in fault else 2.5)
    assert says in bench.reason


@pytest.mark.parametrize(("shift", "says"), [(0, ""), (0.3, "jumped")])
def test_a_dropout_is_no_fault_and_hides_no_jump(shift, says):
    bench, path = under_way("robot")
    bench = copy.deepcopy(bench)
    bench.sense = lambda pose: [math.nan] * 3
    bench.follow(path, 0.4)
    bench.sense = lambda pose: [pose[0] + shift, *pose[1:]]
    errors = bench.follow(lambda t: path(t + 0.4), 6)
    assert says in bench.reason if says else (bench.reason, errors[-1] < 0.03) == ("", True)


def test_without_the_monitor_it_goes_by_a_sensor_that_has_jumped():
    table = ROBOT | {"limits": ROBOT["limits"] | {"monitor": False}}
    bench = Bench(table, 25, learned("robot").controller.gains)
    bench.follow(still(0), 1)
    FAULTS["position jumps"][0](bench)
    bench.follow(still(0), 6)
    assert (bench.reason, bench.place) == ("", pytest.approx(-0.2 + 0.2j, abs=0.015))
