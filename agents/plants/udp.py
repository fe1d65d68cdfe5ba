"""A rig that sends float64 [t, x..., y...] and receives float64 [u...], little-endian, over UDP."""

import contextlib
import errno
import socket
import struct
import sys
import time
from typing import Any

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.feed import Feed
from coopreg.agents.settings.plant_specs import UdpSpec
from coopreg.agents.settings.schema import bad_key
from coopreg.agents.settings.udp_addresses import check_udp, split_address

MOST_PER_TICK = 1024  # more than a default socket buffer holds; bounds the tick under a flood
_SO_TIMESTAMP = 29  # Linux; the socket module has no name for it
_TIMEVAL = struct.Struct("ll")
_BIND_MENDS = {
    errno.EADDRINUSE: "Stop the program that has this port, or choose another port.",
    errno.EADDRNOTAVAIL: "Give an address of the follower's own machine, or 0.0.0.0 for all of them.",
    errno.EACCES: "Choose a port above 1023.",
}


class UdpPlant:
    """The `Plant` of a `udp` table. Raises BadInput if an address cannot be found or listened on."""

    def __init__(self, spec: UdpSpec) -> None:
        check_udp(spec)
        self._spec = spec
        self._sample = struct.Struct(f"<{1 + spec.states + spec.outputs}d")
        self._command = struct.Struct(f"<{spec.inputs}d")
        self._buffer = bytearray(2**16)
        self._feed = Feed(spec.states)
        self._stranger: str | None = None
        family = socket.AF_INET6 if "[" in spec.listen + spec.send_to else socket.AF_INET
        self._rig = _resolve("plant.send_to", spec.send_to, family)
        self._socket = _listen(spec.listen, family)

    def read(self, now: float) -> Measurement | None:
        try:
            self._drain(now)
        except BlockingIOError:
            pass
        except OSError as error:
            raise PlantFault(f"cannot receive on {self._spec.listen}: {error.strerror}") from None
        measurement = self._feed.newest(now)
        if measurement is None:
            raise PlantFault(self._waiting_for())
        return measurement

    def write(self, u: list[float]) -> None:
        try:
            self._socket.sendto(self._command.pack(*u), self._rig)
        except OSError as error:
            raise PlantFault(f"cannot send to {self._spec.send_to}: {error.strerror}") from None

    def close(self) -> None:
        self._socket.close()

    def _drain(self, now: float) -> None:
        # The kernel notes arrivals on the wall clock. Only their age is used.
        wall = time.clock_gettime(time.CLOCK_REALTIME)
        for _ in range(MOST_PER_TICK):
            size, notes, _, sender = self._socket.recvmsg_into([self._buffer], 64)
            if sender[0] != self._rig[0] or not (sender[1] == self._rig[1] or self._spec.any_source_port):
                self._stranger = f"[{sender[0]}]:{sender[1]}" if len(sender) > 2 else "{}:{}".format(*sender)
                continue
            arrival = now - _age(notes, wall)
            if size == self._sample.size:
                sample = self._sample.unpack_from(self._buffer)
                self._feed.add(sample[0], sample[1:], arrival)
            else:
                self._feed.reject(self._wrong_size(size), arrival)

    def _wrong_size(self, size: int) -> str:
        found = f"{size} bytes" if size % 8 else f"{size // 8} values"
        return (
            f"datagrams have {found}, expected {self._sample.size // 8} float64 values: t, "
            f"{self._spec.states} of x and {self._spec.outputs} of y. "
            "Mend the rig, or plant.states and plant.outputs."
        )

    def _waiting_for(self) -> str:
        if self._stranger is None:
            return f"no datagram has come to {self._spec.listen}. Start the rig, and have it send there."
        return (
            f"datagrams come from {self._stranger}, not from send_to = {self._spec.send_to}. "
            "Have the rig send from the port on which it receives, or set any_source_port = true."
        )


def _resolve(key: str, address: str, family: socket.AddressFamily) -> tuple[Any, ...]:
    host, port = split_address(key, address)
    try:
        return socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM)[0][4]
    except (OSError, UnicodeError):
        raise bad_key(key, f"{host!r} cannot be found. Check the name, or give an IP address.") from None


def _listen(address: str, family: socket.AddressFamily) -> socket.socket:
    where = _resolve("plant.listen", address, family)
    with contextlib.ExitStack() as on_failure:
        try:
            listener = on_failure.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            listener.bind(where)
        except OSError as error:
            mend = _BIND_MENDS.get(error.errno or 0, "Choose another address.")
            raise bad_key("plant.listen", f"cannot listen on {address}: {error.strerror}. {mend}") from None
        on_failure.pop_all()
    listener.setblocking(False)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    return listener


def _age(notes: list[tuple[int, int, bytes]], wall: float) -> float:
    """How long a datagram has lain in the socket; zero where the kernel does not say."""
    if not notes or len(notes[0][2]) != _TIMEVAL.size:
        return 0.0
    seconds, microseconds = _TIMEVAL.unpack(notes[0][2])
    return float(wall - seconds - 1e-6 * microseconds)
