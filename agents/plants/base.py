"""The one interface between a follower and its plant."""

from typing import Protocol

from coopreg.agents.core.measurement import Measurement


class PlantFault(Exception):
    """The plant cannot be read or driven just now. The message tells the operator why."""


class Plant(Protocol):
    """Called from the tick, so no method may block or print. `now` is the follower's clock, in seconds."""

    def read(self, now: float) -> Measurement | None:
        """The newest sample, or None before the first. The follower judges whether it is stale."""

    def write(self, u: list[float]) -> None:
        """Apply u until the next call."""

    def close(self) -> None:
        """Release the device. The safe input has been written just before."""


class Miswired(PlantFault):
    """The driver and the `plant` table disagree, so waiting will not help."""
