"""What a vehicle learns of drives that it is told nothing about, and what it says when it cannot."""

import copy
import math
from dataclasses import astuple, replace

import numpy as np
import pytest

from coopreg.agents.core.lifecycle import Clear, Ready, Relearn
from coopreg.agents.core.vehicle.gains import as_gains, drive_mismatch, drive_of
from coopreg.design.gains_document import gains_from_dict, gains_to_dict
from support.vehicle_bench import CAR, ROBOT, Bench, learned, random_bench, slalom, still


@pytest.mark.parametrize("table", [ROBOT, CAR], ids=["robot", "car"])
def test_it_finds_the_gains_lags_and_delay_within_its_room(table):
    bench = Bench(
        table, start=[3, -2, 2.5], gain=[-1.3, 0.8], lag=[0.25, 0.1], delay=0.12, dead_band=[0.05, 0]
    )
    assert bench.learn() < table["experiment"]["room"]
    assert bench.t < 20
    drive = drive_of(bench.controller.gains)
    assert (drive.speed.gain, drive.turn.gain) == pytest.approx((-1.3, 0.8), rel=0.1)
    late = (drive.speed.lag + drive.delay, drive.turn.lag + drive.delay)
    assert late == pytest.approx((0.37, 0.22), abs=0.04)
    assert (drive.delay, drive.speed.offset) == pytest.approx((0.12, 0.05), abs=0.04)
    assert drive.position_noise == pytest.approx(0.01, rel=0.15)
    assert drive.wheelbase == pytest.approx(table["vehicle"].get("wheelbase"))


def test_gains_hold_the_whole_drive():
    bench = learned("car")
    drive = drive_of(bench.controller.gains)
    drive = replace(drive, speed=replace(drive.speed, offset=0.03, least=0.1), lever=0.1j, restless=False)
    gains = as_gains(drive, bench.config, bench.controller.gains.certificate, [0.1, 0.1])
    again = drive_of(gains_from_dict(gains_to_dict(gains)))
    assert np.hstack(astuple(again)) == pytest.approx(np.hstack(astuple(drive)))
    assert "a car with a wheelbase of 0.33" in drive_mismatch(gains, Bench(ROBOT).config)
    assert "away from its target" in drive_mismatch(replace(gains, K1=-gains.K1), bench.config)


def test_it_keeps_to_the_slew_limit_and_half_the_way_to_a_wall():
    limits = ROBOT["limits"] | {"slew": [1, 3], "output": [[-0.2, 9], [-9, 9], [-9, 9]]}
    bench = Bench(ROBOT | {"limits": limits}, rate=20, noise=0.003)
    assert bench.learn() < 0.1
    assert bench.follow(slalom(bench.start), 10).max() < 0.03


@pytest.mark.parametrize(
    ("drive", "act", "sense", "says"),
    [
        ({"gain": 0}, None, None, "did not move for an input u1"),
        ({"gain": [1, 0]}, None, None, "did not turn for an input u2"),
        ({}, lambda u: u[::-1], None, "the first input turns it"),
        ({}, lambda u: [(u[0] + u[1]) / 2, (u[1] - u[0]) / 0.3], None, "the speeds of two wheels"),
        ({}, None, lambda y: [y[0], y[1], -y[2]], "degrees to its heading"),
        ({}, None, lambda y: [y[0], y[1], math.degrees(y[2])], "wrap.y3 = 360"),
        ({"noise": [0.06, 0.06, 0.01]}, None, None, "experiment.room"),
    ],
)
def test_a_plant_that_is_wired_otherwise_is_told_how(drive, act, sense, says):
    bench = Bench(rate=25, start=[0, 0, 1], **drive)
    bench.act, bench.sense = act or bench.act, sense or bench.sense
    assert bench.learn() < 0.15
    assert says in bench.reason
    assert bench.controller.gains is None


def test_it_tries_again_once_it_is_cleared():
    bench = Bench(rate=20, gain=0)
    bench.learn()
    bench.plant.gain = [1, 1]
    bench.tick([0j] * 3)
    bench.controller.obey(Clear())
    bench.controller.obey(Ready())
    bench.learn()
    assert bench.controller.gains is not None


def test_degrees_wild_samples_and_a_slow_sensor_do_not_mislead_it():
    bench, samples = Bench(ROBOT | {"wrap": {"y3": 360}}, start=[0, 0, 3.1]), []

    def sense(pose):
        samples.append([pose[0], pose[1], math.degrees(pose[2]) % 360])
        x, y, heading = samples[(len(samples) - 1) // 3 * 3]
        return [x + (len(samples) % 90 == 20), y, heading]

    bench.sense = sense
    assert bench.learn() < 0.15
    assert bench.follow(slalom(bench.start), 10).max() < 0.03


def test_a_marker_off_the_axle_is_named_and_the_robot_still_rests():
    bench = Bench(rate=25)
    bench.sense = lambda y: [y[0] + 0.06 * math.cos(y[2]), y[1] + 0.06 * math.sin(y[2]), y[2]]
    bench.learn()
    assert "0.06" in bench.controller.gains.certificate.warnings[0]
    assert bench.follow(still(0.3j), 8)[-1] < 0.02
    assert not np.any(bench.inputs[-25:])


@pytest.mark.parametrize("kind", ["robot", "car"])
def test_it_relearns_a_changed_drive_while_it_tracks(kind):
    bench = copy.deepcopy(learned(kind))
    bench.plant.gain, bench.plant.lag = [0.7, 1.4], [0.2, 0.2]
    bench.controller.obey(Relearn())
    errors = bench.follow(slalom(bench.start, wavelength=5), 18)
    drive = drive_of(bench.controller.gains)
    assert (drive.speed.gain, drive.turn.gain) == pytest.approx((0.7, 1.4), rel=0.07)
    assert errors.max() < bench.config.experiment.room
    assert errors[-100:].max() < 0.02
    assert (bench.reason, bench.warnings) == ("", [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1008))
@pytest.mark.parametrize("car", [False, True])
def test_random_drives(seed, car):
    bench = random_bench(seed, car)
    assert bench.learn() < bench.config.experiment.room
    bench.follow(still(bench.start), 6)
    errors = bench.follow(slalom(bench.start, bench.plant.pose[2], wavelength=5), 15)
    assert bench.reason == ""
    assert errors[len(errors) // 4 :].max() < 0.03
