"""A follower's logic. It does no I/O and reads no clock.

Time, messages and a measurement go in; an input and an estimate come out. The real-time process, the
simulator and replay all run this one class.
"""

import math
from collections.abc import Mapping
from operator import add

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.experiment import Experiment, plan_signal, resting_input
from coopreg.agents.core.jobs import DesignJob
from coopreg.agents.core.lifecycle import Command, State
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.observer import Observer
from coopreg.agents.core.regulator import Regulator, gains_mismatch
from coopreg.agents.core.safety import SafetyGuard
from coopreg.agents.settings.design_options import make_goal
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_from_dict
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate

# The version of the rules by which inputs follow from measurements. It stands in a log's header.
RULES = 2


class Follower:
    def __init__(self, config: FollowerConfig, gains: Gains | None = None, trip: str | None = None) -> None:
        self.config, self.gains = config, gains
        self.state, self.reason = State.WAITING, ""
        self.guard = SafetyGuard(config, trip)
        self.observer: Observer | None = None  # None until the leader's model is known
        self.e = self._unknown_e = [math.nan] * config.outputs
        self.job: DesignJob | None = None  # a finished experiment, for the driver to take
        self.refusal: commands.Refused | None = None
        self.warnings: list[str] = []  # for the driver to take and log
        self._weights = config.hears
        self._model: list[float] = []
        self._halt: str | None = None
        self._solver_ready = self._awaiting_design = False
        self._attempts = 0
        self._experiment: Experiment | None = None
        self._regulator: Regulator | None = None
        self._sampled = math.nan
        if config.S is not None:
            self._know_leader(np.array(config.S), np.array(config.F))

    @property
    def wants_solver(self) -> bool:
        return self.gains is None and self.refusal is None and not self._solver_ready

    def fleet_time(self, now: float) -> float:
        """Seconds since the leader's start, or NaN before the first news of it."""
        return math.nan if self.observer is None else now - self.observer.origin

    def obey(self, command: Command) -> None:
        match command:
            case commands.Ready():
                self._solver_ready, self._attempts = True, self._attempts + 1
                self._signal = plan_signal(self.config, self._attempts)
            case commands.Designed(gains):
                self.gains, self._awaiting_design = gains_from_dict(gains), False
            case commands.Refused():
                self.refusal, self._awaiting_design, self._solver_ready = command, False, False
            case commands.Learned(model) if self.observer is None:
                self._model = model
                self._know_leader(*command.matrices(self.config.order))
            case commands.Hear(weights):
                self._weights = weights
                if self.observer is not None:
                    self.observer.hear(weights)
            case commands.Trip(reason):
                self.guard.trip = self.guard.trip or reason
            case commands.Clear():
                self.guard.trip = self.refusal = None
            case commands.Halt(reason):
                self._halt = reason

    def step(
        self, now: float, heard: Mapping[str, Heard], sample: Measurement | None, fault: str | None
    ) -> list[float]:
        """One tick. `fault` says why the plant could not be read or driven. Returns the input to apply."""
        v = None
        if (observer := self.observer) is not None:
            observer.step(now, heard)
            v = observer.eta
        self.guard.inspect(now, sample, fault)
        self.e = self._unknown_e
        if observer is not None and v is not None and sample is not None:
            if sample.time != now and math.isfinite(sample.time):
                v = observer.flow.advance(v, sample.time - now).tolist()
            self.e = list(map(add, sample.y, self._F.dot(v).tolist()))
        self._enter(*self._situation(now))
        if self.state is State.WAITING or self.state >= State.SAFE or sample is None or v is None:
            return self.guard.retreat(at_once=self.state is State.STOPPED)
        if sample.time == self._sampled:
            return self.guard.applied
        self._sampled = sample.time
        return self._drive(now, sample, v)

    def estimate(self, now: float) -> Estimate | None:
        """What to tell those who hear this follower. It relays in every state."""
        o = self.observer
        if o is None or o.eta is None:
            return None
        return Estimate(o.eta, now - o.origin, *o.newest, now - o.news_at, o.locked, model=self._model)

    def _know_leader(self, S: Array, F: Array) -> None:
        self._S, self._F = S, F
        self.observer = Observer(self.config, S)
        self.observer.hear(self._weights)
        informed = replace(self.config, S=S.tolist(), F=F.tolist())
        if self.gains is not None and (why := gains_mismatch(self.gains, informed)):
            self.gains, self.refusal = None, commands.Refused(f"the saved gains were refused: {why}")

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
            return State.SAFE, f"cut off: no news of the leader for {observer.coast:g} s"
        if not observer.locked:
            return State.SYNCHRONISING, ""
        if self.gains is not None:
            return State.REGULATING, ""
        if self._awaiting_design:
            return State.DESIGNING, ""
        if not self._solver_ready:
            return State.SYNCHRONISING, "loading the solver"
        return State.EXCITING, ""

    def _enter(self, state: State, reason: str) -> None:
        if state is not self.state:
            # An interrupted experiment starts afresh, and so does the internal model.
            self._experiment = self._regulator = None
            if self.observer is not None:
                self.observer.watchful = state is State.EXCITING and self.config.E is not None
        self.state, self.reason = state, reason

    def _drive(self, now: float, sample: Measurement, v: list[float]) -> list[float]:
        if self.state is State.REGULATING and self.gains is not None:
            if self._regulator is None:
                self._regulator = Regulator(self.gains, self.config.rate, now)
            wanted = self._regulator.input(sample.x, v)
            u = self._apply(wanted)
            self._regulator.integrate(now, self.e, wanted, u)
            return u
        if self.state is State.EXCITING:
            return self._excite(sample, v)
        if self.gains is not None:  # only an experiment needs the operating point
            return self.guard.retreat(at_once=False)
        return self._apply(resting_input(self.config, sample.x).tolist())

    def _excite(self, sample: Measurement, v: list[float]) -> list[float]:
        if self._experiment is None:
            self._experiment = Experiment(self.config, sample, self._signal)
        experiment, config = self._experiment, self.config
        over = experiment.is_over(sample)
        u = self._apply(resting_input(config, sample.x).tolist() if over else experiment.input(sample))
        if not (self.observer and self.observer.watchful and self.observer.disturbed):
            experiment.record(sample, u, v)
        if over:
            goal = make_goal(config.design, self._S, self._F, config.E, config.rate)
            self.job = DesignJob(experiment.trajectory(), goal, experiment.cut_short)
            self._awaiting_design = True
        return u

    def _apply(self, wanted: list[float]) -> list[float]:
        if math.isfinite(sum(wanted)):
            return self.guard.limit(wanted)
        self.guard.trip = "the computed input was not finite"
        return self.guard.retreat(at_once=False)
