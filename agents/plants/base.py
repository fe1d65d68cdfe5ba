"""The one interface between a follower and its plant."""

from abc import ABC, abstractmethod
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


class AsynchronousPlant(ABC):
    """A `Plant` whose `write` only sends an input on its way, so that its return proves nothing."""

    holds: list[float] | None = None  # the input that is known to act; None while another may
    written = False  # an input has arrived
    untouched = True  # no input has left this process

    @abstractmethod
    def flush(self, patience: float) -> None:
        """Block until the last input has arrived. Raises PlantFault after about so many seconds."""


class Miswired(PlantFault):
    """The driver and the `plant` table disagree, so waiting will not help."""
