"""An agent's UDP sockets."""

import socket
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Any

from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import Peer, is_loopback

Place = tuple[Any, ...]  # a socket address

# Room for the largest frame from several neighbours at once. The kernel may grant less.
_BUFFER = 2**20
_MAPPED = "::ffff:"


class Pair:
    """`frames` takes the neighbours' frames and letters, and `service` is for all else. Neither blocks."""

    def __init__(self, frames: socket.socket, service: socket.socket) -> None:
        self.frames, self.service = frames, service


class Sockets:
    """The `own` pair is on the agent's port and the next. Raises BadInput if a port cannot be had.

    A fleet on both 127.0.0.1 and ::1 needs no keys, so it must not listen beyond them. An agent then calls
    its neighbours of the other family from a second pair, on free ports of that family's loopback address.
    """

    def __init__(self, own: Peer, neighbours: Iterable[str]) -> None:
        address, others = (
            {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(own.address, own.address),
            [*neighbours],
        )
        local = is_loopback(address) and all(map(is_loopback, others))
        mixed = any((":" in other) != (":" in address) for other in others)
        if not local and (mixed or is_loopback(address)):  # they also send, so they must reach everyone
            address = "::" if mixed or ":" in address else "0.0.0.0"
        self._maps = ":" in address and not local  # IPv4 addresses into IPv6
        with ExitStack() as held:
            self.own = Pair(*(held.enter_context(_bind(address, own.port + step)) for step in (0, 1)))
            self.pairs = [self.own]
            if local and mixed:
                twin = "127.0.0.1" if ":" in address else "::1"
                self.pairs.append(Pair(*(held.enter_context(_bind(twin, 0)) for _ in range(2))))
            self.close = held.pop_all().close
        self._by_size = {len(pair.service.getsockname()): pair for pair in self.pairs}  # IPv6 has 4 parts

    def place(self, numeric: str, port: int) -> Place:
        """A neighbour's numeric address as these sockets take it. Raises OSError if they cannot."""
        place = _place(_MAPPED + numeric if self._maps and ":" not in numeric else numeric, port)
        if len(place) not in self._by_size:
            raise OSError(f"no socket is of the family of {numeric}")
        return place

    def towards(self, place: Place) -> Pair:
        """The pair of this place's family."""
        return self._by_size[len(place)]

    def origin_towards(self, place: Place) -> tuple[str, int]:
        """Where `place` sees `service`, unless a router translates it. Raises OSError if there is no route."""
        service = self.towards(place).service
        own = service.getsockname()
        with socket.socket(service.family, socket.SOCK_DGRAM) as route:
            route.bind((own[0], 0, *own[2:]))
            route.connect(place)  # which sends nothing
            return origin_of((route.getsockname()[0], own[1]))


def send(source: socket.socket, datagrams: Iterable[bytes], place: Place) -> None:
    """What cannot be sent now is lost, as it might be on the way."""
    with suppress(OSError):
        for datagram in datagrams:
            source.sendto(datagram, place)


def origin_of(place: Place) -> tuple[str, int]:
    """An address and port, written alike by sockets of either family."""
    return place[0].removeprefix(_MAPPED).partition("%")[0], place[1]


def _place(numeric: str, port: int) -> Place:
    return socket.getaddrinfo(numeric, port, flags=socket.AI_NUMERICHOST)[0][4]


def _bind(address: str, port: int) -> socket.socket:
    try:
        with ExitStack() as held:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            bound = held.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            if family == socket.AF_INET6:
                bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
            for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                bound.setsockopt(socket.SOL_SOCKET, option, _BUFFER)
            bound.setblocking(False)
            bound.bind(_place(address, port))
            held.pop_all()
    except OSError as error:
        raise BadInput(
            f"network.port: cannot listen on UDP port {port} of {address}: {error.strerror}. "
            "Stop what holds the port, or choose another `port`."
        ) from None
    return bound
