"""The places channel over UDP: each letter is one sealed datagram, with no session to keep up.

    bytes 0-7     a digest of the sender's name, to say whose key opens it
    bytes 8-15    drawn when the sender's process starts, so that no nonce repeats
    bytes 16-23   as in `datagram`

A letter is dated, so a copy of it is only old news, which the channel drops.
"""

import zlib
from contextlib import suppress
from typing import Final

from coopreg.runtime.network.resolver import Address
from coopreg.runtime.network.udp.datagram import HALF, HEADER, LETTER, Refused, new_half, split
from coopreg.runtime.network.udp.seal import Seal
from coopreg.runtime.network.udp.sockets import Place, Sockets

_UNANSWERED: Final = 20  # letters, after which a name is looked up again


class _Addressee:
    def __init__(self, name: str, seal: Seal, address: Address, port: int) -> None:
        self.name, self.seal, self.address, self.port = name, seal, address, port
        self.numeric: str | None = None
        self.place: Place = ()
        self.unanswered = 0


class Letters:
    """It belongs to the tick."""

    def __init__(self, name: str, sockets: Sockets) -> None:
        self._sockets, self._prefix = sockets, _digest(name) + new_half()
        self._by_name: dict[str, _Addressee] = {}
        self._by_digest: dict[bytes, _Addressee] = {}

    def add(self, name: str, seal: Seal, address: Address, port: int) -> None:
        self._by_name[name] = self._by_digest[_digest(name)] = _Addressee(name, seal, address, port)

    def send(self, name: str, letter: bytes) -> None:
        """What cannot be sent now is lost, as it might be on the way."""
        to = self._by_name[name]
        to.unanswered += 1
        if to.unanswered % _UNANSWERED == 0:
            to.address.refresh()
        if (numeric := to.address.numeric) is None or len(parts := split(LETTER, letter)) != 1:
            return
        header = self._prefix + parts[0][0]
        with suppress(OSError):
            if numeric != to.numeric:
                to.place, to.numeric = self._sockets.place(numeric, to.port), numeric
            self._sockets.towards(to.place).service.sendto(header + to.seal.close(letter, header), to.place)

    def open(self, datagram: bytes) -> tuple[str, bytes]:
        """Its sender, and the letter. Raises Refused."""
        sender = self._by_digest.get(datagram[:HALF])
        if sender is None or (letter := sender.seal.open(datagram[HEADER:], datagram[:HEADER])) is None:
            raise Refused
        sender.unanswered = 0
        return sender.name, letter


def _digest(name: str) -> bytes:
    """Two CRCs, since hashlib would cost every agent OpenSSL's memory."""
    return zlib.crc32(name.encode()).to_bytes(4) + zlib.crc32(name.encode()[::-1]).to_bytes(4)
