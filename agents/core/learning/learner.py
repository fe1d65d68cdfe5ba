"""All that a follower does to come by its gains, behind one object."""

import numpy as np

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.jobs import DesignJob, Job
from coopreg.agents.core.learning.fixed import FixedExperiment, plan_signal
from coopreg.agents.core.learning.record import Record
from coopreg.agents.core.lifecycle import Command, State
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.design_options import make_goal
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array


class Learner:
    """Runs the experiment, and hands out the solver's jobs."""

    def __init__(self, config: FollowerConfig) -> None:
        self.job: Job | None = None  # for the driver to take
        self.solver_ready = self.relearning = self.busy = False
        self.progress = ""
        self._config = config
        self._attempts = 0
        self._state = State.WAITING
        self._experiment: FixedExperiment | None = None
        self._record: Record | None = None

    def know_leader(self, S: Array, F: Array) -> None:
        """The model that the gains will be made for."""
        config = self._config
        self._goal = make_goal(config.design, S, F, config.E, config.rate, feedback="auto")

    def obey(self, command: Command) -> bool:
        """Take what concerns learning. True if the command is spent, and the follower must ignore it."""
        if isinstance(command, commands.Ready):
            self.solver_ready, self._attempts = True, self._attempts + 1
            self._signal = plan_signal(self._config, self._attempts)
        elif isinstance(command, commands.Designed | commands.Refused):
            self.busy = False
            self.solver_ready &= isinstance(command, commands.Designed)
        return False

    def situation(self) -> tuple[State, str]:
        """The state of a follower that is locked to the leader and has no gains."""
        if self.busy:
            return State.DESIGNING, ""
        return (State.EXCITING, "") if self.solver_ready else (State.SYNCHRONISING, "loading the solver")

    def enter(self, state: State) -> None:
        """The follower's state has changed. An interrupted experiment starts afresh."""
        self._state = state
        if state not in (State.DESIGNING, State.REGULATING):
            self._experiment = self._record = None

    def input(self, sample: Measurement) -> list[float]:
        """The input of a follower without gains: the experiment, or what holds the plant around it."""
        config, options = self._config, self._config.experiment
        u = np.array(options.offset or config.limits.safe_input or [0.0] * config.inputs)
        if options.gain is not None:
            u = u + np.dot(options.gain, sample.x)
        if self._state is State.EXCITING and self._experiment is None:
            self._experiment = FixedExperiment(config, sample, self._signal)
            self._record = Record(config, sample.time)
        extra = self._experiment and self._experiment.step(sample)
        wanted: list[float] = (u if extra is None else u + extra).tolist()
        return wanted

    def dither(self, sample: Measurement, e: list[float]) -> list[float]:
        """What to add to the running controller's input while `relearning`."""
        return [0.0] * self._config.inputs

    def record(self, sample: Measurement, u: list[float], v: list[float], trusted: bool = True) -> None:
        """The input that was applied after `input` or `dither`. Unless `trusted`, v is not to be learned from."""
        if self._experiment is None or self._record is None:
            return
        if trusted:
            self._record.add(sample, u, v)
        if self._experiment.over and self._state is State.EXCITING:
            self.job = DesignJob(self._record.trajectory(), self._goal, self._experiment.cut_short)
            self.busy = True
