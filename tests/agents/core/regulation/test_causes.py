"""A trip's reason names every cause that fits the signals, and none that they rule out."""

import pytest

from support.bench_loop import Bench, motor

CAUSES = {"blocked", "frozen", "does nothing", "reversed", "oscillates", "jumped"}


def named(reason):
    return {cause for cause in CAUSES if cause in reason}


def at_full_speed(rig, **limits):
    bench = Bench(*rig, **limits)
    assert bench.run(3.1) is None
    return bench


@pytest.mark.parametrize(
    ("rig", "fault", "causes"),
    [
        ({"shown": 0, "noise": 1e-4}, "blocked", {"blocked"}),
        ({"shown": 2}, "blocked", {"blocked"}),
        ({"shown": 0}, "blocked", {"blocked", "frozen"}),
        ({"shown": 0}, "frozen", {"blocked", "frozen"}),
        ({"shown": 0, "noise": 1e-4}, "dead", {"blocked", "does nothing"}),
    ],
)
def test_a_plant_that_stops(rig, fault, causes):
    bench = at_full_speed(motor(**rig))
    bench.spoil(fault)
    reason = bench.run(4)
    assert named(reason) == causes
    if fault != "dead":
        assert ("cannot tell" in reason) == (len(causes) > 1)


def test_a_sensor_whose_noise_stops_is_frozen():
    bench = Bench(*motor(shown=0, noise=1e-4), 0.0)
    bench.run(2)
    bench.spoil("frozen")
    assert named(bench.run(2)) == {"frozen"}


def test_a_plant_that_never_moved_may_be_any_of_three():
    bench = Bench(*motor(shown=0), input=[[-5, 5]])
    bench.spoil("blocked")
    reason = bench.run(4)
    assert named(reason) == {"blocked", "frozen", "does nothing"}
    assert "cannot tell" in reason


def test_a_loop_whose_gain_creeps_up_oscillates_and_no_sensor_is_blamed():
    bench = at_full_speed(motor(shown=0, noise=1e-4))
    bench.disturb = lambda bench: setattr(bench.plant, "gain", 1.005 * bench.plant.gain)
    reason = bench.run(15)
    assert named(reason) == {"oscillates"}
    assert "cannot tell" not in reason


@pytest.mark.parametrize("shown", [0, 2])
def test_a_reversed_actuator_is_no_oscillation(shown):
    bench = Bench(*motor(shown))
    bench.plant.gain = -1.0
    assert named(bench.run(4)) == {"reversed"}
