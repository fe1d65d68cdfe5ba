"""What a follower is told of its plant."""


class Measurement:
    """One sample. Plain floats, because a tick passes them on with little arithmetic."""

    __slots__ = ("time", "x", "y")

    def __init__(self, time: float, x: list[float], y: list[float]) -> None:
        self.time = time  # when it was taken, on the follower's clock, so unchanged until a newer sample
        self.x, self.y = x, y

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measurement) and (self.time, self.x, self.y) == (
            other.time,
            other.x,
            other.y,
        )

    def __repr__(self) -> str:
        return f"Measurement({self.time}, {self.x}, {self.y})"
