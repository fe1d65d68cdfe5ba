"""What agents say to each other: msgpack arrays whose first item is the wire version."""

from math import isfinite
from typing import Annotated, TypeVar

import msgspec

VERSION = 2
LARGEST_FRAME = 64 * 1024

_T = TypeVar("_T")
_Whole = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]
_DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Rejected(ValueError):
    """A frame that must not be used. The argument is the name of the counter that it goes to."""


class Announcement(msgspec.Struct, array_like=True, gc=False):
    """Some of the coming pieces of the leader's plan. A later era or revision voids all earlier pieces."""

    era: _Whole
    revision: _Whole  # rises each time that an event alters the plan
    pieces: list[
        list[float]
    ]  # each [start, end, *v]: between these times of the leader, v' = S v from this v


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
    plan: Announcement | None = None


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
        raise Rejected("malformed" if version_of(frame) in (None, VERSION) else "version") from None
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
        if estimate.plan is not None:
            if any(len(piece) != order + 2 for piece in estimate.plan.pieces):
                raise Rejected("size")
            total += sum(map(sum, estimate.plan.pieces))
    if not isfinite(total):
        raise Rejected("non_finite")
    return message


def version_of(frame: bytes) -> int | None:
    """The wire version of a message of any version, or None if the frame is no message."""
    head = decode_or_none(frame, _Versioned)
    return None if head is None else head.version


def version_trouble(sender: str, frame: bytes) -> str | None:
    """What to tell the operator if this frame is of another wire version."""
    if (theirs := version_of(frame)) in (None, VERSION):
        return None
    return (
        f"{sender} speaks wire version {theirs} and this agent version {VERSION}, so it cannot be heard. "
        "Install the same release of coopreg for every agent."
    )


def decode_or_none(frame: bytes | memoryview, kind: type[_T]) -> _T | None:
    try:
        return msgspec.msgpack.decode(frame, type=kind)
    except _DECODE_ERRORS:
        return None
