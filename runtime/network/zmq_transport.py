"""Peer to peer over ZeroMQ.

Each neighbour has a socket of its own, tied to its address and key, so none can speak as another. Letters
go to the port for requests, where the allow-list names their sender.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Final

import zmq
from zmq import backend

from coopreg.runtime.network.access import Peer, Socket
from coopreg.runtime.network.limits import silence_before_redial
from coopreg.runtime.network.line import Line
from coopreg.runtime.network.resolver import Address
from coopreg.runtime.network.service_thread import LETTER, ServiceThread
from coopreg.runtime.network.transport import DRAIN_LIMIT, RoundTrips

_NOBLOCK: Final = int(zmq.NOBLOCK)
_EVENTS: Final = int(zmq.EVENTS)
_POLLIN: Final = int(zmq.POLLIN)
_LETTERS_QUEUED: Final = 8  # for a peer that is away; they would be old news
_send: Final = backend.Socket.send  # without pyzmq's wrapper for draft options


class ZmqTransport:
    """A `Transport` over TCP. `period` is the tick's, in seconds. Raises BadInput if the port is taken."""

    def __init__(
        self, service: ServiceThread, peers: Mapping[str, Peer], round_trips: RoundTrips, period: float
    ) -> None:
        self._service, self._round_trips = service, round_trips
        self._patience = silence_before_redial(period)
        self._publisher = service.identity.bind(service.context, zmq.PUB, service.own, False)
        self._peers: dict[str, Peer] = {}
        self._addresses: dict[str, Address] = {}
        self._subscribers: dict[str, Line] = {}
        self._askers: dict[str, Line] = {}
        self._couriers: dict[str, Line] = {}
        self._answered: set[str] = set()  # those who have written since our last letter to them
        for name, peer in peers.items():
            self.introduce(name, peer)

    def introduce(self, name: str, peer: Peer) -> None:
        if name not in self._peers:
            self._addresses[name], self._peers[name] = Address(peer.address, self._service.notify), peer

    def listen(self, neighbours: Collection[str]) -> None:
        for name in self._subscribers.keys() - neighbours:
            self._subscribers.pop(name).hang_up()
        for name in neighbours:
            if name not in self._subscribers:
                line = self._subscribers[name] = self._line(zmq.SUB, name)
                line.on_dial = lambda socket: socket.subscribe(b"")
                line.tend()

    def publish(self, frame: bytes) -> None:
        _send(self._publisher, frame, _NOBLOCK)

    def drain(self, neighbour: str) -> list[bytes]:
        line = self._subscribers[neighbour]
        frames: list[bytes] = []
        if (socket := line.socket) is not None:
            while socket.get(_EVENTS) & _POLLIN and len(frames) < DRAIN_LIMIT:  # type: ignore[operator]
                frames.append(socket.recv(_NOBLOCK))
        if frames:
            line.heard()
        else:
            line.tend()
        return frames

    def ask(self, neighbour: str, request: bytes) -> None:
        if neighbour not in self._peers:  # the tick is about to introduce it
            return
        if (line := self._askers.get(neighbour)) is None:
            line = self._askers[neighbour] = self._line(zmq.DEALER, neighbour)
            line.on_dial, line.on_hang_up = partial(self._watch_replies, neighbour), self._service.unwatch
        line.tend()
        if line.socket is not None:
            with suppress(zmq.Again):
                line.socket.send(request, _NOBLOCK)

    def correspond(self, name: str, peer: Peer) -> None:
        self.introduce(name, peer)
        if name not in self._couriers:
            line = self._couriers[name] = self._line(zmq.DEALER, name)
            line.on_dial = lambda socket: socket.set(zmq.SNDHWM, _LETTERS_QUEUED)

    def send(self, name: str, letter: bytes) -> None:
        line = self._couriers[name]
        if name not in self._answered or line.socket is None:
            line.tend()
        if line.socket is None:
            return
        try:
            line.socket.send_multipart([LETTER, letter], _NOBLOCK)
        except zmq.Again:  # it may write to us, but this line leads nowhere, and must run out of patience
            line.tend()
            return
        if name in self._answered:
            self._answered.remove(name)
            line.heard()

    def collect(self) -> list[tuple[str, bytes]]:
        waiting = self._service.letters
        letters = [waiting.popleft() for _ in range(len(waiting))]
        for name, _ in letters:
            self._answered.add(name)
        return letters

    def trouble(self) -> str | None:
        return None

    def close(self) -> None:
        self._publisher.close()
        for line in (*self._subscribers.values(), *self._askers.values(), *self._couriers.values()):
            line.hang_up()
        for address in self._addresses.values():
            address.close()

    def _line(self, kind: int, neighbour: str) -> Line:
        service, peer, address = self._service, self._peers[neighbour], self._addresses[neighbour]
        return Line(service.identity, service.context, kind, peer, address, self._patience)

    def _watch_replies(self, neighbour: str, socket: Socket) -> None:
        def take_reply() -> None:
            self._round_trips.answered(neighbour, socket.recv())
            self._askers[neighbour].heard()

        socket.immediate = True  # a request that waited out a slow handshake would misdate the clock
        self._service.watch(socket, take_reply)
