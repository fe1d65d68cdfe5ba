"""Asks the agents how they are, at a pace of its own, and keeps the answers for any number of viewers.

Viewers read only what is kept here. So how many there are, and how slow, makes no difference to an agent.
"""

import math
import time
from collections import deque
from typing import Any, NamedTuple

from coopreg.agents.process import requests
from coopreg.deploy.results.present import Present
from coopreg.deploy.results.verdict import Verdict
from coopreg.deploy.supervision.control import Control, Status

POLL_INTERVAL = 0.25
WINDOW = 30.0  # seconds of samples that are kept
MOST_PLOTTED = 40
_SILENT_AFTER = 2.0
_VIEWERS_PAUSE, _LOADING = 5.0, 30.0  # seconds for which an open page may not ask, and one that is loading
_JUDGING = Verdict(tone="doubtful", headline="The run has ended", lines=["Its logs are being judged."])

Samples = dict[str, list[list[Any]]]


class _Snapshot(NamedTuple):
    statuses: dict[str, Status]
    batches: tuple[tuple[int, Samples], ...]
    t: float | None
    verdict: Verdict | None = None


class Feed:
    def __init__(self, control: Control, with_samples: bool) -> None:
        self._control, self._plotted = control, MOST_PLOTTED if with_samples else 0
        self._since: dict[str, float] = {}
        self._answers: dict[str, Status] = {}
        self._answered_at: dict[str, float] = {}
        self._batches: deque[tuple[int, Samples]] = deque(maxlen=int(WINDOW / POLL_INTERVAL))
        self._polls = 0
        self._attached_at = time.monotonic()
        self._present = Present()
        self.ended = False
        self.last_word: Verdict | None = None  # the verdict on the whole run, once it has ended
        self.viewed_until = -math.inf  # a page is taken to be open
        self.snapshot = _Snapshot({}, (), None)  # replaced whole, never changed: other threads read it

    @property
    def answered(self) -> bool:
        return bool(self._answers)

    @property
    def quiet_for(self) -> float:
        """Seconds since any agent answered."""
        return time.monotonic() - max(self._answered_at.values(), default=self._attached_at)

    def poll(self) -> None:
        """One round of questions. It takes POLL_INTERVAL."""
        deadline, batch = time.monotonic() + POLL_INTERVAL, {}
        # Followers may join a running fleet.
        self._since = dict.fromkeys(self._control.manifest.followers[: self._plotted], -1.0) | self._since
        for name in self._control.manifest.peers:
            self._control.post(name, requests.Status(self._since.get(name)))
        while (left := deadline - time.monotonic()) > 0:
            for name, status in self._control.gather(left + 0.001).items():
                if rows := status.pop("samples", None):
                    batch[name], self._since[name] = rows, rows[-1][0]
                elif status["t"] is not None and status["t"] < self._since.get(name, -math.inf) - 1:
                    self._since[name] = -1.0  # the fleet's time has begun anew
                self._answers[name], self._answered_at[name] = status, time.monotonic()
        self._polls += 1
        self._batches.append((self._polls, batch))
        fresh = (s for name, s in self._answers.items() if self._answered_at[name] > deadline - POLL_INTERVAL)
        t = max((status["t"] for status in fresh if status["t"] is not None), default=self.snapshot.t)
        statuses = {name: self._status(name, t) for name in self._control.manifest.peers}
        verdict = self._present.verdict(t, statuses, batch)
        self.snapshot = _Snapshot(statuses, tuple(self._batches), t, verdict)

    def conclude(self, summary: dict[str, Any], report: str) -> None:
        """The run is over, and its logs have had their say."""
        ended: dict[str, Status] = {
            name: {"state": "stopped", "reason": ""} for name in self.snapshot.statuses
        }
        for name, follower in summary["followers"].items():
            state, reason = follower["state"], follower["reason"]
            was = {"state": "stopped", "reason": " - ".join(filter(None, (f"it ended {state}", reason)))}
            ended[name] = {"state": state, "reason": reason} if state in ("safe", "dead") else was
            ended[name]["error"] = follower["error_max"]
        for name, status in ended.items():
            status["watch"] = {"terms": self._answers.get(name, {}).get("watch", {}).get("terms", {})}
        self.snapshot = self.snapshot._replace(statuses=ended)
        verdict = summary["verdict"]
        self.last_word = Verdict(
            tone=verdict["tone"], headline=verdict["headline"], lines=[report, *verdict["lines"]]
        )

    def visited(self, loading: bool) -> None:
        self.viewed_until = time.monotonic() + (_LOADING if loading else _VIEWERS_PAUSE)

    def news(self, after: int) -> dict[str, Any]:
        """For a viewer that has seen the batches up to number `after`."""
        last_word = self.last_word  # read first: the snapshot is replaced before it is set
        statuses, batches, t, verdict = self.snapshot
        newest = batches[-1][0] if batches else 0
        samples: Samples = {name: [] for name in self._since}
        for number, batch in batches:
            if number > after or after > newest:  # a page can outlast the `watch` that served it
                for name, rows in batch.items():
                    samples[name] += rows
        agents = [status | {"name": name} for name, status in statuses.items()]
        return {
            "batch": newest,
            "t": t,
            "ended": self.ended,
            "verdict": last_word or (_JUDGING if self.ended else verdict),
            "agents": agents,
            "samples": list(samples.items()),
        }

    def _status(self, name: str, t: float | None) -> Status:
        if time.monotonic() - self._answered_at.get(name, self._attached_at) < _SILENT_AFTER:
            return self._answers.get(name) or {"state": "connecting", "reason": ""}
        if (joins := self._control.manifest.joins.get(name, 0.0)) > (t or 0.0):
            return {"state": "absent", "reason": f"it joins at {joins:g} s"}
        return {"state": "silent", "reason": "it does not answer"}
