"""Vehicles in whole fleets: what they learn is kept, reused and replayed like any gains."""

import math
import re

import numpy as np
import pytest

from coopreg.agents.core.learning.wheels import WheelsDetector
from coopreg.agents.node.replay import replay_log
from coopreg.agents.plants.simulated import Differential
from coopreg.deploy import load_fleet, simulate_fleet
from coopreg.deploy.fleet.assessment import assess
from coopreg.runtime.errors import BadInput
from support import coopreg
from support.fleets import during, reasons, simulate, states, write_fleet
from support.vehicle_bench import CAR, ROBOT


def robots(duration=30, **settings):
    plant = {"kind": "python", "factory": "coopreg.agents.plants.simulated:Differential"}
    plant |= {"inputs": 2, "outputs": 3, "options": {"start": [0, 0, 3], "gain": [0.8, -1.2]}}
    return {
        "rate": 25,
        "duration": duration,
        "bounds": {"followers": 1, "eps1": 1, "eps2": 1},
        "leader": {"reference": {"kind": "waypoints", "points": [[17, 0, 0], [27, 1.2, 0.6]]}},
        "defaults": ROBOT | {"plant": plant, "tolerance": 0.06},
        "followers": {"a": {"hears": {"leader": 1}}},
    } | settings


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("robot")
    fleet = load_fleet(write_fleet(folder, robots(events=[{"at": 15.5, "kill": "a"}])))
    return folder / "run", simulate_fleet(fleet, out=folder / "run")


def test_a_robot_learns_once_and_tracks_after_a_restart(learned):
    record = learned[1].follower("a")
    assert "exciting" in states(record, 0, 10)
    assert states(record, 17, 30) == {"regulating"}
    assert np.abs(record.e[during(record, 17, 30)].mean(axis=0)).max() < 0.005
    assert np.abs(record.e[during(record, 17, 30)]).max() < 0.05


def test_its_log_replays_to_the_bit(learned):
    replay = replay_log(learned[1].log("a", messages=True))
    assert (replay.difference, replay.tolerance, replay.unchecked) == (None, 0, [])
    assert replay.ticks > 700


def test_its_gains_serve_another_run_and_another_reference(learned, tmp_path):
    circle = {"reference": {"kind": "circle", "centre": [0, 0], "radius": 0.5, "period": 20}}
    fleet = load_fleet(write_fleet(tmp_path, robots(12, leader=circle)))
    record = simulate_fleet(fleet, gains=learned[0], keep=False).follower("a")
    assert states(record, 0.5, 12) == {"regulating"}
    assert np.abs(record.e[during(record, 8, 12)]).max() < 0.05


def test_its_gains_serve_another_rate_and_a_leader_with_a_model(learned, tmp_path):
    leader = {"S": [[0, 0.2], [-0.2, 0]], "v0": [0, 0.5], "C": [[1, 0], [0, 1]]}
    record = simulate(tmp_path, with_gains(learned, 10, rate=40, leader=leader)).follower("a")
    assert np.abs(record.e[during(record, 8, 10)]).max() < 0.05


def test_the_report_shows_its_drive(learned):
    assert coopreg("report", learned[0]).returncode == 0
    assert re.search(r"turn rate</dt><dd>gain -1\.[12]", (learned[0] / "report.html").read_text())


def with_gains(learned, duration, **settings):
    table = robots(duration, **settings)
    table["followers"]["a"]["gains"] = str(learned[0] / "a.gains.json")
    return table


def test_a_robot_s_gains_are_refused_for_a_car(learned, tmp_path):
    table = with_gains(learned, 1, leader={"reference": {"kind": "constant", "value": [0, 0]}})
    with pytest.raises(BadInput, match="made for a differential robot, and this is a car"):
        simulate(tmp_path, table, defaults=CAR)


def test_a_robot_that_is_cut_off_stays_and_then_catches_up(learned, tmp_path):
    link = {"from": "leader", "to": "a"}
    table = with_gains(learned, 23, events=[{"at": 4, "cut": link}, {"at": 11, "heal": link}])
    table["leader"]["reference"]["points"] = [[1, 0, 0], [13, 2, 0]]
    record = simulate(tmp_path, table, defaults={"limits": {"cut_off": "stay", "coast": 1}}).follower("a")
    assert "staying where it is" in reasons(record)
    assert not record.log.ticks["u"][during(record, 8, 11)].any()
    assert np.abs(record.e[during(record, 21, 23)]).max() < 0.05


