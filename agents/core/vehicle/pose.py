"""From a vehicle's measurements to its poses."""

import cmath
import math
from typing import NamedTuple

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig

_SLOWEST_SENSOR = 0.25  # seconds for which a driver may repeat a pose, for want of a newer one


class Pose(NamedTuple):
    time: float
    place: complex
    heading: float  # rad, on any turn
    held: bool  # it repeats the last one, and says nothing new

    def at_axle(self, lever: complex) -> "Pose":
        return self._replace(place=self.place - lever * cmath.rect(1, self.heading)) if lever else self


class PoseReader:
    """`wrap.y3` gives the full turn of a heading that is not in radians."""

    def __init__(self, config: FollowerConfig) -> None:
        self._to_radians = math.tau / config.wrap.get("y3", math.tau)
        self._last: list[float] = []
        self._changed = -math.inf

    def read(self, sample: Measurement) -> Pose:
        x, y, heading = sample.y
        if not (repeats := sample.y == self._last):
            self._last, self._changed = sample.y, sample.time
        held = repeats and sample.time - self._changed < _SLOWEST_SENSOR
        return Pose(sample.time, complex(x, y), heading * self._to_radians, held)
