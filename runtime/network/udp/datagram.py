"""What travels over UDP, and the session that makes a copy of it worthless.

A datagram is a header of 24 bytes, then a body. With keys, the body is in libsodium's `crypto_box`
between the two agents' CURVE keys, and the header is the box's nonce, so neither can be altered.

    bytes 0-7     the listener's half of the session, drawn when it starts to listen
    bytes 8-15    the sender's half, drawn for each session
    byte  16      the kind
    bytes 17-22   a count, which rises with each message of a process
    byte  23      the number of this part of the message, plus 128 if more follow

Each end thus has a random number of its own in every header. So no nonce repeats, and nothing that was
sent before either end restarted belongs to the present session. Within it, the count must rise.
"""

import itertools
import os
import zlib
from collections import deque
from typing import Final

from coopreg.runtime.network.limits import LARGEST_PART, packets_for
from coopreg.runtime.network.udp.seal import Seal

HALF: Final = 8
SESSION: Final = 16
KIND: Final = 16
HEADER: Final = 24
LARGEST_DATAGRAM: Final = 2048
_MORE = 128
_REMEMBERED: Final = 64  # messages of each kind: one that comes later than that is taken for a copy

# From listener to sender, and from sender to listener.
CALL, SUBSCRIBE, REQUEST = 1, 2, 3
WELCOME, REPLY = 4, 6
FRAME: Final = 5
LETTER: Final = 7  # outside any session

_counts: Final = itertools.count(1)


def new_half() -> bytes:
    """One end's share of a session's identity."""
    return os.urandom(HALF)


def name_tag(name: str) -> bytes:
    """Four bytes that save trying every key. They prove nothing."""
    return zlib.crc32(name.encode()).to_bytes(4)


def split(kind: int, message: bytes) -> list[tuple[bytes, bytes]]:
    """Each part as its header after the session, and its body. A message beyond 128 parts gets none."""
    number = kind << 56 | next(_counts) << 8
    if len(message) <= LARGEST_PART:
        return [(number.to_bytes(8), message)]
    count = packets_for(len(message))
    return [
        (
            (number | part | _MORE * (part < count - 1)).to_bytes(8),
            message[part * LARGEST_PART : (part + 1) * LARGEST_PART],
        )
        for part in range(count if count <= _MORE else 0)
    ]


class Refused(Exception):
    """A datagram is not of this session, is forged, or is a copy of one that was taken."""


class Overtaken(Refused):
    """A genuine datagram has come after a newer one. `message` is what it holds, if that is whole."""

    def __init__(self, message: bytes | None) -> None:
        super().__init__()
        self.message = message


class Session:
    """One end's view of a link. Each kind of datagram is taken by one thread only."""

    def __init__(self, identity: bytes, seal: Seal) -> None:
        self.identity, self.seal = identity, seal
        self._newest: dict[int, bytes] = {}  # by kind: the header, less its part, of the last whole message
        self._taken: dict[int, deque[bytes]] = {}  # and of those before it
        self._gathering: dict[int, tuple[bytes, dict[int, bytes]]] = {}

    def pack(self, kind: int, message: bytes) -> list[bytes]:
        """The datagrams that carry `message`."""
        return [self.wrap(tail, body) for tail, body in split(kind, message)]

    def wrap(self, tail: bytes, body: bytes) -> bytes:
        """The datagram for one part from `split`."""
        header = self.identity + tail
        return header + self.seal.close(body, header)

    def take(self, kind: int, datagram: bytes) -> bytes | None:
        """The message of this kind that the datagram completes, if it does. Raises Refused."""
        header, which = datagram[:HEADER], datagram[: HEADER - 1]
        if len(header) < HEADER or header[KIND] != kind or not header.startswith(self.identity):
            raise Refused
        if (message := self.seal.open(datagram[HEADER:], header)) is None:
            raise Refused
        if (taken := self._taken.get(kind)) is None:
            taken = self._taken[kind] = deque(maxlen=_REMEMBERED)
        if which <= self._newest.get(kind, b""):
            if which in taken or (len(taken) == _REMEMBERED and which < taken[0]):
                raise Refused
            if header[-1]:
                raise Overtaken(None)
            taken.append(which)
            raise Overtaken(message)
        if header[-1]:
            message = self._gather(kind, which, header[-1], message)
        if message is not None:
            self._newest[kind] = which
            taken.append(which)
        return message

    def _gather(self, kind: int, which: bytes, part: int, body: bytes) -> bytes | None:
        """Parts may come in any order. A newer message puts an end to one that is still incomplete."""
        current, parts = self._gathering.get(kind, (b"", {}))
        if which > current:
            parts = {}
            self._gathering[kind] = which, parts
        elif which < current:
            raise Overtaken(None)
        elif part in parts:
            raise Refused
        parts[part] = body
        order = [*range(_MORE, _MORE + len(parts) - 1), len(parts) - 1]
        return b"".join(map(parts.__getitem__, order)) if parts.keys() == {*order} else None
