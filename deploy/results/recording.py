"""A run that has ended, or crashed, as its logs tell it."""

import math
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.options import LEADER
from coopreg.deploy.results.ending import crash_in, ending_of, last_state, stop_reason
from coopreg.deploy.results.mends import without_release
from coopreg.deploy.results.outcome import FollowerRecord
from coopreg.deploy.results.run_folder import MANIFEST, Manifest, read_manifest
from coopreg.deploy.results.spacing import Proximity
from coopreg.deploy.results.standing import Facts, Standing
from coopreg.deploy.results.summary import RUN_LONGER, fleet_warnings, standing_of, summarise
from coopreg.deploy.results.targets import true_reference
from coopreg.deploy.results.verdict import judge
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.reader import Log, NoIntactChunk, read_log

_USUAL_RATE = 100.0  # Hz at which places are compared, where the leader's log is not there to say

Visit = Callable[[str, FollowerRecord | None, dict[str, Any], Standing], None]


class _Leader(NamedTuple):
    """What is kept of the leader's log."""

    header: dict[str, Any]
    reference: Reference | None = None
    last_tick: float | None = None
    standing: Standing | None = None
    ready: float | None = None
    stopped: bool = False
    crash: str = ""


class Recording:
    """Logs are read when asked for, and not kept: a long run need not fit in memory all at once."""

    def __init__(
        self, folder: Path | None, manifest: Manifest, logs: Mapping[str, bytes] | None = None
    ) -> None:
        self.folder, self.manifest = folder, manifest
        self._logs = logs or {}

    def log(self, name: str, *, messages: bool = False) -> Log | None:
        """One agent's log, or None if it left none."""
        if self.folder is None:
            return read_log(self._logs[name], messages=messages) if self._logs.get(name) else None
        path = self.folder / f"{name}.log"
        return read_log(path, messages=messages) if path.is_file() and path.stat().st_size else None

    def follower(self, name: str) -> FollowerRecord | None:
        """One follower's signals, judged against the leader's true v(t). None if it left no ticks."""
        log, steered = self.usable_log(name), "horizon" in self._leader.header.get("leader", {})
        return (
            FollowerRecord(log, self.reference, self.end, self.manifest.end is not None, steered)
            if log
            else None
        )

    @property
    def reference(self) -> Reference | None:
        return self._leader.reference

    @property
    def end(self) -> float | None:
        """When the run was ended; for one that crashed, the leader's last tick."""
        return self._leader.last_tick if self.manifest.end is None else self.manifest.end

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.judge(lambda name, record, summary, standing: None)[0]

    def judge(self, visit: Visit) -> tuple[dict[str, Any], Facts]:
        """The summary and its facts, from one pass over the logs. `visit` is shown each follower that was due."""
        leader, followers = self._leader, {}
        facts = self._facts()
        proximity = self._proximity(facts.t or 0.0)
        for name in self.manifest.followers:
            record = self.follower(name)
            if record is None and self.manifest.joins.get(name, -math.inf) >= (self.end or 0.0):
                continue  # the run was over before it was to join
            ending = ending_of(self.manifest, name, record.log if record else None, self.end)
            standing = standing_of(record, ending)
            if not facts.commandable:
                standing.reason = without_release(standing.reason)
            if facts.crash or (facts.leader is not None and facts.leader.state == "safe"):
                standing.reason = standing.reason.removesuffix(RUN_LONGER)  # time was not what it lacked
            summary = summarise(record, standing)
            visit(name, record, summary, standing)
            if record or self.end is not None or ending.unsafe:
                followers[name], facts.followers[name] = summary, standing
            if record:
                proximity.add(name, record.t, record.y, record.log.header["brief"])
                if self.manifest.end is None and leader.standing is None:
                    facts.crash = facts.crash or crash_in(record.log)
            del record  # before the next log is read
        proximity.compare()
        facts.contacts = list(proximity.contacts())
        if leader.standing and {a.state for a in (leader.standing, *facts.followers.values())} == {"dead"}:
            facts.crash = facts.crash or "every agent had died"
        verdict, status = judge(facts)
        for summary in followers.values():
            summary["warnings"] += fleet_warnings(facts)
        return {
            "out": None if self.folder is None else str(self.folder),
            "duration": self.end,
            "exit_status": status,
            "complete": not (facts.crash or facts.end_unknown),
            "ready": leader.ready,
            "verdict": verdict,
            "closest": proximity.closest(),
            "followers": followers,
        }, facts

    def _facts(self) -> Facts:
        """Those of the fleet as a whole."""
        leader, manifest = self._leader, self.manifest
        crash = leader.crash if manifest.end is None else ""
        end_unknown = not (manifest.ended or leader.stopped)
        if (t := self.end) is None and leader.standing is None:
            t = self._followers_end()
        commandable = end_unknown or manifest.kind == "deploy"  # a service keeps its trip
        if leader.standing is not None and not commandable:
            leader.standing.reason = without_release(leader.standing.reason)
        return Facts(
            followers={},
            leader=leader.standing,
            t=t,
            commandable=commandable,
            crash=crash,
            end_unknown=end_unknown,
        )

    def _followers_end(self) -> float | None:
        """Without the leader's log, the last tick of the first follower that had heard of it."""
        logs = filter(None, map(self.usable_log, self.manifest.followers))
        return next((t for log in logs if (t := _last_time(log)) is not None), None)

    def _proximity(self, end: float) -> Proximity:
        header = self._leader.header
        rate = header.get("rate", _USUAL_RATE)
        times = np.arange(int(end * rate) + 1) / rate
        return Proximity(header.get("leader", {}).get("spacing"), times)

    @cached_property
    def _leader(self) -> _Leader:
        if (log := self.usable_log(LEADER)) is None:
            return _Leader({})
        last = _last_time(log)
        end = last if self.manifest.end is None else self.manifest.end
        state, reason, since = last_state(log, end or 0.0, self.manifest.end is not None)
        if state == "stopped":  # on its own, so that the followers say what came of it
            state = "dead"
        standing = Standing(
            state=state,
            reason=reason,
            since=since,
            restarts=len(log.headers) - 1,
            damaged_log=bool(log.damage),
        )
        ready = next((event["t"] for event in log.events if event["kind"] == "ready"), None)
        stopped = last is not None and stop_reason(log) is not None
        return _Leader(log.header, true_reference(log), last, standing, ready, stopped, crash_in(log))

    def usable_log(self, name: str) -> Log | None:
        """Like `log`, but None too if no header or no tick has survived."""
        try:
            log = self.log(name)
        except NoIntactChunk:
            return None
        return log if log and log.header and log.ticks else None


def open_recording(folder: str | os.PathLike[str]) -> Recording:
    """A run's folder. A bare folder of logs, as agents started by hand leave it, will do.

    Raises BadInput if it holds no run.

    >>> run = open_recording("run")
    >>> run.summary()["followers"]["f1"]["state"], run.log("f1").ticks["x"].shape
    ('regulating', (101, 1))
    """
    folder = Path(folder)
    if (folder / MANIFEST).is_file() and (folder / MANIFEST).stat().st_size:
        return Recording(folder, read_manifest(folder))
    if not (names := sorted(path.stem for path in folder.glob("*.log"))):
        raise BadInput(f"{folder} holds no run: it has no {MANIFEST} and no NAME.log. Give a run's folder.")
    followers = [name for name in names if name != LEADER]
    return Recording(folder, Manifest(kind="run", title=folder.resolve().name, fleet="", followers=followers))


def _last_time(log: Log) -> float | None:
    dated = log.ticks["t"][log.ticks["t"] >= 0]
    return float(dated[-1]) if len(dated) else None
