"""What a follower is told of its plant."""

from typing import NamedTuple


class Measurement(NamedTuple):
    """One sample. Plain floats, because a tick passes them on without arithmetic."""

    time: float  # when it was taken, on the follower's clock; unchanged while there is no newer sample
    x: list[float]
    y: list[float]