def test_a_user_s_controller_gets_the_pose_and_a_target_for_x_and_y(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    def update(self, tick):\n        return [len(tick.y) / 10, tick.target.shape[1] / 10]\n"
    )
    controller = {"kind": "python", "factory": "mine.py:Mine"}
    record = simulate(tmp_path, robots(1), defaults={"controller": controller}).follower("a")
    assert record.log.ticks["u"][10].tolist() == [0.3, 0.2]


@pytest.mark.parametrize(
    ("defaults", "says"),
    [
        ({"plant": {"outputs": 2}}, "Give it inputs = 2, outputs = 3"),
        ({"controller": {"kind": "pid", "kp": [1, 1]}}, "no input of a vehicle moves it along x or y"),
        ({"limits": {"input": [[0, 0.5], [-2, 2]]}}, "must allow both signs"),
        ({"experiment": {"duration": 5}}, "experiment.duration: has no meaning for a vehicle"),
        ({"experiment": {"room": [1, 1, 1]}}, "experiment.room"),
        ({"wrap": {"y1": 6}}, "Only the heading"),
    ],
)
def test_keys_that_do_not_suit_a_vehicle_are_refused(tmp_path, defaults, says):
    with pytest.raises(BadInput, match=says):
        load_fleet(write_fleet(tmp_path, robots()), {"defaults": defaults})


@pytest.mark.parametrize("place", [[0, 0], [0, 0, 0]])
def test_a_pose_without_vehicle_is_told_before_anything_moves(tmp_path, place):
    table = robots(leader={"reference": {"kind": "constant", "value": place}})
    del table["defaults"]["vehicle"]
    with pytest.raises(BadInput, match=r"Is it a wheeled robot\? Add vehicle"):
        load_fleet(write_fleet(tmp_path, table))


def test_a_robot_that_gives_only_its_place_is_told_from_its_motion():
    rng, robot, place = np.random.default_rng(0), Differential(noise=0.005), np.zeros(2)
    wheels, sliding, said = WheelsDetector(), WheelsDetector(), set()
    for k, u in enumerate(np.repeat(rng.choice([-1, 1], (20, 2)) * [0.15, 1.5], 25, axis=0).tolist()):
        said.add(wheels.add(k / 50, robot.read()[1][:2], u))
        assert sliding.add(k / 50, (place + rng.normal(0, 0.005, 2)).tolist(), u) is None
        robot.write(u)
        robot.advance(0.02)
        place += 0.02 * np.multiply(u, [1, 0.1])
    assert any("moves like a wheeled robot" in words for words in said - {None})


def car_on(tmp_path, points, **settings):
    table = robots(60, leader={"reference": {"kind": "waypoints", "points": points}}, **settings)
    return load_fleet(write_fleet(tmp_path, table), {"defaults": CAR})


def test_a_path_that_a_car_cannot_steer_is_refused(tmp_path):
    arc = [[4 * k, 2 * math.sin(k / 4), 2 - 2 * math.cos(k / 4)] for k in range(7)]
    assert assess(car_on(tmp_path, arc))["warnings"] == []
    assert assess(car_on(tmp_path, [[0, 0, 0], [10, 2, 1], [20, 0, 0]]))["warnings"] == []  # it reverses
    with pytest.raises(BadInput, match=r"cannot steer its path, which bends .* turning radius is 0.781"):
        car_on(tmp_path, [[0, 0, 0], [8, 1, 0], [12, 1.2, 0.2], [16, 1, 0.4], [24, 0, 0.4]])
    with pytest.raises(BadInput, match="turns on the spot at 15"):
        car_on(tmp_path, [[0, 0, 0], [10, 2, 0]], events=[{"at": 15, "goto": {"to": [2, 2], "over": 10}}])
    assert "It will fall behind" in assess(car_on(tmp_path, [[0, 0, 0], [2, 2, 0]]))["warnings"][0]


def test_two_robots_cannot_share_a_command_topic(tmp_path):
    table = robots(bounds={"followers": 2, "eps1": 1, "eps2": 1})
    table["defaults"]["plant"], table["followers"]["b"] = {"kind": "ros2"}, {"hears": {"a": 1}}
    with pytest.raises(BadInput, match="cmd_vel, as a does"):
        load_fleet(write_fleet(tmp_path, table))
