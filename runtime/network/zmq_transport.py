"""Peer to peer over ZeroMQ.

Each neighbour has a socket of its own, tied to its address and key, so none can speak as another.
A silent socket is rebuilt. That finds a peer that vanished without closing, and it also covers the
refusals and protocol errors after which libzmq does not reconnect by itself. ZMTP heartbeats are
not used: with a full receive queue they make libzmq abort the process.
"""

import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial

import zmq

from coopreg.runtime.network.access import Peer, Socket
from coopreg.runtime.network.service_thread import ServiceThread
from coopreg.runtime.network.transport import DRAIN_LIMIT, RoundTrips

_NOBLOCK, _EVENTS, _POLLIN = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)


class ZmqTransport:
    def __init__(
        self, service: ServiceThread, peers: Mapping[str, Peer], round_trips: RoundTrips, period: float
    ) -> None:
        self._service, self._peers, self._round_trips = service, peers, round_trips
        self._patience = max(2.0, 3 * period)
        self._publisher = service.identity.bind(service.context, zmq.PUB, service.own, False)
        self._subscribers: dict[str, Socket] = {}
        self._heard_at: dict[str, float] = {}
        self._askers: dict[str, Socket] = {}
        self._answered_at: dict[str, float] = {}

    def listen(self, neighbours: Collection[str]) -> None:
        for name in self._subscribers.keys() - neighbours:
            self._subscribers.pop(name).close()
        for name in neighbours:
            if name not in self._subscribers:
                self._subscribe(name)

    def publish(self, frame: bytes) -> None:
        self._publisher.send(frame, _NOBLOCK)

    def drain(self, neighbour: str) -> list[bytes]:
        socket = self._subscribers[neighbour]
        frames: list[bytes] = []
        while socket.get(_EVENTS) & _POLLIN and len(frames) < DRAIN_LIMIT:  # type: ignore[operator]
            frames.append(socket.recv(_NOBLOCK))
        if frames:
            self._heard_at[neighbour] = time.monotonic()
        elif time.monotonic() - self._heard_at[neighbour] > self._patience:
            socket.close()
            self._subscribe(neighbour)
        return frames

    def ask(self, neighbour: str, request: bytes) -> None:
        if neighbour in self._askers and time.monotonic() - self._answered_at[neighbour] > self._patience:
            self._service.unwatch(self._askers[neighbour])
            self._askers.pop(neighbour).close()
        if neighbour not in self._askers:
            self._askers[neighbour] = self._connect(zmq.DEALER, neighbour)
            self._answered_at[neighbour] = time.monotonic()
            self._service.watch(self._askers[neighbour], partial(self._take_reply, neighbour))
        with suppress(zmq.Again):
            self._askers[neighbour].send(request, _NOBLOCK)

    def trouble(self) -> str | None:
        return None

    def close(self) -> None:
        for socket in (self._publisher, *self._subscribers.values(), *self._askers.values()):
            socket.close()

    def _subscribe(self, neighbour: str) -> None:
        self._subscribers[neighbour] = self._connect(zmq.SUB, neighbour)
        self._subscribers[neighbour].subscribe(b"")
        self._heard_at[neighbour] = time.monotonic()

    def _connect(self, kind: int, neighbour: str) -> Socket:
        service = self._service
        return service.identity.connect(service.context, kind, self._peers[neighbour], kind == zmq.DEALER)

    def _take_reply(self, neighbour: str) -> None:
        self._round_trips.answered(neighbour, self._askers[neighbour].recv())
        self._answered_at[neighbour] = time.monotonic()
