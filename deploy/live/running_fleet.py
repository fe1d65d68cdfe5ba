"""What a test or a script holds of a fleet while it runs."""

import math
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from coopreg.agents.process import requests
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.schema import parse_duration, suggest
from coopreg.deploy.live.sending import Statuses
from coopreg.deploy.results.recording import Recording
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.log.reader import Log

_POLL_INTERVAL = 0.05


class Sample(NamedTuple):
    """One follower at one tick. `t` is in seconds from the leader's start; y and e are (p,), and u is (m,)."""

    name: str
    t: float
    y: list[float]
    e: list[float]
    u: list[float]


class Timeline(Protocol):
    """A fleet's agents and their time, real or virtual."""

    folder: Path | None
    followers: list[str]

    @property
    def t(self) -> float: ...

    @property
    def ended(self) -> bool: ...

    async def sleep_until(self, t: float) -> None:
        """Returns early if the fleet ends."""

    async def statuses(self, asked: Mapping[str, requests.Status]) -> Statuses:
        """One for each who was asked. Of an agent that is not running it has a state and a reason."""

    async def send(self, event: Mapping[str, Any]) -> dict[str, Any]: ...

    async def steer(self, table: Mapping[str, Any]) -> None: ...

    def recording(self) -> Recording: ...


class RunningFleet:
    """A fleet that `start_fleet` or `attach` gave. Every time is the fleet's own, in seconds.

    In virtual time the clock runs only while a task waits in `sleep`, `until_regulating` or `samples`.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline

    @property
    def t(self) -> float:
        """Seconds since the leader's start."""
        return self._timeline.t

    @property
    def folder(self) -> Path | None:
        """The run's folder."""
        return self._timeline.folder

    async def sleep(self, duration: float | str) -> None:
        """Wait for so many seconds, or a time such as "500ms", or until the fleet ends if that is sooner."""
        await self._timeline.sleep_until(self.t + parse_duration(duration, "sleep"))

    async def status(self) -> Statuses:
        """Each agent's `state`, `reason`, `t` and `links`, and each follower's `error`, by name.

        `error` is the largest entry of |e| against the follower's own estimate, or None if there is none.
        An agent that is not running is `absent`, `silent` or `stopped`.
        """
        names = [LEADER, *self._timeline.followers]
        found = await self._timeline.statuses(dict.fromkeys(names, requests.Status()))
        return {name: {"error": None, "t": None, "links": {}} | found[name] for name in names}

    async def until_regulating(self, *names: str, timeout: float | None = None) -> None:
        """Wait until these followers regulate, or all but those that have yet to join.

        Without names it also waits for the end of `leader.wait`, so that moves can be sent afterwards.
        Raises TimeoutError after `timeout` seconds, and RunFailed if the fleet ends first. Both say who
        was not regulating, and why.
        """
        deadline = self.t + (math.inf if timeout is None else parse_duration(timeout, "timeout"))
        fine = ("regulating",) if names else ("regulating", "absent")
        asked, waiting = dict.fromkeys(self._known(names), requests.Status()), ""
        asked |= {} if names else {LEADER: requests.Status()}
        while not self._timeline.ended:
            found = await self._timeline.statuses(asked)
            leader = found.pop(LEADER, {})
            late = {name: s for name, s in found.items() if s["state"] not in fine}
            if not (late := late or ({LEADER: leader} if leader.get("state") == "waiting" else {})):
                return
            told = (
                ": ".join(filter(None, (name, s["state"], s["reason"].rstrip("."))))
                for name, s in late.items()
            )
            waiting = "; ".join(told)
            if self.t >= deadline:
                raise TimeoutError(f"not regulating after {timeout} s. {waiting}.")
            await self._timeline.sleep_until(min(self.t + _POLL_INTERVAL, deadline))
        raise RunFailed(f"the fleet has ended, at {self.t:.1f} s. {waiting}".strip())

    async def send(self, **event: Any) -> dict[str, Any]:
        """Send any event of the fleet file but `join`, as in `send(goto={"to": [1, 0], "over": "5s"})`.

        It returns once every agent concerned has confirmed, with `at`, the time at which the event takes
        effect, `notice`, how far ahead that was, `confirmed` and `warnings`. Raises BadInput for an event that
        cannot be, and RunFailed if an agent refuses it or does not answer.
        """
        if self._timeline.ended:
            raise RunFailed("the fleet has ended, so it takes no event.")
        return await self._timeline.send(event)

    async def steer(self, *, to: ArrayLike | None = None, velocity: ArrayLike | None = None) -> None:
        """Steer a live reference: `to` a goal, which may move from call to call, or at a `velocity`.

        Each has an entry per axis, and the newest call wins. A velocity lapses after the reference's `timeout`.
        Raises BadInput if the reference is not live or the value does not fit, and RunFailed if the leader
        does not answer.
        """
        if self._timeline.ended:
            raise RunFailed("the fleet has ended, so it cannot be steered.")
        await self._timeline.steer({"to": to, "velocity": velocity})

    async def samples(self, *names: str) -> AsyncIterator[Sample]:
        """The samples of these followers, or of all, from now until the fleet ends: at most 50 a second each.

        An agent keeps its last 500, so a loop that falls further behind misses some.
        """
        since = dict.fromkeys(self._known(names), self.t)
        while not self._timeline.ended:
            await self._timeline.sleep_until(self.t + _POLL_INTERVAL)
            found = await self._timeline.statuses({name: requests.Status(t) for name, t in since.items()})
            batch = [Sample(name, *row[:4]) for name, s in found.items() for row in s.get("samples", ())]
            for sample in sorted(batch, key=lambda sample: sample.t):
                since[sample.name] = sample.t
                yield sample

    def summary(self) -> dict[str, Any]:
        """What `--json` prints. While the fleet runs, it is of what has been logged so far."""
        return self._timeline.recording().summary()

    def log(self, name: str) -> Log | None:
        """One agent's log, or None if it has left none here."""
        return self._timeline.recording().log(name)

    def _known(self, names: tuple[str, ...]) -> list[str]:
        followers = self._timeline.followers
        for name in names:
            if name not in followers:
                raise BadInput(f"the fleet has no follower {name!r}. {suggest(name, followers)}")
        return list(names or followers)
