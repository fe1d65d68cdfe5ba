"""The newest rows of some numbers. They are packed, since kept lists fill the cache and busy the collector."""

import struct
from collections import deque

import numpy as np

from coopreg.agents.core.linear_map import pack
from coopreg.design.arrays import Array


class RecentRows:
    """The rows are of one width. One thread may add while others read."""

    def __init__(self, kept: int) -> None:
        self._rows: deque[bytes] = deque(maxlen=kept)
        self._width = 1

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, row: list[float]) -> None:
        self._width = len(row)
        self._rows.append(pack(row))

    def clear(self) -> None:
        self._rows.clear()

    def first_entry(self, age: int = 0) -> float:
        """Of the row that was added so many before the newest."""
        return float(struct.unpack_from("<d", self._rows[-1 - age])[0])

    def newest(self, count: int) -> Array:
        """Up to so many, the oldest first."""
        return np.frombuffer(b"".join(list(self._rows)[-count:]), "<f8").reshape(-1, self._width)
