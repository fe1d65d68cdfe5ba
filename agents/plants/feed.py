"""What the UDP and serial drivers share: from a rig's stamped samples to the newest Measurement."""

import math
from collections.abc import Sequence

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import PlantFault
from coopreg.agents.plants.rig_clock import RigClock

PATIENCE = 0.5  # s of nothing but unusable samples before they count as a fault


class Feed:
    """`newest` raises PlantFault while the rig sends nothing usable, or its clock is far from real time."""

    def __init__(self, states: int) -> None:
        self._states = states
        self._clock = RigClock()
        self._values: Sequence[float] | None = None
        self._measurement: Measurement | None = None
        self._first_rejected: float | None = None
        self._fault: str | None = None

    def add(self, stamp: float, values: Sequence[float], arrival: float) -> None:
        """`values` is x and then y. `stamp` is on the rig's clock and `arrival` on the follower's."""
        if not math.isfinite(stamp):
            self.reject(f"the rig's time stamp is {stamp}. Send its clock, in seconds.", arrival)
        elif self._clock.observe(stamp, arrival):
            self._values, self._first_rejected, self._fault = values, None, None
        else:
            self.reject("the rig's time stamp does not rise. Send its clock first, in seconds.", arrival)

    def reject(self, reason: str, arrival: float) -> None:
        """Note something from the rig that is no sample."""
        if self._first_rejected is None:
            self._first_rejected = arrival
        if self._measurement is None or arrival - self._first_rejected >= PATIENCE:
            self._fault = reason

    def newest(self, now: float) -> Measurement | None:
        values, self._values = self._values, None
        if values is not None:
            self._fault = None
            if (time := self._clock.place(now)) is not None:
                x, y = values[: self._states], values[self._states :]
                self._measurement = Measurement(time, list(x), list(y))
        if self._fault is not None:
            raise PlantFault(self._fault)
        if self._clock.wrong_pace is not None:
            raise PlantFault(
                f"the rig's clock runs at {self._clock.wrong_pace:.4g} times real time. "
                "Stamp samples in seconds, and pace a simulation to the wall clock."
            )
        return self._measurement
