"""A ZeroMQ connection to one peer, which is dialled anew when it falls silent.

That finds a peer that vanished without closing or moved to another address, and it covers the refusals
and protocol errors after which libzmq does not reconnect by itself. ZMTP heartbeats are not used: with
a full receive queue they make libzmq abort the process.
"""

import itertools
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace

import zmq

from coopreg.runtime.network.access import HANDSHAKE_PATIENCE, Context, Identity, Peer, Socket
from coopreg.runtime.network.resolver import Address

_monitors = itertools.count()


class Line:
    """The end that dials: a subscriber to a peer's `eta`, or a dealer of requests. One thread uses it.

    Its user calls `heard` for whatever arrives, and `tend` while nothing does. `socket` is None until
    it is dialled, which a name delays until it has resolved. `on_dial` and `on_hang_up` are given each
    socket after it is made and before it is closed.
    """

    def __init__(
        self, identity: Identity, context: Context, kind: int, peer: Peer, address: Address, patience: float
    ) -> None:
        self.socket: Socket | None = None
        self.address = address
        self.on_dial: Callable[[Socket], None] = lambda socket: None
        self.on_hang_up: Callable[[Socket], None] = lambda socket: None
        self._identity, self._context, self._kind, self._peer = identity, context, kind, peer
        self._patience = patience
        self._due = self._dialled_at = -math.inf
        self._monitor: Socket | None = None  # until the socket is first heard
        self._accepted = False
        self._quickest = math.inf  # seconds from dialling to being heard
        self._cut_short = 0  # handshakes in a row that were given up

    @property
    def overdue(self) -> bool:
        """Whether it has been silent for longer than its patience, with no handshake to excuse that."""
        return time.monotonic() >= self._due and not self.handshaking

    @property
    def handshaking(self) -> bool:
        """Whether the peer has accepted the connection, and its first message may still be on the way."""
        if self._monitor is None:
            return False
        while self._monitor.poll(0):
            event = self._monitor.recv_multipart()[0][:2]  # pyzmq's own reader would load asyncio
            self._accepted = int.from_bytes(event, sys.byteorder) == zmq.EVENT_CONNECTED
        # On a path that has been quick, a long handshake has lost packets, and a new one will be done sooner.
        # But the path may have become slow, so every third is given time.
        quick = self._quickest < self._patience / 2 and self._cut_short % 3 < 2
        allowed = self._patience + (0.0 if quick else HANDSHAKE_PATIENCE)
        return self._accepted and time.monotonic() < self._dialled_at + allowed

    def heard(self) -> None:
        """Something has arrived, so the patience starts again."""
        self._due = time.monotonic() + self._patience
        if self._monitor is not None:
            self._quickest, self._cut_short = min(self._quickest, time.monotonic() - self._dialled_at), 0
            self._end_monitor()

    def expect(self) -> None:
        """The patience starts now, on a line that had no cause to speak before."""
        self._due = time.monotonic() + self._patience

    def tend(self) -> None:
        """Dial, if there is no socket or it is overdue. Raises BadInput if the peer lacks a needed key."""
        if self.overdue:
            self._cut_short += self._monitor is not None and self._accepted
            self.hang_up()
            self.address.refresh()
            if (numeric := self.address.numeric) is not None:
                self._dial(replace(self._peer, address=numeric))

    def hang_up(self) -> None:
        """Close the socket, with all that waits in it. The next `tend` dials."""
        self._due = -math.inf
        if self.socket is not None:
            self._end_monitor()
            self.on_hang_up(self.socket)
            self.socket.close()
            self.socket = None

    def _dial(self, peer: Peer) -> None:
        socket = self.socket = self._identity.client(self._context, self._kind, peer)
        place = f"inproc://line-{next(_monitors)}"
        socket.monitor(place, zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED)
        self._monitor = self._context.socket(zmq.PAIR)
        self._monitor.linger = self._monitor.rcvhwm = 0  # a full monitor would block libzmq's I/O thread
        self._monitor.connect(place)
        self._accepted, self._dialled_at = False, time.monotonic()
        self.expect()
        self.on_dial(socket)
        socket.connect(peer.endpoint(requests=self._kind == zmq.DEALER))

    def _end_monitor(self) -> None:
        if self.socket is not None and self._monitor is not None:
            self.socket.monitor(None, 0)  # first, or libzmq would wait to report to the closed one
            self._monitor.close()
            self._monitor = None
