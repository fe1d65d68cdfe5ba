"""What leader and follower share around their logic: the envelope of a message, the log, the status.

A node is driven tick by tick, by the real-time process or by the simulator. It opens nothing itself.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from msgspec import to_builtins

from coopreg.agents.core.lifecycle import Command, Halt
from coopreg.agents.core.recent_rows import RecentRows
from coopreg.agents.core.state import State
from coopreg.agents.node.storage import Storage
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.runtime import release
from coopreg.runtime.log.writer import LogWriter
from coopreg.runtime.network.link import Link
from coopreg.runtime.network.wire import VERSION, Estimate, Message, encode

TICK_COLUMNS = [("t", 0), ("clock", 0), ("tick", 0), ("late", 0), ("missed", 0), ("state", 0)]
_SAMPLE_INTERVAL = 0.019  # viewers get at most 50 samples a second
_SAMPLES_KEPT = 500
_WARNINGS_KEPT = 3
_TERMS = ("tolerance", "path_tolerance", "radius", "vehicle", "avoid", "spacing")  # that a run is judged by


@dataclass(frozen=True)
class Environment:
    """What the real-time process or the simulator provides."""

    clock: int  # its identity
    life: int
    storage: Storage
    sink: Callable[[bytes], None]
    wall_time: Callable[[], float]
    announce: Callable[[str], None] = lambda text: None
    true_time: Callable[[float], float] | None = None  # the simulator knows it; it dates the log


class Node(ABC):
    def __init__(
        self,
        file: AgentFile,
        environment: Environment,
        header: dict[str, Any],
        columns: Mapping[str, list[tuple[str, int]]],
    ) -> None:
        self.file, self.environment = file, environment
        self.links: dict[str, Link] = {}  # replaced whole, never changed: other threads read it
        self.commands: deque[Command] = deque()  # any thread may add one; the next tick obeys
        self.state, self.reason = State.WAITING, ""
        self._fleet, self._name, self._clock = file.fleet, file.name, environment.clock
        self.t = math.nan
        self.ticks = self.missed = 0
        self._samples = RecentRows(_SAMPLES_KEPT)
        self._sample_ends: list[int] = []  # of the time and the vectors in such a row
        self._sample_due = -math.inf
        setup = file.follower or file.leader
        given = {key: getattr(setup, key, None) for key in _TERMS}
        # For viewers. Replaced whole, never changed: other threads read it.
        self._watch: dict[str, Any] = {
            "terms": {key: to_builtins(value) for key, value in given.items() if value is not None},
            "life": environment.life,
            "interruptions": 0,
            "warnings": [],
        }
        self._wall = environment.wall_time if file.clock == "system" else None
        common = {"name": file.name, "fleet": file.fleet, "rate": file.rate, "coopreg": release.VERSION}
        common["states"] = [state.label for state in State]
        self.log = LogWriter(environment.sink, environment.life, common | header, columns)

    @abstractmethod
    def tick(self, now: float, frames: dict[str, list[bytes]], late: float, missed: int) -> bytes:
        """Do one period's work, and return the frame to publish."""

    def halt(self, now: float, reason: str) -> None:
        """The last tick, which applies the safe input and says why."""
        self.commands.append(Halt(reason))
        try:
            self.tick(now, {name: [] for name in self.links}, 0.0, 0)
        finally:
            self.log.seal()

    def report(self, trouble: str) -> None:
        self.note("trouble", trouble=trouble)
        self.environment.announce(trouble)

    def note(self, kind: str, **fields: object) -> None:
        t = None if math.isnan(self.t) else self.t
        self.log.event({"kind": kind, "t": t, "tick": self.ticks, **fields})
        if kind == "warning":
            self._watch = self._watch | {
                "warnings": [*self._watch["warnings"], fields[kind]][-_WARNINGS_KEPT:]
            }

    def status(self) -> dict[str, Any]:
        return {
            "name": self.file.name,
            "state": self.state.label,
            "reason": self.reason,
            "t": None if math.isnan(self.t) else self.t,
            "ticks": self.ticks,
            "missed": self.missed,
            "links": {name: link.health() for name, link in self.links.items()},
            "watch": self._watch | {"sample": self._newest_sample()},
        }

    def samples(self, since: float) -> list[list[Any]]:
        """Recent rows for viewers: [t, y, e, u, target] of a follower, or [t, v] of the leader."""
        rows = self._samples.newest(_SAMPLES_KEPT)
        return [self._unpacked(row) for row in rows[rows[:, 0] > since].tolist()]

    def _newest_sample(self) -> list[Any] | None:
        """With None for what is not finite, so that a status can be written as JSON."""
        rows = self._samples.newest(1).tolist()
        return self._unpacked([x if math.isfinite(x) else None for x in rows[0]]) if rows else None

    def _unpacked(self, row: list[Any]) -> list[Any]:
        return [row[0], *(row[a:b] for a, b in pairwise(self._sample_ends))]

    def _enter(self, state: State, reason: str) -> None:
        if state is not self.state:
            self.environment.announce(f"{state.label}: {reason}" if reason else state.label)
            if self.t >= 0:
                self._watch = self._watch | self._passing_to(state, reason)
        self.state, self.reason = state, reason
        self.note("state", state=state.label, reason=reason)

    def _passing_to(self, state: State, reason: str) -> dict[str, Any]:
        """What viewers learn of a change of state. An interruption is [when, how long, why]."""
        news: dict[str, Any] = {"since": self.t}
        if self.state is State.REGULATING and state is not State.STOPPED:
            news["interruptions"] = self._watch["interruptions"] + 1
            news["interruption"] = [self.t, None, reason]
        elif state is State.REGULATING and (last := self._watch.get("interruption")) is not None:
            news["interruption"] = [last[0], self.t - last[0], last[2]]
        return news

    def _finish(self, now: float, wall: float | None, missed: int, estimate: Estimate | None) -> bytes:
        self.ticks += 1
        self.missed += missed
        return encode(Message(VERSION, self._fleet, self._name, self._clock, self.ticks, now, wall, estimate))

    def _keep_sample(self, now: float, *vectors: list[float]) -> None:
        self._sample_due = now + _SAMPLE_INTERVAL
        if self.t >= 0:
            row = [self.t]
            for vector in vectors:
                row.extend(vector)
            if not self._sample_ends:
                self._sample_ends = list(accumulate(map(len, vectors), initial=1))
            self._samples.add(row)
