"""What agents say to each other: msgpack arrays whose first item is the wire version."""

from math import isfinite
from typing import Annotated, TypeVar

import msgspec

VERSION = 1
LARGEST_FRAME = 64 * 1024

_T = TypeVar("_T")
_Whole = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]
_DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Rejected(ValueError):
    """A frame that must not be used. The argument is the name of the counter that it goes to."""


class Estimate(msgspec.Struct, array_like=True, gc=False):
    """An agent's view of the leader at the instant of its message."""

    eta: list[float]
    time: float  # seconds since the leader's start
    era: _Whole  # rises each time the leader's process starts
    leader_time: float  # `time` of the newest leader message behind this one
    quiet: float  # seconds for which no newer leader message has come through
    locked: bool
    output: list[float] = []  # of a leader whose model the followers must learn
    model: list[float] = []  # that model once learned: the rows of S, then of the output map


class Message(msgspec.Struct, array_like=True, gc=False):
    version: int
    fleet: str
    sender: str
    clock: int  # the identity of the clock that `stamp` was read from
    sequence: _Whole
    stamp: float
    wall: float | None  # the system clock at `stamp`, in fleets that trust it
    estimate: Estimate | None  # None is "none yet"


class TimeRequest(msgspec.Struct, array_like=True, tag="time"):
    nonce: int


class TimeReply(msgspec.Struct, array_like=True):
    nonce: int
    clock: int
    time: float


class _Versioned(msgspec.Struct, array_like=True):
    version: int


encode = msgspec.msgpack.encode
_decode_message = msgspec.msgpack.Decoder(Message).decode


def decode(frame: bytes, fleet: str, sender: str, order: int) -> Message:
    """The message that `sender` of `fleet` wrote, with `order` entries in eta. Raises only Rejected."""
    if len(frame) > LARGEST_FRAME:
        raise Rejected("oversized")
    try:
        message = _decode_message(frame)
    except _DECODE_ERRORS:
        head = decode_or_none(frame, _Versioned)
        raise Rejected("version" if head and head.version != VERSION else "malformed") from None
    if message.version != VERSION:
        raise Rejected("version")
    if message.fleet != fleet:
        raise Rejected("fleet")
    if message.sender != sender:
        raise Rejected("impostor")
    total = message.stamp + (message.wall or 0.0)
    if (estimate := message.estimate) is not None:
        if len(estimate.eta) != order:
            raise Rejected("size")
        total += sum(estimate.eta) + estimate.time + estimate.leader_time + estimate.quiet
        total += sum(estimate.output) + sum(estimate.model)
    if not isfinite(total):
        raise Rejected("non_finite")
    return message


def decode_or_none(frame: bytes | memoryview, kind: type[_T]) -> _T | None:
    try:
        return msgspec.msgpack.decode(frame, type=kind)
    except _DECODE_ERRORS:
        return None
