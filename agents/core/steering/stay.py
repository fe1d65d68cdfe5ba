"""`cut_off = "stay"`, as a setpoint filter."""

from coopreg.agents.core.joints import Controller, SetpointFilter
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint


class Stay(SetpointFilter):
    """While it is `active`, the target rests where the controller chose at the first sample."""

    def __init__(self, controller: Controller) -> None:
        self.active = False
        self._controller = controller
        self._place: list[float] | None = None

    def reset(self) -> None:
        self._place = None

    def apply(self, now: float, setpoint: Setpoint, sample: Measurement, applied: list[float]) -> Setpoint:
        if not self.active:
            self._place = None
            return setpoint
        if self._place is None:
            self._place = self._controller.resting_place(sample, setpoint, applied)
        return setpoint.resting_at(self._place)
