"""Whether a follower's process was there at the end of a run, and whether its plant got the safe input."""

from coopreg.agents.core.state import State
from coopreg.deploy.results.run_folder import Ending, Manifest
from coopreg.runtime.log.reader import Log

_LOG_LAG = 1.0  # seconds; the log of a follower that still runs is at most this far behind the leader's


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
    lag = max(_LOG_LAG, 3 / float(log.header["rate"]))
    over = manifest.end is not None or (end is not None and ticks["t"][-1] < end - lag)
    driven = (ticks["u"][-1] != (limits.get("safe_input") or 0.0)).any()
    if over and driven and ticks["state"][-1] != State.STOPPED:
        return Ending(unsafe=Ending.doubt("its log ends with another input"))
    return Ending()
