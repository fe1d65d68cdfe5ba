"""The joints of the tick:

reference source -> observer -> setpoint -> filters -> controller -> guard -> plant

Nothing that is plugged in here does I/O or reads a clock. `now` is the follower's clock, in seconds, and
`applied` the last input that the plant was given, after the limits.
"""

import math
from abc import abstractmethod
from typing import NamedTuple, Protocol

from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.core.steering.curve import Pace
from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.settings.plant_specs import Move


class Course(NamedTuple):
    """What the followers are told. Where the moves end at `until`, each follower stops by itself, at this `pace`."""

    moves: list[Move]
    pace: Pace
    until: float = math.inf


class ReferenceSource(Protocol):
    """Where the leader's v comes from. `t` is in seconds since the leader's start."""

    @abstractmethod
    def revise(self, t: float, clock: PlanClock) -> Course | None:
        """Once a tick: take in whatever is new. Returns the course if it has changed, and at the first call."""

    @abstractmethod
    def at(self, t: float) -> list[float] | None:
        """v(t), or None if it is not known yet."""


class SetpointFilter(Protocol):
    """Changes what the controller aims at. It sees each new sample for as long as the controller drives."""

    def reset(self) -> None:
        """The controller has had no say for a while, so the plant may be anywhere."""
        return

    @abstractmethod
    def apply(self, now: float, setpoint: Setpoint, sample: Measurement, applied: list[float]) -> Setpoint:
        """The setpoint to pass on."""


class Controller(Protocol):
    """Chooses the input. Only `update` is needed: the other methods suit a controller that has nothing to learn."""

    def obey(self, command: Command) -> None:
        """Take a command, between two ticks."""
        return

    def status(self) -> tuple[State, str]:
        """Asked once a tick: the follower's state, and its reason, if nothing else is amiss."""
        return State.REGULATING, ""

    def engage(self, state: State, staying: bool) -> bool:
        """Asked once a tick: whether it drives the plant in this state. If not, the safe action does."""
        return state is State.REGULATING or staying

    def standby(self, sample: Measurement | None, setpoint: Setpoint | None, applied: list[float]) -> None:
        """A tick in which it does not drive. `sample` is None if the measurement cannot be used."""
        return

    def reset(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> None:
        """Before the first `update`, and before the first after each interruption."""
        return

    @abstractmethod
    def update(
        self, now: float, sample: Measurement, setpoint: Setpoint, applied: list[float]
    ) -> list[float]:
        """The input for a new sample, before the limits."""

    def review(self, applied: list[float]) -> str | None:
        """After each `update`, with what the limits have left of it. A reason trips the follower instead."""
        return None

    def test_ratio(self) -> float:
        """For the log: how near its monitor is to suspecting a fault, at 1. NaN if nothing watches the plant."""
        return math.nan

    def resting_place(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> list[float]:
        """The output at which to stay when the follower is cut off."""
        return sample.y[: len(setpoint.target())]
