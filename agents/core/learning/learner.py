"""All that a follower does to come by its gains, behind one object."""

from dataclasses import replace

import numpy as np

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.jobs import DesignJob, Job
from coopreg.agents.core.learning.envelope import closed_loop_envelope, envelope_from_rest, resting_input
from coopreg.agents.core.learning.fixed import FixedExperiment, plan_signal, seed_of
from coopreg.agents.core.learning.record import ExperimentLog
from coopreg.agents.core.learning.room import sizes_itself
from coopreg.agents.core.learning.staged import StagedExperiment
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.state import State
from coopreg.agents.settings.design_options import make_goal
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array


class Learner:
    """Runs the experiment, and hands out the solver's jobs, one at a time.

    Once a sample, the follower calls `input` if it has no gains, or `dither` if it is `relearning`, and then `record`.
    Relearning that changes nothing adds the reason to `warnings`.
    """

    def __init__(self, config: FollowerConfig, warnings: list[str] | None = None) -> None:
        self._warnings = [] if warnings is None else warnings
        self.job: Job | None = None  # for the driver to take
        self.solver_ready = self.relearning = False
        self._config, self._rest = config, resting_input(config)
        self._gain = None if config.experiment.gain is None else np.array(config.experiment.gain)
        self._sizes_itself = sizes_itself(config)
        self._attempts, self._state = 0, State.WAITING
        self._experiment: FixedExperiment | StagedExperiment | None = None
        self._out: Job | None = None  # the job that the solver has
        self._asker: FixedExperiment | StagedExperiment | None = None
        self._out_relearns = self._finished = False
        self._base = self._extra = self._rest  # the two parts of this sample's input

    @property
    def busy(self) -> bool:
        """The solver has a job of this learner's, or is about to."""
        return self._out is not None

    @property
    def progress(self) -> str:
        """How far learning has come, in words. Empty if it is not under way."""
        if (experiment := self._experiment) is None:
            return ""
        return f"relearning: {experiment.progress}" if self.relearning else experiment.progress

    def know_leader(self, S: Array, F: Array) -> None:
        """The model that the gains will be made for."""
        config = self._config
        self._goal = make_goal(config.design, S, F, config.E, config.rate, feedback="auto")

    def obey(self, command: Command) -> bool:
        """Take what concerns learning. True if the command is spent, and the follower must ignore it."""
        match command:
            case commands.Ready():
                self.solver_ready = True
                self._prepare()
            case commands.Relearn() if self._state is State.REGULATING and not self.relearning:
                self.relearning = True
                self._prepare()
            case commands.NextStage() | commands.Designed() | commands.Refused():
                return self._take(command)
        return False

    def situation(self) -> tuple[State, str]:
        """The state of a follower that is locked to the leader and has no gains."""
        if isinstance(self._out, DesignJob) or (self._experiment is not None and self._experiment.over):
            return State.DESIGNING, ""
        return (State.EXCITING, "") if self.solver_ready else (State.SYNCHRONISING, "loading the solver")

    def enter(self, state: State) -> None:
        """The follower's state has changed. An interrupted experiment starts afresh, and relearning is dropped."""
        self._state = state
        if state not in (State.EXCITING, State.DESIGNING):
            if self.relearning and state is not State.STOPPED:
                self._warnings.append("relearning was interrupted, and the old gains are kept.")
            self._experiment, self.relearning = None, False

    def input(self, sample: Measurement) -> list[float]:
        """The input of a follower without gains: the experiment, or what holds the plant around it."""
        u = self._base = self._rest if self._gain is None else self._rest + self._gain.dot(sample.x)
        if self._experiment is not None or self._state is State.EXCITING:
            u = u + self._step(sample, [*sample.x, *sample.y])
        wanted: list[float] = u.tolist()
        return wanted

    def dither(self, sample: Measurement, e: list[float]) -> list[float]:
        """What to add to the running controller's input while `relearning`."""
        self._extra = self._step(sample, [*sample.x, *sample.y, *e])
        extra: list[float] = self._extra.tolist()
        return extra

    def record(self, sample: Measurement, u: list[float], v: list[float], trusted: bool = True) -> None:
        """The input that was applied after `input` or `dither`. Unless `trusted`, v is not to be learned from."""
        if (experiment := self._experiment) is None:
            return
        if trusted:
            self._record.add(sample, u, v)
        if isinstance(experiment, StagedExperiment):
            experiment.record((self._extra if self.relearning else u - self._base).tolist())
        if self._out is None and not self._finished and (job := self._due(experiment)):
            self.job = self._out = job
            self._asker, self._out_relearns = experiment, self.relearning

    def _prepare(self) -> None:
        self._attempts, self._experiment, self._finished = self._attempts + 1, None, False
        if not self._sizes_itself:
            self._signal = plan_signal(self._config, self._attempts, self.relearning)

    def _step(self, sample: Measurement, signals: list[float]) -> Array:
        if self._experiment is None:
            config, self._record = self._config, ExperimentLog(sample.time)
            if self._sizes_itself:
                envelope = (closed_loop_envelope if self.relearning else envelope_from_rest)(config, sample)
                self._experiment = StagedExperiment(envelope, signals, seed_of(config, self._attempts))
            else:
                self._experiment = FixedExperiment(config, sample, self._signal, self.relearning)
        if isinstance(experiment := self._experiment, FixedExperiment):
            return experiment.step(sample)
        return experiment.step(signals, sample.time - self._record.start)

    def _due(self, experiment: FixedExperiment | StagedExperiment) -> Job | None:
        staged = experiment if isinstance(experiment, StagedExperiment) else None
        if staged is not None and staged.review is not None:
            review, staged.review = staged.review, None
            return review
        if not experiment.over:
            return None
        job = DesignJob(
            self._record.trajectory(),
            self._goal,
            experiment.cut_short,
            closed_loop=self.relearning,
            under_gain=self._gain is not None,
            input_limits=self._config.limits.input,
        )
        if staged is None:
            return job
        # Friction and drift are the rule on a plant that needs limits, and feedforward leaves them in the error.
        try_internal_model = self._config.design.internal_model is None and not staged.exact
        return replace(
            job,
            hopeless=bool(staged.failure),
            try_internal_model=try_internal_model,
            staged=not (staged.exact or staged.cut_short),
            may_go_on=staged.may_go_on,
            account=staged.account(self._config),
        )

    def _take(self, answer: commands.NextStage | commands.Designed | commands.Refused) -> bool:
        asker, closed_loop, self._out, self._out_relearns = (
            self._asker,
            self._out_relearns,
            None,
            False,
        )
        current = asker is self._experiment
        if isinstance(answer, commands.NextStage) and not answer.last:
            if current and isinstance(asker, StagedExperiment):
                asker.follow(answer.stage)
            return True
        if closed_loop and not current:
            return True
        self._finished = True
        if closed_loop:
            self._experiment, self.relearning = None, False
            if not isinstance(answer, commands.Designed):
                self._warnings.append(f"relearning kept the old gains: {answer.reason}")
                return True
        elif isinstance(answer, commands.Refused):
            self.solver_ready, self._experiment = False, None
        return False
