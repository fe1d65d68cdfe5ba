"""What keeps a datagram's body private and unaltered: libsodium's `crypto_box`, which PyNaCl brings."""

from importlib import import_module
from typing import Any, Final

from zmq.utils import z85

from coopreg.runtime.errors import BadInput

_NONCE: Final = 24
_LONGEST: Final = 2048  # bytes of a text, which is more than any datagram holds
# The zeros that `crypto_box` takes before a plain text, and before a sealed one.
_BEFORE_PLAIN: Final = bytes(32)
_BEFORE_SEALED: Final = bytes(16)


class Seal:
    """That of a fleet without keys, which hides nothing."""

    def close(self, body: bytes, nonce: bytes) -> bytes:
        return body

    def open(self, sealed: bytes, nonce: bytes) -> bytes | None:
        """The body, or None for a forgery."""
        return sealed


class _Box(Seal):
    """Between one pair of agents. It calls PyNaCl's C binding, whose Python wrappers cost a tenth of a tick."""

    def __init__(self, shared: bytes) -> None:
        sodium: Any = import_module("nacl._sodium")
        self._key, self._ffi = shared, sodium.ffi
        self._close, self._open = sodium.lib.crypto_box_afternm, sodium.lib.crypto_box_open_afternm
        self._spare: list[Any] = []  # a buffer and a view of it, for each thread that has been here at once

    def close(self, body: bytes, nonce: bytes) -> bytes:
        if (sealed := self._through(self._close, _BEFORE_PLAIN + body, nonce, len(_BEFORE_SEALED))) is None:
            raise ValueError(f"cannot seal {len(body)} bytes with a nonce of {len(nonce)}")
        return sealed

    def open(self, sealed: bytes, nonce: bytes) -> bytes | None:
        return self._through(self._open, _BEFORE_SEALED + sealed, nonce, len(_BEFORE_PLAIN))

    def _through(self, function: Any, text: bytes, nonce: bytes, zeros: int) -> bytes | None:
        if len(nonce) != _NONCE or len(text) > _LONGEST:
            return None
        try:
            spare = self._spare.pop()
        except IndexError:
            spare = (buffer := self._ffi.new("unsigned char[]", _LONGEST)), self._ffi.buffer(buffer)
        failed = function(spare[0], text, len(text), nonce, self._key)
        result: bytes | None = None if failed else spare[1][zeros : len(text)]
        self._spare.append(spare)
        return result


def seal_between(secret: str | None, public: str | None, whose: str) -> Seal:
    """From our key and the other's, in Z85. Without ours, nothing is sealed. Raises BadInput for a bad key."""
    if secret is None:
        return Seal()
    from nacl import bindings  # a fleet without keys need not load libsodium

    try:
        shared = bindings.crypto_box_beforenm(z85.decode(public or ""), z85.decode(secret))
    except Exception:  # z85 raises whatever it stumbles on
        raise BadInput(f"the key of {whose} is not a CURVE key. Give its 40-character public key.") from None
    return _Box(shared)
