"""Peer to peer over UDP. A lost frame is never sent again, so it cannot hold up a newer one.

    listener                                sender
    port + 1   -- CALL ---------------->    port + 1     until frames come
    port + 1   <- WELCOME --------------    port + 1     the session
    port       -- SUBSCRIBE ----------->    port + 1     twice a second
    port       <- FRAME ----------------    port + 1     each tick
    port + 1   -- REQUEST, <- REPLY ----    port + 1     clock round trips
    port       <- LETTER ---------------    port + 1     the places channel, as often as is needed

The tick reads and writes the sockets itself, so a frame wakes no other thread.
"""

import select
import socket
import time
from collections.abc import Collection, Mapping
from functools import partial

from coopreg.runtime.network.access import Peer, is_loopback
from coopreg.runtime.network.resolver import Address
from coopreg.runtime.network.service_thread import ServiceThread
from coopreg.runtime.network.transport import DRAIN_LIMIT, RoundTrips
from coopreg.runtime.network.udp import datagram
from coopreg.runtime.network.udp.audience import Audience
from coopreg.runtime.network.udp.datagram import (
    FRAME,
    HALF,
    KIND,
    LARGEST_DATAGRAM,
    LETTER,
    Overtaken,
    Refused,
    split,
)
from coopreg.runtime.network.udp.letters import Letters
from coopreg.runtime.network.udp.seal import Seal, seal_between
from coopreg.runtime.network.udp.sockets import Place, Sockets
from coopreg.runtime.network.udp.subscription import Subscription

# Seconds without a first frame from another host, after which the operator is told where to look.
_NOTICE_AFTER = 10.0


