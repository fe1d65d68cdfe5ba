"""A simulation that asyncio tasks step, by waiting for it."""

import asyncio
from collections.abc import Mapping
from typing import Any

import numpy as np

from coopreg.agents.process import requests
from coopreg.agents.process.operator_line import steering_answer
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.live.sending import Statuses, send_event
from coopreg.deploy.live.steering import steer_reference
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.simulation.simulator import Simulation

_STEPS_AT_ONCE = 50  # then other tasks get their turn
_ROUNDING = 1e-9


class VirtualTime:
    peers: Mapping[str, PeerEntry] = {}

    def __init__(self, fleet: Fleet, simulation: Simulation) -> None:
        self.folder, self.followers = simulation.folder, list(fleet.followers)
        self._simulation, self._book = simulation, EventBook(None, fleet)
        self._alarms: list[float] = []
        self._finished: Recording | None = None
        self._step()  # so that every agent has a time

    @property
    def t(self) -> float:
        return self._simulation.t

    @property
    def ended(self) -> bool:
        return self._finished is not None

    async def sleep_until(self, t: float) -> None:
        """Time stops at the earliest alarm until its task has woken, so tasks interleave alike in every run."""
        self._alarms.append(t)
        try:
            await asyncio.sleep(0)
            while self.t < t - _ROUNDING and not self.ended:
                for _ in range(_STEPS_AT_ONCE):
                    if self.t < min(self._alarms) - _ROUNDING and not self.ended:
                        self._step()
                if self.t < t - _ROUNDING:
                    await asyncio.sleep(0)
        finally:
            self._alarms.remove(t)

    async def statuses(self, asked: Mapping[str, requests.Status]) -> Statuses:
        answers = self.ask_each(asked)
        for name in asked.keys() - answers.keys():
            absent = self._simulation.agents[name].status()["state"] == "absent"
            answers[name] = {"state": "absent" if absent else "silent", "reason": ""}
        return answers

    async def send(self, event: Mapping[str, Any]) -> dict[str, Any]:
        receipt = send_event(self, self._book, event)
        await self.sleep_until(self.t + 2 * _ROUNDING)  # the next tick carries it out
        return receipt

    async def steer(self, table: Mapping[str, Any]) -> None:
        steer_reference(self, table)

    def ask_each(self, asked: Mapping[str, requests.Request], timeout: float | None = None) -> Statuses:
        answers = {}
        for name, request in asked.items():
            if (node := self._simulation.agents[name].node) is None:
                continue
            answers[name] = (
                steering_answer(node, request, self._simulation.agents[name].now(self.t)) | node.status()
            )
            if isinstance(request, requests.Kill):
                self._simulation.kill(name)
        return answers

    def recording(self) -> Recording:
        return self._finished or self._simulation.recording()

    def finish(self, reason: str) -> None:
        if self._finished is None:
            with np.errstate(all="ignore"):
                self._finished = self._simulation.finish(reason)

    def _step(self) -> None:
        with np.errstate(all="ignore"):
            self._simulation.step()
        if self._simulation.over:
            self.finish("the run ended")
