"""From a neighbour's frame to a message that can be used, or to the reason why not."""

from math import isfinite
from typing import Final

import msgspec

from coopreg.runtime.network.wire import (
    DECODE_ERRORS,
    LARGEST_FRAME,
    VERSION,
    Message,
    Versioned,
    decode_or_none,
)


class Rejected(ValueError):
    """A frame that must not be used. The argument is the name of the counter that it goes to."""


_decode_message: Final = msgspec.msgpack.Decoder(Message).decode


def decode(frame: bytes, fleet: str, sender: str, order: int) -> Message:
    """The message that `sender` of `fleet` wrote, with `order` entries in eta. Raises only Rejected."""
    if len(frame) > LARGEST_FRAME:
        raise Rejected("oversized")
    try:
        message: Message = _decode_message(frame)
    except DECODE_ERRORS:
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
        total += _sum(estimate.eta) + estimate.time + estimate.leader_time + estimate.quiet
        total += _sum(estimate.output) + _sum(estimate.model)
        if estimate.plan is not None:
            if any(len(piece) != order + 2 for piece in estimate.plan.pieces):
                raise Rejected("size")
            total += (
                sum(map(sum, estimate.plan.pieces)) + _sum(estimate.plan.pace) + _sum(estimate.plan.clock)
            )
    if not isfinite(total):
        raise Rejected("non_finite")
    return message


def version_of(frame: bytes) -> int | None:
    """The wire version of a message of any version, or None if the frame is no message."""
    head = decode_or_none(frame, Versioned)
    return None if head is None else head.version


def version_trouble(sender: str, frame: bytes) -> str | None:
    """What to tell the operator if this frame is of another wire version."""
    if (theirs := version_of(frame)) in (None, VERSION):
        return None
    return (
        f"{sender} speaks wire version {theirs} and this agent version {VERSION}, so it cannot be heard. "
        "Install the same release of coopreg for every agent."
    )


def _sum(values: list[float]) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
