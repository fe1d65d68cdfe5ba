"""The log on disk: a run of chunks, each of which can be found, checked and read without the others.

marker (8 bytes) | payload length | CRC-32 of the payload | CRC-32 of the 16 bytes so far | msgpack payload
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec

FORMAT = 1
MARKER = b"\x89coopreg"
_FRONT = struct.Struct("<8sII")
_FRONT_SIZE = _FRONT.size + 4


class Rows(msgspec.Struct, array_like=True):
    """Little-endian float64 rows. A column of width 0 is one number; a wider one is a vector."""

    columns: list[tuple[str, Annotated[int, msgspec.Meta(ge=0, le=4096)]]]
    data: memoryview


class Chunk(msgspec.Struct, omit_defaults=True):
    format: int
    life: int  # tells apart the processes that appended to one file
    number: int  # counts a life's chunks, so that a missing one shows
    header: dict[str, Any] | None = None
    tables: dict[str, Rows] = {}
    events: list[dict[str, Any]] = []
    # Only in the chunks that open a later part of a rotated log: the earlier events that still hold.
    # Such a chunk repeats the number of the one before it.
    carried: list[dict[str, Any]] | None = None


def frame(chunk: Chunk) -> bytes:
    payload = msgspec.msgpack.encode(chunk)
    front = _FRONT.pack(MARKER, len(payload), zlib.crc32(payload))
    return front + zlib.crc32(front).to_bytes(4, "little") + payload


def unframe(framed: bytes) -> Chunk:
    """The inverse of `frame`, for bytes that are known to be intact."""
    return msgspec.msgpack.decode(memoryview(framed)[_FRONT_SIZE:], type=Chunk)


def payloads(data: bytes) -> Iterator[tuple[int, int, memoryview]]:
    """The start, end and payload of each intact chunk."""
    view, start = memoryview(data), data.find(MARKER)
    while 0 <= start <= len(data) - _FRONT_SIZE:
        front, resume = view[start : start + _FRONT.size], start + 1
        if zlib.crc32(front) == int.from_bytes(view[start + _FRONT.size : start + _FRONT_SIZE], "little"):
            _, length, checksum = _FRONT.unpack(front)
            end = start + _FRONT_SIZE + length
            if end <= len(data) and zlib.crc32(view[start + _FRONT_SIZE : end]) == checksum:
                yield start, end, view[start + _FRONT_SIZE : end]
                resume = end
        start = data.find(MARKER, resume)
