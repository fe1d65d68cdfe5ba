"""A follower's logic. It does no I/O and reads no clock.

Time, messages and a measurement go in; an input and an estimate come out. The real-time process, the
simulator and replay all run this one class.
"""

import math

import numpy as np

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.learning import Learner
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.linear_map import LinearMap, plus, total
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.observer import Observer
from coopreg.agents.core.regulation.angles import Angles
from coopreg.agents.core.regulation.controller import Controller
from coopreg.agents.core.regulator import gains_mismatch
from coopreg.agents.core.safety import SafetyGuard
from coopreg.agents.core.state import State
from coopreg.agents.core.steering.target import Target
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_from_dict
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate


class Follower:
    """`gains` are saved ones, and `trip` is the reason for a trip that outlived a restart."""

    def __init__(self, config: FollowerConfig, gains: Gains | None = None, trip: str | None = None) -> None:
        self.config, self.gains = config, gains
        self.state, self.reason = State.WAITING, ""
        self.guard = SafetyGuard(config, trip)
        self.observer: Observer | None = None  # None until the leader's model is known
        self.e = self._unknown_e = [math.nan] * config.outputs
        self.warnings: list[str] = []  # for the driver to take and log
        self.learner, self.target = Learner(config, self.warnings), Target(config)
        self.refusal: commands.Refused | None = None
        self._weights = config.hears
        self._model: list[float] = []
        self._halt: str | None = None
        self._controller = Controller(config, self.warnings)
        self._angles = Angles(config, gains) if config.wrap else None
        self._sampled = math.nan
        self._away = False  # cut off with "stay", and not yet locked to the leader again
        if config.S is not None:
            self._know_leader(np.array(config.S), np.array(config.F))
        if self.gains is not None:
            self._controller.load(self.gains)
            self._prepare(at_once=True)

    @property
    def wants_solver(self) -> bool:
        """Whether the driver should load the solver, and then give `Ready`."""
        return self.gains is None and self.refusal is None and not self.learner.solver_ready

    def fleet_time(self, now: float) -> float:
        """Seconds since the leader's start, or NaN before the first news of it."""
        return math.nan if self.observer is None else now - self.observer.origin

    def obey(self, command: Command) -> None:
        """Take a command, before the next `step`."""
        if isinstance(command, commands.Relearn) and self.state is not State.REGULATING:
            self.warnings.append(f"relearn was ignored, for the follower is {self.state.label}.")
            return
        if self.learner.obey(command):
            return
        match command:
            case commands.Designed():
                self.gains = gains_from_dict(command.gains)
                self._controller.load(self.gains)
            case commands.Refused():
                self.refusal = command
            case commands.Learned() if self.observer is None:
                self._model = command.model
                self._know_leader(*command.matrices(self.config.order))
            case commands.Announced() if self.observer is not None:
                self.observer.announce(command)
            case commands.Shifted():
                self.target.shift(command.moves)
            case commands.Hear():
                self._weights = command.weights
                if self.observer is not None:
                    self.observer.hear(command.weights)
            case commands.Trip():
                self.guard.trip = self.guard.trip or command.reason
            case commands.Clear():
                self.guard.trip = self.refusal = None
            case commands.Halt():
                self._halt = command.reason

    def step(
        self, now: float, heard: dict[str, Heard], sample: Measurement | None, fault: str | None
    ) -> list[float]:
        """One tick. `fault` says why the plant could not be read or driven. Returns the input to apply."""
        guard, v, o = self.guard, None, None
        if self._angles is not None and sample is not None:
            sample = self._angles.unwrap(sample)
        if (observer := self.observer) is not None:
            observer.step(now, heard)
        guard.inspect(now, sample, fault)
        self.e = self._unknown_e
        if observer is not None and observer.eta is not None and sample is not None:
            v, o = self._compare(now, sample, observer, observer.eta)
        if self._controller.preparing:
            self._prepare()
        self._enter(*self._situation(now))
        if sample is None or v is None or not guard.sound:
            self._controller.release(forget=True)
            return guard.retreat(at_once=self.state is State.STOPPED)
        if fresh := sample.time != self._sampled:
            self._sampled = sample.time
            self._controller.note(sample, v, guard.applied)
        if self.state is State.REGULATING or (self._staying and self._controller.ready):
            return self._regulate(now, sample, v, o) if fresh else guard.applied
        self._controller.release(forget=False)
        if self._learning:
            return self._learn(sample, v) if fresh else guard.applied
        return guard.retreat(at_once=self.state is State.STOPPED)

    def estimate(self, now: float) -> Estimate | None:
        """What to tell those who hear this follower. It relays in every state."""
        o = self.observer
        if o is None or o.eta is None:
            return None
        return Estimate(
            o.eta, now - o.origin, o.era, o.leader_time, now - o.news_at, o.locked, [], self._model
        )

    def _know_leader(self, S: Array, F: Array) -> None:
        self._F = LinearMap(F)
        self.learner.know_leader(S, F)
        self.observer = Observer(self.config, S)
        self.observer.hear(self._weights)
        if self.gains is not None and (why := gains_mismatch(self.gains, self.config, (S, F))):
            self.gains, self.refusal = None, commands.Refused(f"the saved gains were refused: {why}")
            self._controller = Controller(self.config, self.warnings)

    def _prepare(self, at_once: bool = False) -> None:
        if why := self._controller.prepare(at_once):
            self.gains, self.refusal = None, commands.Refused(f"the gains were refused: {why}")

    def _compare(
        self, now: float, sample: Measurement, observer: Observer, eta: list[float]
    ) -> tuple[list[float], list[float] | None]:
        """Set `e`, and return v and the offset at the time of the sample."""
        if sample.time != now and math.isfinite(sample.time):
            eta = observer.flow.advance(eta, sample.time - now)
        v, o = self.target.split(sample.time - observer.origin, eta)
        if self._angles is not None:
            o = self._angles.turned(o)
        self.e = plus(sample.y, 1.0, self._F.times(v))
        if o is not None:
            self.e = plus(self.e, -1.0, o)
        if self._angles is not None and self.state is not State.REGULATING and self._angles.shorten(self.e):
            return self._compare(sample.time, sample, observer, eta)
        return v, o

    def _situation(self, now: float) -> tuple[State, str]:
        """The state follows from the facts. The first line that applies wins."""
        guard, observer = self.guard, self.observer
        if self._halt is not None:
            return State.STOPPED, self._halt
        if guard.trip is not None:
            return State.SAFE, f"tripped: {guard.trip}. Release it with `coopreg stop --clear`."
        if self.refusal is not None:
            return State.SAFE, self.refusal.reason
        if guard.fault is not None:
            return State.SAFE if guard.proven else State.WAITING, guard.fault
        if observer is None or observer.eta is None:
            return State.WAITING, "no news of the leader yet"
        if now - observer.news_at > observer.coast:
            self._away = self.config.limits.cut_off == "stay"
            staying = "; staying where it is" * (self._away and self._controller.ready)
            return State.SAFE, f"cut off: no news of the leader for {observer.coast:g} s{staying}"
        if not observer.locked:
            return State.SYNCHRONISING, ""
        self._away = False
        if self._controller.ready:
            return State.REGULATING, ""
        return (State.DESIGNING, "") if self._controller.preparing else self.learner.situation()

    @property
    def _staying(self) -> bool:
        """Whether nothing but the leader's silence keeps it from its work, and it is to hold the plant meanwhile."""
        return self._away and (self._halt, self.guard.trip, self.guard.fault, self.refusal) == (None,) * 4

    @property
    def _learning(self) -> bool:
        """Whether the learner has the plant. Without gains, a rough `experiment.gain` is all there is to stay by."""
        if self._controller.ready:
            return False
        holds = self._staying and self.config.experiment.gain is not None
        return holds or State.WAITING < self.state < State.SAFE

    def _enter(self, state: State, reason: str) -> None:
        if state is not self.state:
            self.learner.enter(state)
            if self.observer is not None:
                self.observer.watchful = state is State.EXCITING and self.config.E is not None
        self.state, self.reason = state, reason

    def _regulate(
        self, now: float, sample: Measurement, v: list[float], o: list[float] | None
    ) -> list[float]:
        controller, guard, dither = self._controller, self.guard, None
        if self.state is State.REGULATING:
            wanted = controller.follow(now, sample, v, o, guard.applied)
        else:
            wanted = controller.stay(now, sample, v, guard.applied)
        if self.learner.relearning:
            dither = self.learner.dither(sample, self.e)
            wanted = plus(wanted, 1.0, dither)
        before, u = guard.applied, self._apply(wanted)
        if guard.trip is None and (why := controller.review(u, dither)):
            guard.trip, guard.applied = why, before
            return guard.retreat(at_once=False)
        if dither is not None:
            self.learner.record(sample, u, v)
        return u

    def _learn(self, sample: Measurement, v: list[float]) -> list[float]:
        u, observer = self._apply(self.learner.input(sample)), self.observer
        self.learner.record(sample, u, v, trusted=not (observer and observer.watchful and observer.disturbed))
        return u

    def _apply(self, wanted: list[float]) -> list[float]:
        if math.isfinite(total(wanted)):
            return self.guard.limit(wanted)
        self.guard.trip = "the computed input was not finite"
        return self.guard.retreat(at_once=False)
