"""Vehicles in whole fleets: what they learn is kept, reused and replayed like any gains."""

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import load_fleet, simulate_fleet
from support.fleets import during, states, write_fleet
from support.vehicle_bench import ROBOT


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
