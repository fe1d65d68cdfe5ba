"""A run that has ended, or crashed, as its logs tell it."""

import math
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.options import LEADER
from coopreg.deploy.results.ending import ending_of
from coopreg.deploy.results.outcome import FollowerRecord, absent_summary
from coopreg.deploy.results.run_folder import MANIFEST, Manifest, read_manifest
from coopreg.deploy.results.spacing import Proximity
from coopreg.deploy.results.targets import true_reference
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.reader import Log, NoIntactChunk, read_log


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
        log, steered = self.usable_log(name), "horizon" in self._leader[2].get("leader", {})
        return (
            FollowerRecord(log, self.reference, self.end, self.manifest.end is not None, steered)
            if log
            else None
        )

    @property
    def reference(self) -> Reference | None:
        return self._leader[0]

    @property
    def end(self) -> float | None:
        """When the run was ended; for one that crashed, the leader's last tick."""
        return self._leader[1] if self.manifest.end is None else self.manifest.end

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.judge(lambda name, record, summary: None)

    def judge(self, visit: Callable[[str, FollowerRecord | None, dict[str, Any]], None]) -> dict[str, Any]:
        """The summary, from one pass over the logs. `visit` is shown each follower that was due, in turn."""
        followers, proximity = {}, self._proximity()
        for name in self.manifest.followers:
            record = self.follower(name)
            if record is None and self.manifest.joins.get(name, -math.inf) >= (self.end or 0.0):
                continue  # the run was over before it was to join
            ending = ending_of(self.manifest, name, record.log if record else None, self.end)
            summary = (record.summary() if record else absent_summary()) | {"unsafe": ending.unsafe}
            if ending.dead is not None:
                summary |= {"state": "dead", "reason": ending.dead, "diverging": False}
                summary["within_tolerance"] = summary["within_tolerance"] and False
            visit(name, record, summary)
            if record or self.end is not None or ending.unsafe:
                followers[name] = summary
            if record and proximity:
                proximity.add(name, record.t, record.y)
            del record  # before the next log is read
        closest = proximity.closest() if proximity else None
        status = exit_status(list(followers.values())) if self.end is not None else 0
        status = 1 if any(follower["unsafe"] for follower in followers.values()) else status
        return {
            "out": None if self.folder is None else str(self.folder),
            "duration": self.end,
            "exit_status": status or int(bool(closest and closest["too_close"])),
            "closest": closest,
            "followers": followers,
        }

    def _proximity(self) -> Proximity | None:
        header = self._leader[2]
        spacing = header.get("leader", {}).get("spacing")
        return Proximity(spacing, header["rate"], self.end) if spacing and self.end else None

    @cached_property
    def _leader(self) -> tuple[Reference | None, float | None, dict[str, Any]]:
        """v(t), the time of the last tick, and the header."""
        if (log := self.usable_log(LEADER)) is None:
            return None, None, {}
        dated = log.ticks["t"][log.ticks["t"] >= 0]
        return true_reference(log), float(dated[-1]) if len(dated) else None, log.header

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


def exit_status(followers: list[dict[str, Any]]) -> int:
    if any(follower["uninformative"] for follower in followers):
        return 3
    return int(any(map(failed, followers)))


def failed(follower: dict[str, Any]) -> bool:
    """Judged on one follower's summary. Without a tolerance, one that is still learning has not failed."""
    down = follower["state"] in ("waiting", "safe", "stopped", "dead")
    return bool(down or follower["unsafe"] or follower["diverging"] or follower["within_tolerance"] is False)
