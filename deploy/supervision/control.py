"""The operator's line to each agent of a running fleet."""

import resource
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import zmq

from coopreg.agents.process.requests import Request
from coopreg.agents.settings.schema import suggest
from coopreg.deploy.results.run_folder import OPERATOR_KEY, read_manifest
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import OPERATOR, Context, Identity, Peer, read_secret
from coopreg.runtime.network.line import Line
from coopreg.runtime.network.resolver import Address
from coopreg.runtime.network.wire import decode_or_none, encode

# Seconds. A line that has not answered for this long is dropped and dialled anew.
_PATIENCE = 3.0
# An answer that is this late may never come, so a new request does not queue behind it.
_LATE = 1.0
# A resolver gives a name server 5 s before it turns to the next.
_LOOK_UP_PATIENCE = 6.0
# How often a wait looks up from the sockets, to see if a name has resolved or a handshake failed.
_GLANCE = 0.02

Status = dict[str, Any]


class Control:
    """Requests to the agents of the run in `folder`, as a context manager. One thread uses it.

    No agent, dead, slow or of a name that does not resolve, delays a request to another.
    Raises BadInput if the folder holds no real-time run, and for a name that is not in it.
    """

    def __init__(self, folder: Path) -> None:
        self.manifest = read_manifest(folder)
        if not self.manifest.peers:
            raise BadInput(f"{folder} holds a simulation. Give the folder of a real-time run.")
        secure = any(peer.key for peer in self.manifest.peers.values())
        self._identity = Identity(
            self.manifest.fleet, OPERATOR, read_secret(folder / OPERATOR_KEY) if secure else None
        )
        allow_many_files()
        self._context: Context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT))
        self._poller = zmq.Poller()
        self._calls: dict[str, _Call] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for call in self._calls.values():
            call.hang_up()
            call.line.address.close()
        self._context.destroy()

    def post(self, name: str, request: Request) -> None:
        """Send without waiting, unless this agent still owes an answer: a slow one gets no backlog."""
        call = self._call(name)
        if call.owed and call.line.overdue:
            call.hang_up()
        if not call.owed:
            call.send(request)

    def gather(self, timeout: float) -> dict[str, Status]:
        """The answers that are there, waiting up to `timeout` seconds for the first."""
        deadline = time.monotonic() + timeout
        while True:
            resolving = [call for call in self._calls.values() if not call.flush()]
            left = max(deadline - time.monotonic(), 0.0)
            wait = min(left, _GLANCE) if resolving else left
            if not self._poller.sockets:
                time.sleep(wait)
            if (ready := dict(self._poller.poll(int(wait * 1000)))) or wait == left:
                break
        taken = {name: call.take() for name, call in self._calls.items() if call.line.socket in ready}
        return {name: status for name, status in taken.items() if status is not None}

    def ask(self, names: Iterable[str], request: Request, timeout: float | None = None) -> dict[str, Status]:
        """As `ask_each`, with one request for all."""
        return self.ask_each(dict.fromkeys(names, request), timeout)

    def ask_each(self, asked: Mapping[str, Request], timeout: float | None = None) -> dict[str, Status]:
        """The answers of those who give one within `timeout` seconds.

        Without a timeout an agent has 3 s, and more while its name is looked up or a handshake is under way.
        """
        calls, start = {name: self._call(name) for name in asked}, time.monotonic()
        for name, call in calls.items():
            if call.owed and start - call.owed_since >= _LATE and not call.line.handshaking:
                call.hang_up()
            call.send(asked[name])
        answers: dict[str, Status] = {}
        while waiting := [call for name, call in calls.items() if name not in answers]:
            waited = time.monotonic() - start
            if not (any(call.hopeful(waited) for call in waiting) if timeout is None else waited < timeout):
                break
            answers |= self.gather(_GLANCE)
        for call in waiting:
            call.unsent = None
        return answers

    def hang_up(self, name: str) -> None:
        """Forget what this agent owes, as when its process has ended."""
        if name in self._calls:
            self._calls[name].hang_up()

    def _call(self, name: str) -> "_Call":
        if name not in self._calls:
            if (peer := self.manifest.peers.get(name)) is None:
                raise BadInput(f"the fleet has no agent {name!r}. {suggest(name, self.manifest.peers)}")
            place = Peer(peer.address, peer.port, peer.key)
            line = Line(self._identity, self._context, zmq.DEALER, place, Address(peer.address), _PATIENCE)
            line.on_dial = lambda socket: self._poller.register(socket, zmq.POLLIN)
            line.on_hang_up = self._poller.unregister
            self._calls[name] = _Call(line)
        return self._calls[name]


def allow_many_files() -> None:
    """Raise this process's limit on open files as far as it may: each agent takes a few."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


class _Call:
    """The requests on one line. Answers come in order, and only that to the last request counts."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.owed, self.owed_since = 0, 0.0
        self.unsent: Request | None = None

    def send(self, request: Request) -> None:
        self.unsent = request
        self.flush()

    def flush(self) -> bool:
        """Whether nothing is left that waits for the name to resolve."""
        if self.unsent is None:
            return True
        if self.line.socket is None:
            self.line.tend()
        if self.line.socket is None:
            return False
        frame, self.unsent = encode(self.unsent), None
        try:
            self.line.socket.send(frame, zmq.NOBLOCK)
        except zmq.Again:  # refused by the agent's allow-list
            self.hang_up()
            return True
        if not self.owed:
            self.owed_since = time.monotonic()
        self.owed += 1
        self.line.expect()
        return True

    def take(self) -> Status | None:
        assert self.line.socket is not None
        frame = self.line.socket.recv()
        self.line.heard()
        self.owed, self.owed_since = max(self.owed - 1, 0), time.monotonic()
        return None if self.owed else decode_or_none(frame, dict)

    def hopeful(self, waited: float) -> bool:
        if self.unsent is not None:
            return waited < (_PATIENCE if self.line.address.tried else _LOOK_UP_PATIENCE)
        return self.owed > 0 and not self.line.overdue

    def hang_up(self) -> None:
        self.owed, self.unsent = 0, None
        self.line.hang_up()
