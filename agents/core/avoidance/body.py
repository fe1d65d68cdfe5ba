"""Where a follower's own body is, from its measurements."""

import math
from typing import Final

from coopreg.agents.core.avoidance.vectors import ZERO, Vec, along, minus, norm

_MEMORY: Final = 0.5  # seconds of samples to which a straight line is fitted
_SMOOTHING: Final = (
    0.1  # seconds over which the tracking error is averaged, so that noise is not taken for it
)
_FADING: Final = (
    3.0  # seconds in which the largest error is forgotten: a stop errs as the start before it did
)


class Body:
    """An alpha-beta filter, and the tracking error. `time` is NaN until the first sample."""

    def __init__(self) -> None:
        self.time = math.nan
        self.measured = self.position = self.velocity = ZERO
        self.error = ZERO  # the body less the centre that it should be at, smoothed
        self.margin = 0.0  # the largest of that lately
        self._count, self._dt = 0, 0.0

    def measure(self, time: float, y: Vec) -> None:
        dt, self.time, self.measured = time - self.time, time, y
        if not 0 < dt < 2 * _MEMORY:
            self.position, self.velocity, self._count, self._dt = y, ZERO, 1, 0.0
            return
        self._count, self._dt = min(self._count + 1, max(round(_MEMORY / dt), 2)), dt
        k = self._count
        expected = along(self.position, dt, self.velocity)
        surprise = minus(y, expected)
        self.position = along(expected, 2 * (2 * k - 1) / (k * (k + 1)), surprise)
        self.velocity = along(self.velocity, 6 / (k * (k + 1) * dt), surprise)

    def compare(self, centre: Vec) -> None:
        """Once for each sample."""
        dt, self._dt = self._dt, 0.0
        self.error = along(
            self.error, dt / (dt + _SMOOTHING), minus(minus(self.measured, centre), self.error)
        )
        self.margin = max(norm(self.error), self.margin * _FADING / (_FADING + dt))

    def recentre(self) -> None:
        """The centre is now the body's own position."""
        self.error, self.margin = ZERO, norm(minus(self.measured, self.position))
