"""The preflight's measure of the links into one machine: round trips, and the share of packets lost."""

import socket
import statistics
import struct
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from coopreg.deploy.remote.tasks.basics import Payload
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import Peer
from coopreg.runtime.network.udp.sockets import Sockets, send
from coopreg.runtime.timing.clock import unique_number

_PING = bytes(128)
_PING_INTERVAL = 0.05  # a radio that saves power dozes off in such a pause
_PING_PATIENCE = 3.0
_COUNTED, _COUNTING_INTERVAL = 500, 0.002
# The preflight's token, the series, the place in it, and how many of it had arrived: 0 on the way there.
_DATAGRAM = struct.Struct("!16sQII96x")
_TOTAL_RETRANSMISSIONS = struct.Struct("100xI")  # in Linux's tcp_info

Series = Callable[[int, float], tuple[list[float], float | None]]  # `Echoes.series`, for one link


class _Echo(NamedTuple):
    number: int
    arrived: int
    time: float


class Echoes:
    """Answers the other machines' probes on the ports of this one's agents, until the process ends.

    `request` is the preflight's. Raises BadInput if a UDP fleet's port is taken, and OSError for a TCP port.
    """

    def __init__(self, request: Payload) -> None:
        self._token = bytes.fromhex(request["token"])
        self._arrived: Counter[int] = Counter()
        self._echoes: dict[int, list[_Echo]] = {}
        self._sockets: dict[int, Sockets] = {}
        neighbours = [address for address, _, _ in request["dial"].values()]
        for address, port in request["listen"]:
            for number in (port, port + 1):
                family = socket.AF_INET6 if ":" in address else socket.AF_INET
                server = socket.create_server((address, number), family=family)
                threading.Thread(target=_serve, args=(server,), daemon=True).start()
            with suppress(*(() if request["transport"] == "udp" else (BadInput,))):
                sockets = self._sockets[port] = Sockets(Peer(address, port), neighbours)
                for own in (one for pair in sockets.pairs for one in (pair.frames, pair.service)):
                    threading.Thread(target=self._receive, args=(own,), daemon=True).start()

    def series(
        self, address: str, port: int, own_port: int, count: int, interval: float
    ) -> tuple[list[float], float | None]:
        """Send datagrams as the agent at `own_port` would to a neighbour. Raises OSError for a bad address.

        Returns the round trips of those that came back, and the loss of the worse way: None if none did.
        """
        if (sockets := self._sockets.get(own_port)) is None:
            return [], None
        place, series, sent = sockets.place(_numeric(address), port + 1), unique_number(), []
        echoes = self._echoes[series] = []
        for number in range(count):
            time.sleep(interval)
            sent.append(time.monotonic())
            send(sockets.towards(place).frames, [_DATAGRAM.pack(self._token, series, number, 0)], place)
        while not echoes and time.monotonic() < sent[0] + _PING_PATIENCE:
            time.sleep(_PING_INTERVAL)
        if not echoes:
            return [], None
        time.sleep(min(2 * (echoes[0].time - sent[echoes[0].number]) + _PING_INTERVAL, _PING_PATIENCE))
        back = self._echoes.pop(series)
        last = max(back)  # those after it may still be on their way
        there, here = last.arrived / (last.number + 1), len(back) / last.arrived
        return [echo.time - sent[echo.number] for echo in back], max(1 - min(there, here), 0.0)

    def _receive(self, own: socket.socket) -> None:
        own.setblocking(True)
        while True:
            with suppress(OSError, struct.error):
                datagram, place = own.recvfrom(2 * _DATAGRAM.size)
                token, series, number, arrived = _DATAGRAM.unpack(datagram)
                if token == self._token and arrived:
                    self._echoes.get(series, []).append(_Echo(number, arrived, time.monotonic()))
                elif token == self._token:
                    self._arrived[series] += 1
                    own.sendto(_DATAGRAM.pack(token, series, number, self._arrived[series]), place)


def round_trips(
    address: str, port: int, duration: float, series: Series | None = None, udp: bool = False
) -> Payload:
    """The figures of the link from one neighbour, timed over TCP or, with `udp`, by a `series` of datagrams."""
    series = series or (lambda count, interval: ([], None))
    trips: list[float] = []
    failure = retransmitted = None
    try:
        # The second port takes requests over TCP whatever the transport, so a firewall must leave it open.
        socket.create_connection((address, port + 1), _PING_PATIENCE).close()
        if udp:
            trips = series(max(round(duration / _PING_INTERVAL), 10), _PING_INTERVAL)[0]
        else:
            retransmitted = _ping_over_tcp(address, port, duration, trips)
    except OSError as error:
        failure = error
    quick: list[float] = []
    loss = None
    if failure is None or isinstance(failure, TimeoutError):
        with suppress(OSError):
            quick, loss = series(_COUNTED, _COUNTING_INTERVAL)
    if failure and loss:  # TCP stalled
        failure, trips = None, quick if udp else [*(trips or quick), _PING_PATIENCE]
    if failure or not (trips := trips or quick):
        why = (failure.strerror or str(failure)) if failure else f"no answer on UDP port {port + 1}"
        return {"p50_ms": None, "max_ms": None, "loss": None, "failure": why}
    loss = loss if loss or retransmitted is None else retransmitted  # a firewall may pass only TCP
    return {
        "p50_ms": round(statistics.median(trips) * 1e3, 2),
        "max_ms": round(max(trips) * 1e3, 2),
        "loss": None if loss is None else round(loss, 4),
        "failure": None,
    }


def _numeric(address: str) -> str:
    return address if ":" in address else socket.gethostbyname(address)


def _ping_over_tcp(address: str, port: int, duration: float, trips: list[float]) -> float | None:
    """Adds to `trips`. Returns the loss that the retransmissions imply, where the system counts them."""
    with socket.create_connection((address, port), _PING_PATIENCE) as line, line.makefile("rb") as echoes:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        end = time.monotonic() + duration
        while not trips or time.monotonic() < end:
            time.sleep(_PING_INTERVAL)
            sent = time.monotonic()
            line.sendall(_PING)
            if echoes.read(len(_PING)) != _PING:
                raise ConnectionError("something else answers there")
            trips.append(time.monotonic() - sent)
        if sys.platform != "linux":
            return None
        info = line.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TOTAL_RETRANSMISSIONS.size)
    # One retransmission may be the timer's impatience. Each other is a packet lost one way or the other.
    again = max(_TOTAL_RETRANSMISSIONS.unpack(info)[0] - 1, 0)
    return float(1 - (len(trips) / (len(trips) + again)) ** 0.5)


def _serve(server: socket.socket) -> None:
    while True:
        threading.Thread(target=_echo, args=(server.accept()[0],), daemon=True).start()


def _echo(line: socket.socket) -> None:
    with line, suppress(OSError):
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        while data := line.recv(len(_PING)):
            line.sendall(data)