class UdpTransport:
    """A `Transport` over UDP. `period` is the tick's, in seconds. Raises BadInput for a taken port or a bad key."""

    def __init__(
        self, service: ServiceThread, peers: Mapping[str, Peer], round_trips: RoundTrips, period: float
    ) -> None:
        self._service, self._round_trips = service, round_trips
        self._peers: dict[str, Peer] = {}
        self._seals: dict[str, Seal] = {}
        self._addresses: dict[str, Address] = {}
        for name, peer in peers.items():
            self.introduce(name, peer)
        self._sockets = Sockets(service.own, (peer.address for peer in peers.values()))
        self._audience = Audience(service.identity, service.allow_list, self._sockets)
        # The service thread reads these two, so they are replaced whole.
        self._subscriptions: dict[str, Subscription] = {}
        self._by_half: dict[bytes, Subscription] = {}
        self._drained: set[str] = set()  # since the socket was last read
        self._notice_after = max(_NOTICE_AFTER, 5 * period)
        self._notice_due: dict[str, float | None] = {}
        waiting = select.poll()
        for pair in self._sockets.pairs:
            waiting.register(pair.frames, select.POLLIN)
            service.watch(pair.service.fileno(), partial(self._serve, pair.service))
        self._receivers = {pair.frames.fileno(): pair.frames.recv for pair in self._sockets.pairs}
        self._waiting, self._send = waiting.poll, self._sockets.own.service.sendto
        self._letters = Letters(service.identity.name, self._sockets)
        self._arrived: list[tuple[str, bytes]] = []
        service.periodic.append(self._renew)

    def introduce(self, name: str, peer: Peer) -> None:
        if name not in self._peers:
            self._seals[name] = seal_between(self._service.identity.secret, peer.key, name)
            self._addresses[name], self._peers[name] = Address(peer.address, self._service.notify), peer

    def listen(self, neighbours: Collection[str]) -> None:
        before = self._subscriptions
        wanted = {name: before.get(name) or self._subscribe(name) for name in neighbours}
        self._by_half = {subscription.half: subscription for subscription in wanted.values()}
        self._subscriptions, self._drained = wanted, set(wanted)

    def publish(self, frame: bytes) -> None:
        for tail, body in split(FRAME, frame):
            for session, place in self._audience.targets:
                try:  # noqa: SIM105, since `suppress` costs as much as the call
                    self._send(session.wrap(tail, body), place)
                except OSError:
                    pass

    def drain(self, neighbour: str) -> list[bytes]:
        # All neighbours share the socket. It is read when one's turn comes again: once a tick.
        if neighbour in self._drained:
            self._drained.clear()
            self._sort_frames()
        self._drained.add(neighbour)
        subscription = self._subscriptions[neighbour]
        frames, subscription.inbox = subscription.inbox, []
        return frames

    def ask(self, neighbour: str, request: bytes) -> None:
        if subscription := self._subscriptions.get(neighbour):
            subscription.send(datagram.REQUEST, request)

    def correspond(self, name: str, peer: Peer) -> None:
        self.introduce(name, peer)
        self._letters.add(name, self._seals[name], self._addresses[name], self._peers[name].port)

    def send(self, name: str, letter: bytes) -> None:
        self._letters.send(name, letter)

    def collect(self) -> list[tuple[str, bytes]]:
        if not self._subscriptions:  # else `drain` has just read the socket
            self._sort_frames()
        letters, self._arrived = self._arrived, []
        return letters

    def trouble(self) -> str | None:
        return None

    def close(self) -> None:
        self._sockets.close()
        for address in self._addresses.values():
            address.close()

    def _subscribe(self, name: str) -> Subscription:
        address, port = self._addresses[name], self._peers[name].port + 1
        return Subscription(self._service.identity, name, address, port, self._seals[name], self._sockets)

    def _sort_frames(self) -> None:
        left = DRAIN_LIMIT
        while left and (ready := self._waiting(0)):
            left -= 1
            try:
                sealed = self._receivers[ready[0][0]](LARGEST_DATAGRAM)
                if sealed[KIND] == LETTER:
                    self._arrived.append(self._letters.open(sealed))
                    continue
                subscription = self._by_half[sealed[:HALF]]
                frame = subscription.session.take(FRAME, sealed)
            except Overtaken as late:  # the link counts it as that
                frame = late.message
            except (OSError, LookupError, Refused):
                self._service.allow_list.refused += 1
                continue
            subscription.fed = True
            if frame is not None:
                subscription.inbox.append(frame)

    # What follows runs on the service thread.

    def _serve(self, source: socket.socket) -> None:
        try:
            sealed, place = source.recvfrom(LARGEST_DATAGRAM)
            self._dispatch(sealed, place, source is self._sockets.own.service)
        except Overtaken:
            pass
        except (OSError, Refused):
            self._service.allow_list.refused += 1

    def _dispatch(self, sealed: bytes, place: Place, on_own_port: bool) -> None:
        subscription = self._by_half.get(sealed[:HALF])
        match sealed[KIND] if len(sealed) > KIND else None:
            case datagram.CALL if on_own_port:
                self._audience.take_call(sealed, place)
            case datagram.SUBSCRIBE if on_own_port:
                self._audience.take_subscription(sealed, place)
            case datagram.REQUEST if on_own_port:
                self._audience.take_request(sealed, place, self._round_trips.answer)
            case datagram.WELCOME if subscription:
                subscription.take_welcome(sealed)
            case datagram.REPLY if subscription:
                if (reply := subscription.session.take(datagram.REPLY, sealed)) is not None:
                    self._round_trips.answered(subscription.sender, reply)
            case _:
                raise Refused

    def _renew(self) -> bool:
        now = time.monotonic()
        self._audience.end_leases(now)
        for name, subscription in self._subscriptions.items():
            self._notice_silence(name, subscription, now)
            subscription.renew_if_due(now)
        return not all(subscription.welcomed for subscription in self._subscriptions.values())

    def _notice_silence(self, name: str, subscription: Subscription, now: float) -> None:
        """A firewall that passes only TCP lets the fleet start, and would leave it waiting without a word."""
        if (due := self._notice_due.setdefault(name, now + self._notice_after)) is None:
            return
        peer, port = self._peers[name], self._service.own.port
        if subscription.fed or is_loopback(peer.address):
            self._notice_due[name] = None
        elif now >= due:
            self._notice_due[name] = None
            self._service.notify(
                f"nothing has come from {name} over UDP. If it is running, open UDP ports {port} and "
                f"{port + 1} here, and {peer.port} and {peer.port + 1} on {peer.address}."
            )
