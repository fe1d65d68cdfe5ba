"""What agents say to each other: msgpack arrays whose first item is the wire version."""

from typing import Annotated, Final, TypeVar

import msgspec

VERSION: Final = 2
LARGEST_FRAME: Final = 64 * 1024

_T = TypeVar("_T")
_Whole = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]
DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class Announcement(msgspec.Struct, array_like=True, gc=False):
    """Some of the coming pieces of the leader's plan. A later era or revision voids all earlier pieces."""

    era: _Whole
    revision: _Whole  # rises each time that an event alters the plan
    pieces: list[
        list[float]
    ]  # each [start, end, *v]: between these times of the leader, v' = S v from this v
    pace: list[float] = []  # the acceleration and the jerk with which to stop where the known pieces end
    clock: list[float] = []  # how the leader's wait and its holds have put off the moves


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


class Versioned(msgspec.Struct, array_like=True):
    """What a message of any version begins with."""

    version: int


encode = msgspec.msgpack.encode


def decode_or_none(frame: bytes | memoryview, kind: type[_T]) -> _T | None:
    try:
        return msgspec.msgpack.decode(frame, type=kind)
    except DECODE_ERRORS:
        return None
