"""The setpoint filter that keeps a follower in one place: when it is cut off, and while the leader waits."""

from coopreg.agents.core.joints import Controller, SetpointFilter
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint


class Stay(SetpointFilter):
    """While it is `active`, the target rests where the controller chose at the first sample.

    While it is `waiting`, the target rests where the plant was found, so nobody drives into one who still learns.
    """

    def __init__(self, controller: Controller) -> None:
        self.active = self.waiting = False
        self._controller = controller
        self._place: list[float] | None = None
        self._home: list[float] | None = None

    def reset(self) -> None:
        self._place = None

    def apply(self, now: float, setpoint: Setpoint, sample: Measurement, applied: list[float]) -> Setpoint:
        if self.active:
            if self._place is None:
                self._place = self._controller.resting_place(sample, setpoint, applied)
            return setpoint.resting_at(self._place)
        self._place = None
        if not self.waiting:
            return setpoint
        if self._home is None:
            self._home = sample.y[: len(setpoint.target())]
        return setpoint.resting_at(self._home)
