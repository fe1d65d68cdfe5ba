"""Logs of a self-sizing experiment, an estimator, a plan and a monitor. They must replay, so never regenerate them."""

from pathlib import Path

import pytest

from coopreg.agents.core.state import State
from coopreg.agents.node.replay import replay_log
from coopreg.runtime import read_log

HERE = Path(__file__).parent


@pytest.mark.parametrize(("rules", "name"), [(2, "rules-2.log"), (2, "false-trip.log"), (3, "rules-3.log")])
def test_it_replays_by_the_rules_that_it_was_made_under(rules, name):
    log = read_log(HERE / str(rules) / name)
    assert log.header["rules"] == rules
    assert (log.ticks["state"] == State.REGULATING).sum() > 40
    result = replay_log(log, tolerance=1e-9)
    assert (result.ticks, result.difference) == (len(log.ticks["t"]), None)


def test_a_sensor_that_reads_what_was_planned_is_no_longer_called_reversed():
    """A sound quadrotor, whose model has slow lags for two of its integrators."""
    log = read_log(HERE / "2" / "false-trip.log")
    log.headers[0]["rules"] = 3
    difference = replay_log(log, tolerance=1e-9).difference
    assert difference.signal == "u" and not any(difference.logged) and all(difference.replayed)
