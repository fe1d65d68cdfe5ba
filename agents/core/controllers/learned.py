"""The controller that a follower learns: it runs the experiment, and then regulates with the gains from it."""

import itertools
import math
from typing import Final

import numpy as np

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.jobs import Job
from coopreg.agents.core.joints import Controller
from coopreg.agents.core.learning import Learner
from coopreg.agents.core.learning.wheels import ADVICE, WheelsDetector
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.linear_map import plus
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.regulation.dropout import Dropout
from coopreg.agents.core.regulation.history import LONGEST, SHORTEST, History
from coopreg.agents.core.regulation.model import Work
from coopreg.agents.core.regulation.regulator import Regulator, gains_mismatch, prepare_regulator
from coopreg.agents.core.regulation.steady import DERIVATIVES
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_from_dict

_SLICES_PER_SECOND: Final = 2000  # of preparation: about a fifth of the time


class LearnedController(Controller):
    """New gains take over once they are prepared, and any that are running go on meanwhile."""

    def __init__(self, config: FollowerConfig, gains: Gains | None, warnings: list[str]) -> None:
        self.gains = gains
        self.learner = Learner(config, warnings)
        self.config, self._warnings = config, warnings
        self._state = State.WAITING
        self._refusal: str | None = None
        self._knows_leader = False
        self._wheels = _wheels_detector(config)
        self._history, self._noted = History(LONGEST), math.nan
        self._regulator: Regulator | None = None
        self._work: Work[Regulator] | None = None
        self._running = False  # the regulator has been started from the plant as it is
        self._dropout: Dropout | None = None  # from a failed measurement until the loop closes again
        self._no_offset = [0.0] * (DERIVATIVES * config.outputs)
        self._dither: list[float] | None = None
        self._to_record: tuple[Measurement, Setpoint] | None = None  # once its input is known
        if config.S is not None:
            self._know_leader(np.array(config.S), np.array(config.F))
        if self.gains is not None:
            self._load(self.gains)
            self._prepare(at_once=True)

    @property
    def wants_solver(self) -> bool:
        """Whether the driver should load the solver, and then give `Ready`."""
        return self.gains is None and self._refusal is None and not self.learner.solver_ready

    @property
    def busy(self) -> bool:
        return self.learner.busy

    @property
    def progress(self) -> str:
        return self.learner.progress

    def take_job(self) -> Job | None:
        job, self.learner.job = self.learner.job, None
        return job

    def obey(self, command: Command) -> None:
        if isinstance(command, commands.Relearn) and self._state is not State.REGULATING:
            self._warnings.append(f"relearn was ignored, for the follower is {self._state.label}.")
            return
        if self.learner.obey(command):
            return
        match command:
            case commands.Designed():
                self._load(gains_from_dict(command.gains))
            case commands.Refused():
                self._refusal = self._refusal or self._with_hint(command)
            case commands.Learned() if not self._knows_leader:
                self._know_leader(*command.matrices(self.config.order))
            case commands.Clear():
                self._refusal, self._wheels = None, _wheels_detector(self.config)
                self._dropout = None  # the operator vouches for the plant as it is

    def status(self) -> tuple[State, str]:
        if self._work is not None:
            self._prepare(at_once=False)
        if self._refusal is not None:
            return State.SAFE, self._refusal
        if self._regulator is not None:
            return State.REGULATING, ""
        return self.learner.situation() if self._work is None else (State.DESIGNING, "")

    def engage(self, state: State, staying: bool) -> bool:
        if state is not self._state:
            self._state = state
            self.learner.enter(state)
        if self._regulator is not None:
            return state is State.REGULATING or staying
        # Without gains, a rough `experiment.gain` is all there is to stay by.
        return State.WAITING < state < State.SAFE or (staying and self.config.experiment.gain is not None)

    def standby(self, sample: Measurement | None, setpoint: Setpoint | None, applied: list[float]) -> None:
        if self._running and sample is None and self._regulator is not None:
            self._dropout = self._regulator.lose_sight(applied)
        self._running = False
        if self._dropout is not None:
            self._dropout.add(sample, applied)
        if sample is None or setpoint is None:
            self._history.clear()
        elif sample.time != self._noted:
            self._note(sample, setpoint, applied)

    def update(
        self, now: float, sample: Measurement, setpoint: Setpoint, applied: list[float]
    ) -> list[float]:
        self._note(sample, setpoint, applied)
        self._dither = self._to_record = None
        if (regulator := self._regulator) is None:
            self._to_record = (sample, setpoint)
            return self.learner.input(sample)
        wanted = self._regulate(regulator, now, sample, setpoint, applied)
        if not self.learner.relearning:
            return wanted
        self._to_record = (sample, setpoint)
        self._dither = dither = self.learner.dither(sample, setpoint.error(sample.y))
        return plus(wanted, 1.0, dither)

    def review(self, applied: list[float]) -> str | None:
        regulator, dropout = self._regulator, self._dropout
        if dropout is not None:
            self._dropout = None
            if dropout.fault is not None:
                return dropout.fault
        if self._running and regulator is not None and (why := regulator.review(applied, self._dither)):
            return why
        if self._to_record is not None:
            sample, setpoint = self._to_record
            self.learner.record(sample, applied, setpoint.v, setpoint.trusted)
            if self._wheels is not None and self.gains is None and self._state is State.EXCITING:
                self._refusal = self._wheels.add(sample.time, sample.y, applied)
        return None

    def test_ratio(self) -> float:
        """Of the newest sample: above 1 the monitor suspects a fault. NaN while it is not watching."""
        return self._regulator.test_ratio() if self._running and self._regulator is not None else math.nan

    def resting_place(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> list[float]:
        assert self._regulator is not None
        return self._regulator.resting_place(sample.y, setpoint.v, applied)

    def _with_hint(self, refusal: commands.Refused) -> str:
        if self._wheels is None or not refusal.uninformative:
            return refusal.reason
        if self.config.outputs == 3:
            return f"{refusal.reason} Is it a wheeled robot? {ADVICE}"
        return self._wheels.verdict() or refusal.reason

    def _regulate(
        self, regulator: Regulator, now: float, sample: Measurement, setpoint: Setpoint, applied: list[float]
    ) -> list[float]:
        offset = self._no_offset if setpoint.offset is None else setpoint.offset[: len(self._no_offset)]
        target = regulator.target(offset, setpoint.v, setpoint.staying)
        if self._running and (wanted := regulator.step(now, sample, target, applied)) is not None:
            return wanted
        self._running = len(self._history) >= SHORTEST
        if self._running:
            regulator.start(now, sample, target, applied)
        return applied

    def _note(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> None:
        self._noted = sample.time
        self._history.add([sample.time, *applied, *sample.x, *sample.y, *setpoint.v])

    def _know_leader(self, S: Array, F: Array) -> None:
        self._knows_leader = True
        self.learner.know_leader(S, F)
        if self.gains is not None and (why := gains_mismatch(self.gains, self.config, (S, F))):
            self._refuse(f"the saved gains were refused: {why}")

    def _load(self, gains: Gains) -> None:
        self.gains = gains
        self._work = prepare_regulator(gains, self.config, self._history, self._warnings)

    def _prepare(self, at_once: bool) -> None:
        """One tick's share of the preparation. It is counted and not timed, so that a replay does the same."""
        assert self._work is not None
        slices = itertools.count() if at_once else range(math.ceil(_SLICES_PER_SECOND * self.config.period))
        try:
            with np.errstate(all="ignore"):  # approach gains that overflow are dropped
                for _ in slices:
                    next(self._work)
        except StopIteration as done:
            self._regulator, self._work, self._running = done.value, None, False
        except np.linalg.LinAlgError as error:
            self._refuse(
                f"the gains were refused: they do not work on their own model ({error}). Design them again."
            )

    def _refuse(self, reason: str) -> None:
        self.gains = self._regulator = self._work = None
        self._refusal = reason


def _wheels_detector(config: FollowerConfig) -> WheelsDetector | None:
    return WheelsDetector() if config.inputs == 2 and config.outputs in (2, 3) else None
