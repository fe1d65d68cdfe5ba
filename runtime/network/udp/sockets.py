"""An agent's two UDP sockets."""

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


class Sockets:
    """`frames` is on the agent's port, and takes its neighbours' frames. `service` is on the next, for all else.

    Neither blocks. Raises BadInput if a port cannot be had.
    """

    def __init__(self, own: Peer, neighbours: Iterable[str]) -> None:
        self._address = _wide_enough(own.address, list(neighbours))
        self._family = socket.AF_INET6 if ":" in self._address else socket.AF_INET
        with ExitStack() as held:
            self.frames, self.service = (held.enter_context(self._bind(own.port + step)) for step in (0, 1))
            self.close = held.pop_all().close

    def place(self, numeric: str, port: int) -> Place:
        """A neighbour's numeric address as these sockets take it. Raises OSError if they cannot."""
        if self._family == socket.AF_INET6 and ":" not in numeric:
            numeric = _MAPPED + numeric
        return socket.getaddrinfo(numeric, port, self._family, flags=socket.AI_NUMERICHOST)[0][4]

    def origin_towards(self, place: Place) -> tuple[str, int]:
        """Where `place` sees `service`, unless a router translates it. Raises OSError if there is no route."""
        own = self.service.getsockname()
        with socket.socket(self._family, socket.SOCK_DGRAM) as route:
            route.bind((own[0], 0, *own[2:]))
            route.connect(place)  # which sends nothing
            return origin_of((route.getsockname()[0], own[1]))

    def _bind(self, port: int) -> socket.socket:
        try:
            with ExitStack() as held:
                bound = held.enter_context(socket.socket(self._family, socket.SOCK_DGRAM))
                if self._family == socket.AF_INET6:
                    bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
                for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                    bound.setsockopt(socket.SOL_SOCKET, option, _BUFFER)
                bound.setblocking(False)
                bound.bind(self.place(self._address, port))
                held.pop_all()
        except OSError as error:
            raise BadInput(
                f"network.port: cannot listen on UDP port {port} of {self._address}: {error.strerror}. "
                "Stop what holds the port, or choose another `port`."
            ) from None
        return bound


def send(source: socket.socket, datagrams: Iterable[bytes], place: Place) -> None:
    """What cannot be sent now is lost, as it might be on the way."""
    with suppress(OSError):
        for datagram in datagrams:
            source.sendto(datagram, place)


def origin_of(place: Place) -> tuple[str, int]:
    """An address and port, written alike by sockets of either family."""
    return place[0].removeprefix(_MAPPED).partition("%")[0], place[1]


def _wide_enough(own: str, neighbours: list[str]) -> str:
    """The sockets also send, so they must be where each neighbour can be reached from."""
    own = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(own, own)
    if any((":" in other) != (":" in own) for other in neighbours):
        return "::"
    if is_loopback(own) and not all(map(is_loopback, neighbours)):
        return "::" if ":" in own else "0.0.0.0"
    return own
