"""A fleet in real time, reached over the operator's line from a thread that keeps the event loop free."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.process import requests
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.options import LEADER
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.live.sending import Statuses, send_event
from coopreg.deploy.live.steering import steer_reference
from coopreg.deploy.results.recording import Recording, open_recording
from coopreg.deploy.results.run_folder import read_manifest
from coopreg.deploy.supervision.control import Control
from coopreg.runtime.errors import BadInput

_GLANCE = 0.1  # how often a sleeper looks whether the fleet has ended
_PATIENCE_WITH_THE_SILENT = 0.3  # an agent that did not answer last time is not waited for in full again
_T = TypeVar("_T")


class OperatorLine:
    """Requests to a running fleet, and the fleet's time as its answers tell it. One thread uses it."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self.origin = math.nan  # this host's monotonic clock at the leader's start
        self.clock = PlanClock()  # as the leader last told it
        self.silent: set[str] = set()

    @property
    def peers(self) -> Mapping[str, PeerEntry]:
        return self._control.manifest.peers

    def ask_each(self, asked: Mapping[str, requests.Request], timeout: float | None = None) -> Statuses:
        answers = self._control.ask_each(asked, timeout)
        self.silent = (self.silent | asked.keys()) - answers.keys()
        if LEADER in answers:
            self.clock = PlanClock.from_numbers(answers[LEADER].get("clock", []))
        return answers

    def statuses(self, asked: Mapping[str, requests.Status]) -> Statuses:
        began, known = time.monotonic(), self.silent & asked.keys()
        answers = self.ask_each({name: request for name, request in asked.items() if name not in known})
        if times := [status["t"] for status in answers.values() if status["t"] is not None]:
            # Each answer was given between the asking and now.
            guess = self.origin if math.isfinite(self.origin) else began - max(times)
            self.origin = min(max(guess, began - max(times) - 1.0), time.monotonic() - max(times))
        return answers | self.ask_each({name: asked[name] for name in known}, _PATIENCE_WITH_THE_SILENT)


class RealTime:
    def __init__(self, folder: Path, running: Callable[[], bool] | None = None) -> None:
        """`running` says whether the launcher still runs. Without it, the folder and the agents tell."""
        self.folder: Path | None = folder
        self._folder, self._running = folder, running
        self._control = Control(folder)
        self._line = OperatorLine(self._control)
        self._book = EventBook(folder)
        self._thread = ThreadPoolExecutor(1, "operator")
        self._ended_at: float | None = None
        self.followers = self._control.manifest.followers

    @property
    def t(self) -> float:
        return time.monotonic() - self._line.origin if self._ended_at is None else self._ended_at

    @property
    def ended(self) -> bool:
        if self._ended_at is None and not (self._running or self._seems_to_run)():
            self._ended_at = self.t
        return self._ended_at is not None

    @property
    def answers(self) -> bool:
        return not self._line.silent >= self._line.peers.keys()

    async def sleep_until(self, t: float) -> None:
        await asyncio.sleep(0)
        while (left := t - self.t) > 0 and not self.ended:
            await asyncio.sleep(min(left, _GLANCE))

    async def statuses(self, asked: Mapping[str, requests.Status]) -> Statuses:
        joins = self._control.manifest.joins
        elapsed = self._line.clock.elapsed(self.t)
        absent = {
            name: {"state": "absent", "reason": ""} for name in asked if joins.get(name, -math.inf) > elapsed
        }
        present = {name: request for name, request in asked.items() if name not in absent}
        answers = {} if self._ended_at is not None else await self._call(self._line.statuses, present)
        gone = {"state": "stopped", "reason": "the run ended"} if self.ended else None
        silent = gone or {"state": "silent", "reason": "it does not answer"}
        return dict.fromkeys(present, silent) | absent | answers

    async def leader_started(self) -> bool:
        await self.statuses({LEADER: requests.Status()})
        return math.isfinite(self._line.origin)

    async def send(self, event: Mapping[str, Any]) -> dict[str, Any]:
        return await self._call(send_event, self._line, self._book, event)

    async def steer(self, table: Mapping[str, Any]) -> None:
        await self._call(steer_reference, self._line, table)

    def recording(self) -> Recording:
        return open_recording(self._folder)

    def close(self) -> None:
        """The line is closed by its own thread, after whatever that is still waiting for."""
        self._ended_at = self.t
        self._thread.submit(self._control.__exit__)
        self._thread.shutdown(wait=False)

    def _seems_to_run(self) -> bool:
        try:
            return read_manifest(self._folder).end is None and self.answers
        except BadInput:  # a fleet outlives its folder
            return self.answers

    async def _call(self, function: Callable[..., _T], *arguments: object) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)
