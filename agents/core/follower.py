"""A follower's logic. It does no I/O and reads no clock.

Time, messages and a measurement go in; an input and an estimate come out. The real-time process, the
simulator and replay all run this one class.
"""

import math

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.avoidance.avoidance import Avoidance
from coopreg.agents.core.avoidance.place import Sighting
from coopreg.agents.core.controllers.choice import make_controller
from coopreg.agents.core.controllers.users import UsersClass
from coopreg.agents.core.guidance import Guidance
from coopreg.agents.core.joints import SetpointFilter
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.linear_map import total
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.safety import SafetyGuard
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.core.steering.stay import Stay
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.gains import Gains
from coopreg.runtime.network.link import Heard


class Follower:
    """`gains` are saved ones, `trip` is the reason for a trip that outlived a restart, and `own` the user's class."""

    def __init__(
        self,
        config: FollowerConfig,
        gains: Gains | None = None,
        trip: str | None = None,
        own: UsersClass | None = None,
    ) -> None:
        self.config = config
        self.state, self.reason = State.WAITING, ""
        self.warnings: list[str] = []  # for the driver to take and log
        self.guidance = Guidance(config, gains)
        self.controller = make_controller(config, gains, own, self.warnings)
        self._stay = Stay(self.controller)
        self.filters: list[SetpointFilter] = [self._stay]
        self.avoidance = None if config.avoid is None else Avoidance(config, config.avoid, self.warnings)
        if self.avoidance is not None:
            self.filters.append(self.avoidance)
        self.guard = SafetyGuard(config, trip)
        self.target = self._no_target = [math.nan] * config.axes  # what it aims at, after the filters
        self.refusal: str | None = None  # why the leader's model could not be learned
        self._own = State.WAITING  # its controller's state
        self._halt: str | None = None
        self._away = False  # cut off with "stay", and not yet locked to the leader again
        self._interrupted = True  # the controller is to be reset before its next update
        self._sampled = math.nan

    @property
    def lasting(self) -> bool:
        """Whether it has tripped or was refused, so that only the operator can release it."""
        return self.guard.trip is not None or self.refusal is not None or self._own is State.SAFE

    def obey(self, command: Command) -> None:
        """Take a command, before the next `step`."""
        match command:
            case commands.Refused() if self.guidance.observer is None:
                self.refusal = command.reason
            case commands.Announced():
                self._stay.waiting = command.waiting
            case commands.Trip():
                self.guard.trip = self.guard.trip or command.reason
            case commands.Clear():
                self.guard.trip = self.refusal = None
            case commands.Halt():
                self._halt = command.reason
            case commands.Contact() if self.avoidance is not None:
                self.avoidance.contact(command)
        self.guidance.obey(command)
        self.controller.obey(command)

    def sight(self, sightings: list[Sighting]) -> None:
        """Take the newest places of other followers, before the next `step`."""
        if self.avoidance is not None:
            for sighting in sightings:
                self.avoidance.take(sighting)

    def step(
        self, now: float, heard: dict[str, Heard], sample: Measurement | None, fault: str | None
    ) -> list[float]:
        """One tick. `fault` says why the plant could not be read or driven. Returns the input to apply."""
        guard = self.guard
        sample = self.guidance.unwrap(sample)
        setpoint = self.guidance.step(now, heard, sample)
        guard.inspect(now, sample, fault)
        engaged = self._update_state(now)
        if self.avoidance is not None:
            self._observe(self.avoidance, now, sample if guard.sound else None, engaged)
        if not (engaged and guard.sound) or sample is None or setpoint is None:
            return self._stand_by(sample if guard.sound else None, setpoint)
        if sample.time == self._sampled:
            return guard.applied
        self._sampled = sample.time
        for stage in self.filters:
            setpoint = stage.apply(now, setpoint, sample, guard.applied)
        self.target = setpoint.target()
        return self._control(now, sample, setpoint)

    def _observe(self, avoidance: Avoidance, now: float, sample: Measurement | None, engaged: bool) -> None:
        """The others need its place in every state."""
        observer = self.guidance.observer
        quiet = math.inf if observer is None else now - observer.news_at
        avoidance.staying = self._stay.active
        avoidance.observe(now, sample, self.state, self._own, engaged, quiet)
        if self.state is State.REGULATING and not self.reason:
            self.reason = avoidance.reason

    def _control(self, now: float, sample: Measurement, setpoint: Setpoint) -> list[float]:
        controller, guard = self.controller, self.guard
        before = guard.applied
        if self._interrupted:
            self._interrupted = False
            controller.reset(sample, setpoint, before)
        wanted = controller.update(now, sample, setpoint, before)
        if math.isfinite(total(wanted)):
            guard.trip = controller.review(guard.limit(wanted))
        else:
            guard.trip = "the computed input was not finite"
        if guard.trip is None:
            return guard.applied
        guard.applied = before
        return guard.retreat(at_once=False)

    def _stand_by(self, sample: Measurement | None, setpoint: Setpoint | None) -> list[float]:
        self.controller.standby(sample, setpoint, self.guard.applied)
        for stage in self.filters:
            stage.reset()
        self.target = self._no_target if setpoint is None else setpoint.target()
        self._interrupted = True
        if sample is not None and setpoint is not None:
            self._sampled = sample.time
        return self.guard.retreat(at_once=self.state is State.STOPPED)

    def _update_state(self, now: float) -> bool:
        """Returns whether the controller drives the plant in this tick."""
        own, why = self.controller.status()
        self._own = own
        state, self.reason = self._hindrance(own, why) or self._situation(now, own, why)
        staying = self._away and self._hindrance(own, why) is None
        self._stay.active = staying and own is State.REGULATING
        if state is not self.state:
            self.state = state
            self.guidance.enter(state)
            self._interrupted |= state is State.REGULATING
        return self.controller.engage(state, staying)

    def _hindrance(self, own: State, why: str) -> tuple[State, str] | None:
        """What rules out any closed loop, given the controller's `own` status. The first line that applies wins."""
        guard = self.guard
        if self._halt is not None:
            return State.STOPPED, self._halt
        if guard.trip is not None:
            return State.SAFE, f"tripped: {guard.trip}. Release it with `coopreg stop --clear`."
        if self.refusal is not None or own is State.SAFE:
            return State.SAFE, self.refusal or why
        if guard.fault is not None:
            return State.SAFE if guard.proven else State.WAITING, guard.fault
        return None

    def _situation(self, now: float, own: State, why: str) -> tuple[State, str]:
        """The state of a sound follower follows from its news of the leader."""
        observer = self.guidance.observer
        if observer is None or observer.eta is None:
            return State.WAITING, "no news of the leader yet"
        if now - observer.news_at > observer.coast:
            self._away = self.config.limits.cut_off == "stay"
            staying = "; staying where it is" * (self._away and own is State.REGULATING)
            return State.SAFE, f"cut off: no news of the leader for {observer.coast:g} s{staying}"
        if not observer.locked:
            return State.SYNCHRONISING, ""
        self._away = False
        return own, why
