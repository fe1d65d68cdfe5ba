"""The operator's line to each agent of a running fleet."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import zmq

from coopreg.agents.process.requests import Request
from coopreg.agents.settings.schema import suggest
from coopreg.deploy.results.run_folder import OPERATOR_KEY, read_manifest
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import OPERATOR, Context, Identity, Peer, Socket, read_secret
from coopreg.runtime.network.wire import decode_or_none, encode

# A line that has not answered for this many seconds is dropped and dialled anew.
_PATIENCE = 3.0

Status = dict[str, Any]


class Control:
    """Each agent has at most one request outstanding, so a slow one gets no backlog."""

    def __init__(self, folder: Path) -> None:
        self.manifest = read_manifest(folder)
        if not self.manifest.peers:
            raise BadInput(f"{folder} holds a simulation. Give the folder of a real-time run.")
        secure = any(peer.key for peer in self.manifest.peers.values())
        self._identity = Identity(
            self.manifest.fleet, OPERATOR, read_secret(folder / OPERATOR_KEY) if secure else None
        )
        self._context: Context = zmq.Context()
        self._poller = zmq.Poller()
        self._lines: dict[str, Socket] = {}
        self._asked_at: dict[str, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._context.destroy()

    def post(self, name: str, request: Request) -> None:
        """Send without waiting, unless this agent still owes an answer."""
        if name in self._asked_at:
            if time.monotonic() - self._asked_at[name] < _PATIENCE:
                return
            self.hang_up(name)
        if name not in self._lines:
            if (peer := self.manifest.peers.get(name)) is None:
                raise BadInput(f"the fleet has no agent {name!r}. {suggest(name, self.manifest.peers)}")
            place = Peer(peer.address, peer.port, peer.key)
            self._lines[name] = self._identity.connect(self._context, zmq.DEALER, place, requests=True)
            self._poller.register(self._lines[name], zmq.POLLIN)
        try:
            self._lines[name].send(encode(request), zmq.NOBLOCK)
        except zmq.Again:  # refused by the agent's allow-list
            self.hang_up(name)
        else:
            self._asked_at[name] = time.monotonic()

    def gather(self, timeout: float) -> dict[str, Status]:
        """The answers that are there, waiting up to `timeout` seconds for the first."""
        if not self._lines:
            time.sleep(timeout)
        ready, answers = dict(self._poller.poll(int(timeout * 1000))), {}
        for name, line in self._lines.items():
            if line in ready and (status := decode_or_none(line.recv(), dict)) is not None:
                answers[name] = status
                self._asked_at.pop(name, None)
        return answers

    def ask(self, names: Iterable[str], request: Request, timeout: float = _PATIENCE) -> dict[str, Status]:
        """The answers of those who give one in time."""
        waiting, deadline = set(names), time.monotonic() + timeout
        answers: dict[str, Status] = {}
        for name in waiting:
            if name in self._asked_at:
                self.hang_up(name)
            self.post(name, request)
        while waiting - answers.keys() and (left := deadline - time.monotonic()) > 0:
            answers |= self.gather(left)
        return answers

    def hang_up(self, name: str) -> None:
        self._asked_at.pop(name, None)
        if (line := self._lines.pop(name, None)) is not None:
            self._poller.unregister(line)
            line.close()
