"""How an agent ended: its last state, whether its process was there, and whether its plant got the safe input."""

from typing import NamedTuple

import numpy as np

from coopreg.agents.core.state import State
from coopreg.deploy.results.run_folder import Ending, Manifest
from coopreg.runtime.log.reader import Log

_LOG_LAG = 1.0  # seconds; the log of a follower that still runs is at most this far behind the leader's
_CRASHES = ("the launcher is gone", "the launcher failed")  # as an agent that is stopped by one gives them


class LastState(NamedTuple):
    """`since` is when the agent came into it."""

    state: str
    reason: str
    since: float | None


def last_state(log: Log, end: float, orderly: bool) -> LastState:
    """The state in which the run's `end` found an agent. In an `orderly` one each that lives says that it stops."""
    ticks, t = log.ticks, log.ticks["t"]
    within = np.flatnonzero(~(t > end))
    last = int(within[-1]) if len(within) else 0
    # A killed agent loses the last quarter second of its log, and a stop takes a moment to go round.
    gone = t[last] < end - max(_LOG_LAG, 3 / float(log.header["rate"]))
    cut_off = orderly and ticks["state"][-1] != State.STOPPED and last == len(t) - 1
    if cut_off or (gone and ticks["state"][last] != State.STOPPED):
        events = [event for event in log.events if event["kind"] == "state"]
        why = f" Its last word: {events[-1]['reason']}" if events and events[-1]["reason"] else ""
        reason = f"its process was gone from {t[last]:.1f} s on, or its disk was full.{why}"
        return LastState("dead", reason, float(t[last]))
    if not gone and last > 0 and ticks["state"][last] == State.STOPPED:
        last -= 1
    others = np.flatnonzero(ticks["state"][:last] != ticks["state"][last])
    since = float(t[others[-1] + 1 if len(others) else 0])
    return LastState(
        State(int(ticks["state"][last])).label, reason_at(log, last), since if since >= 0 else None
    )


def reason_at(log: Log, row: int) -> str:
    """The reason for the state of this tick."""
    moment = (log.ticks["life"][row], log.ticks["tick"][row])
    told = (e for e in reversed(log.events) if e["kind"] == "state" and (e["life"], e["tick"]) <= moment)
    return str(next(told, {"reason": ""})["reason"])


def stop_reason(log: Log) -> str | None:
    """Why it stopped, or None if its log ends without a stop."""
    return reason_at(log, -1) if log.ticks["state"][-1] == State.STOPPED else None


def crash_in(log: Log) -> str:
    """The crash that stopped this agent, if one did."""
    return reason if (reason := stop_reason(log) or "") in _CRASHES else ""


def ending_of(manifest: Manifest, name: str, log: Log | None, end: float | None = None) -> Ending:
    """As the launcher saw it, which needs no disk. Where none did, as the log tells it.

    `end` is the leader's last tick, in seconds, for a run that has not ended in order.
    """
    if (seen := (manifest.endings or {}).get(name)) is not None:
        return seen
    if log is None or not log.ticks:
        return Ending()
    ticks, limits = log.ticks, log.header["brief"].get("limits", {})
    closings = [e for e in log.events if e["kind"] == "closed" and e["life"] == ticks["life"][-1]]
    if closings:
        return Ending(unsafe=None if closings[-1]["safe"] else Ending.doubt("its driver did not take it"))
    if manifest.kind == "simulate":  # which gives a killed follower's plant its safe input at once
        return Ending()
    lag = max(_LOG_LAG, 3 / float(log.header["rate"]))
    over = manifest.end is not None or (end is not None and ticks["t"][-1] < end - lag)
    driven = (ticks["u"][-1] != (limits.get("safe_input") or 0.0)).any()
    if over and driven and ticks["state"][-1] != State.STOPPED:
        return Ending(unsafe=Ending.doubt("its log ends with another input"))
    return Ending()
