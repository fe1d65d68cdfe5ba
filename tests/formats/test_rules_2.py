"""A log of a self-sizing experiment, an estimator, a plan and a monitor. It must replay, so never regenerate it."""

from pathlib import Path

from coopreg.agents.core.state import State
from coopreg.agents.node.replay import replay_log
from coopreg.runtime import read_log


def test_it_replays_by_the_rules_that_it_was_made_under():
    log = read_log(Path(__file__).with_name("2") / "rules-2.log")
    assert log.header["rules"] == 2
    assert (log.ticks["state"] == State.REGULATING).sum() > 40
    result = replay_log(log, tolerance=1e-9)
    assert (result.ticks, result.difference) == (len(log.ticks["t"]), None)
