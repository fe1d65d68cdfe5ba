"""Who may connect to an agent's ZeroMQ sockets, and how a client proves who it is."""

import ipaddress
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import zmq
from zmq.utils import z85

from coopreg.runtime.errors import BadInput

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[Socket]"

OPERATOR = "operator"
# Seconds. From dialling to the first message, CURVE takes five round trips, so each may last 2 s.
HANDSHAKE_PATIENCE = 10.0
# libzmq drops a peer that announces a larger frame, before it allocates the memory.
_LARGEST_ACCEPTED = 2**20


@dataclass(frozen=True)
class Peer:
    """Where an agent is reached. It publishes on `port` and takes requests on the next one."""

    address: str
    port: int
    key: str | None = None

    def endpoint(self, requests: bool) -> str:
        """As ZeroMQ writes it."""
        host = f"[{self.address}]" if ":" in self.address else self.address
        return f"tcp://{host}:{self.port + requests}"


@dataclass(frozen=True)
class Identity:
    """With a secret key, connections use CURVE. Without, a name and the fleet's id keep fleets apart."""

    fleet: str
    name: str
    secret: str | None = field(default=None, repr=False)

    def connect(self, context: Context, kind: int, peer: Peer, requests: bool) -> Socket:
        """A `client` socket that dials `peer`, whose address must be numeric."""
        socket = self.client(context, kind, peer)
        socket.connect(peer.endpoint(requests))
        return socket

    def client(self, context: Context, kind: int, peer: Peer) -> Socket:
        """A socket that will prove this identity to `peer`. Raises BadInput if the peer lacks a needed key."""
        socket = _new_socket(context, kind, peer)
        if self.secret is None:
            socket.plain_username, socket.plain_password = self.name.encode(), self.fleet.encode()
        elif peer.key is None:
            raise BadInput(f"the agent at {peer.address}:{peer.port} has no public key. Add its `key`.")
        else:
            socket.curve_serverkey = peer.key.encode()
            socket.curve_secretkey = self.secret.encode()
            socket.curve_publickey = zmq.curve_public(self.secret.encode())
        return socket

    def bind(self, context: Context, kind: int, own: Peer, requests: bool) -> Socket:
        """A socket that listens at `own`, behind the allow-list. Raises BadInput if it cannot."""
        socket = _new_socket(context, kind, own)
        socket.zap_domain = b"requests" if requests else b"eta"
        if self.secret is None:
            socket.plain_server = True
        else:
            socket.curve_server, socket.curve_secretkey = True, self.secret.encode()
        try:
            socket.bind(own.endpoint(requests))
        except zmq.ZMQError as error:
            socket.close()
            raise BadInput(
                f"network.port: cannot listen on {own.endpoint(requests)}: {os.strerror(error.errno or 0)}. "
                "Stop what holds the port, or choose another `port`."
            ) from None
        return socket


class AllowList:
    """The allow-list, as a ZAP handler. The operator and `correspondents` may make requests, but hear no eta."""

    def __init__(self, context: Context, fleet: str, admitted: Mapping[str, str]) -> None:
        self.admitted = dict(admitted)  # name -> public key, empty without CURVE
        self.correspondents: dict[str, str] = {}  # likewise: those who may send letters
        self.refused = 0
        self._fleet = fleet.encode()
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def judge(self) -> None:
        """Answer the one ZAP request that is waiting."""
        version, request, domain, _, _, mechanism, *credentials = self.socket.recv_multipart()
        name = self._identify(mechanism, credentials)
        if name is None or (domain != b"requests" and (name == OPERATOR or name not in self.admitted)):
            self.refused += 1
            self.socket.send_multipart([version, request, b"400", b"not on the allow-list", b"", b""])
        else:
            self.socket.send_multipart([version, request, b"200", b"OK", name.encode(), b""])

    def _identify(self, mechanism: bytes, credentials: list[bytes]) -> str | None:
        allowed = self.correspondents | self.admitted
        if mechanism == b"CURVE":
            key = z85.encode(credentials[0]).decode()
            return next((name for name, known in allowed.items() if known == key), None)
        if mechanism == b"PLAIN" and credentials[1] == self._fleet:
            name = credentials[0].decode(errors="replace")
            return name if name in allowed else None
        return None


def is_loopback(address: str) -> bool:
    """Judged by how it is written. No name is looked up."""
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


def ensure_key(path: Path) -> str:
    """The public half of the key in `path`. A missing one is made, readable by its owner alone."""
    if not path.exists():
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(zmq.curve_keypair()[1] + b"\n")
    return zmq.curve_public(read_secret(path).encode()).decode()


def read_secret(path: Path) -> str:
    """The private key in `path`, as Z85. Raises BadInput if it is unreadable, malformed or exposed."""
    try:
        secret, mode = path.read_bytes().strip(), path.stat().st_mode
        zmq.curve_public(secret)
    except OSError as error:
        raise BadInput(f"the key {path} cannot be read: {error.strerror}. Copy it there again.") from None
    except (ValueError, zmq.ZMQError):
        raise BadInput(f"{path} is not a CURVE key. Copy it there again.") from None
    if mode & 0o007:
        raise BadInput(f"any user can read the key {path}. Run: chmod 600 {path}")
    return secret.decode()


def _new_socket(context: Context, kind: int, peer: Peer) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = ":" in peer.address
    socket.maxmsgsize = _LARGEST_ACCEPTED
    socket.handshake_ivl = round(HANDSHAKE_PATIENCE * 1000)
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 2
    socket.tcp_maxrt = 10_000
    return socket
