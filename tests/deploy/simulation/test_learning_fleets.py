"""Self-sizing experiments and `relearn` in whole fleets."""

from pathlib import Path

import numpy as np
import pytest

import support.changing_motor
from coopreg.agents.node.replay import replay_log
from coopreg.deploy import load_fleet, simulate_fleet
from support.fleets import demo_table, fleet_table, reasons, simulate, states, worst_error, write_fleet

MOTOR = f"{Path(support.changing_motor.__file__)}:Motor"
LIMITS = {"input": [[-5, 5]], "output": [[-2, 2]]}


def motor_fleet(duration, events=(), options=None, **follower):
    table = fleet_table({"a": ["leader"]}, duration, rate=50, events=list(events))
    plant = {"kind": "python", "factory": MOTOR, "states": 2, "inputs": 1, "outputs": 1}
    table["defaults"] = {"plant": plant | {"options": options or {}}} | follower
    return table


def commands(record, name):
    return [event for event in record.log.events if event.get("command") == name]


@pytest.fixture(scope="module", params=["with room", "without"])
def relearned(request, tmp_path_factory):
    follower = {"limits": LIMITS} if request.param == "with room" else {"experiment": {"amplitude": 0.5}}
    table = motor_fleet(52, [{"at": 30, "relearn": "a"}], {"at": 22, "later": 2.0}, **follower)
    table["defaults"]["design"] = {"internal_model": False}
    return simulate(tmp_path_factory.mktemp("relearn"), table)


def test_relearning_finds_the_new_load_without_leaving_regulating(relearned):
    relearned = relearned.follower("a")
    first, second = (np.array(event["gains"]["model"]["B"]) for event in commands(relearned, "designed"))
    assert (first[1, 0], second[1, 0]) == pytest.approx((4, 2), rel=0.02)
    assert states(relearned, 21, 52) == {"regulating"}
    assert worst_error(relearned, 49, 52) < worst_error(relearned, 26, 30) / 10
    assert worst_error(relearned, 30, 52) < worst_error(relearned, 26, 30) + 0.3


def test_learning_and_relearning_replay_to_the_bit(relearned):
    replay = replay_log(relearned.log("a", messages=True))
    assert (replay.difference, replay.ticks) == (None, len(relearned.follower("a").t))


def test_a_refused_relearning_keeps_the_gains(tmp_path):
    # Six samples are too few for any design, so the first gains come from another run.
    simulate_fleet(load_fleet(write_fleet(tmp_path, motor_fleet(5))), tmp_path / "first")
    table = motor_fleet(8, [{"at": 3, "relearn": "a"}], experiment={"duration": 0.1})
    run = simulate_fleet(load_fleet(write_fleet(tmp_path, table)), gains=tmp_path / "first", keep=False)
    assert states(run.follower("a"), 1, 8) == {"regulating"}
    assert worst_error(run.follower("a"), 7, 8) < 0.01
    summary = run.summary()
    assert summary["exit_status"] == 0
    assert any("relearning kept the old gains" in text for text in summary["followers"]["a"]["warnings"])


@pytest.mark.parametrize("at", [4.0, 5.1, 6.6])
def test_a_sensor_that_freezes_while_learning_ends_it_before_the_plant_is_thrown(tmp_path, at):
    table = motor_fleet(20, options={"at": at, "diary": str(tmp_path / "furthest")}, limits=LIMITS)
    a = simulate(tmp_path, table).follower("a")
    assert "stopped moving" in reasons(a)
    assert states(a, 19, 20) == {"safe"}
    assert float((tmp_path / "furthest").read_text()) < 2


def test_the_demo_with_limits_holds_its_unstable_plants_and_learns_in_its_time(tmp_path):
    table = demo_table()
    table["defaults"]["limits"] = {"input": [[-5e3, 5e3]], "slew": [1e7], "state": [[-1e4, 1e4]] * 2}
    run = simulate(tmp_path, table)
    assert max(worst_error(run.follower(name), 14, 15) for name in table["followers"]) < 2e-3
