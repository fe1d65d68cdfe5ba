"""Carries out the core's jobs, away from the tick."""

from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from coopreg.agents.core.jobs import DesignJob, DriveJob, Job, LeaderJob, ReviewJob
from coopreg.agents.core.learning.review import next_stage
from coopreg.agents.core.lifecycle import Command, Designed, Learned, NextStage, Refused
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_to_dict
from coopreg.design.problem import Goal, Trajectory

_LATER, _FEWEST_TO_HALVE = 0.45, 400  # the share of an experiment that its last stages take, and samples
_FAIR_FIT, _NO_FIT = 0.5, -1.0  # of the worst output; 1 is perfect, and 0 is as good as its mean
_ABSURD = 1000  # times an input's range. A reference that is merely out of reach only saturates it


class Designer(Protocol):
    """Runs jobs away from the tick. No method blocks."""

    def prepare(self) -> bool:
        """Start loading the solver, and say whether it is loaded."""

    def submit(self, job: Job, now: float) -> None: ...

    def collect(self, now: float) -> Command | None:
        """A finished job's answer, once."""

    def release(self) -> None:
        """Let the solver go. `prepare` or `submit` loads it again."""


def run_job(job: Job) -> Command:
    """Do the work, however long it takes. Data that will not do are answered, not raised."""
    if isinstance(job, ReviewJob):
        return NextStage(next_stage(job))
    if isinstance(job, LeaderJob):
        return _learn_leader(job)
    if isinstance(job, DriveJob):
        from coopreg.agents.node.drive_design import design_drive

        return design_drive(job)
    answer = Refused(job.account, uninformative=True) if job.hopeless else _design(job)
    if isinstance(answer, Refused) and (job.may_go_on or job.closed_loop):
        return NextStage(reason=answer.reason, last=not job.may_go_on)
    return answer


def _design(job: DesignJob) -> Designed | Refused:
    if job.try_internal_model:
        with suppress(NotInformative, BadData, SolverFailure):
            return Designed(gains_to_dict(_best_gains(job, replace(job.goal, internal_model=True))))
    try:
        return Designed(gains_to_dict(_best_gains(job, job.goal)))
    except (NotInformative, BadData) as error:
        reason = f"the data are not informative: {error}"
        if job.account and job.cut_short:  # what so short a log lacks is not the cause
            reason = f"the data are not informative. {job.account}"
        elif job.account:
            reason += f" {job.account}"
        elif job.cut_short:
            reason += (
                f" The experiment ended after {len(job.trajectory.t)} samples, at the edge of its room: "
                f"lower experiment.amplitude or leave it out, or {'check' if job.under_gain else 'give a rough'} "
                "experiment.gain."
            )
        return Refused(reason, uninformative=True)
    except SolverFailure as error:
        return Refused(f"the solver failed: {error}")


def _best_gains(job: DesignJob, goal: Goal) -> Gains:
    """The first stages' hard bursts may have taken the plant beyond its linear range. Then the later ones do better.

    They are only the second choice, since they say less of fast motion, and so give a slower loop.
    """
    from coopreg.design.synthesis import design_gains

    log = job.trajectory

    def design(part: Trajectory) -> Gains:
        _check_effort(gains := design_gains(part, goal), job)
        return gains

    def from_later_stages() -> Gains | None:
        if not job.staged or len(log.t) < _FEWEST_TO_HALVE:
            return None
        k = round((1 - _LATER) * len(log.t))
        later = Trajectory(log.t[k:], log.x[k:], log.u[k:], log.y[k:], None if log.v is None else log.v[k:])
        with suppress(NotInformative, BadData, SolverFailure):
            if _fit(gains := design(later)) >= _FAIR_FIT:
                return gains
        return None

    try:
        whole = design(log)
    except NotInformative:
        if (gains := from_later_stages()) is None:
            raise
        return gains
    # With friction a good model fits poorly too.
    other = from_later_stages() if _fit(whole) < _NO_FIT else None
    return other if other is not None and other.certificate.decay > whole.certificate.decay else whole


def _check_effort(gains: Gains, job: DesignJob) -> None:
    """Such gains would only throw the input from one limit to the other."""
    from coopreg.design.validation.effort import steady_input

    if not job.input_limits or (v := job.trajectory.v) is None:
        return
    limits = np.array(job.input_limits)
    u = steady_input(gains, v)
    beyond = np.abs(u - u.clip(*limits.T)).max(axis=0)
    times = beyond / np.maximum(np.ptp(limits, axis=1), 1e-300)
    if times.max() > _ABSURD:
        raise NotInformative(
            f"by the model, following the reference takes {times.max():.2g} times the range of "
            f"u{times.argmax() + 1}. Check the units of the reference and of limits.input, and that this input "
            "moves the output."
        )


def _fit(gains: Gains) -> float:
    """A fit that could not be judged vouches for nothing."""
    return min(gains.certificate.fit or [-np.inf])


def _learn_leader(job: LeaderJob) -> Command:
    from coopreg.design.leader import learn_leader

    try:
        return Learned(np.vstack(learn_leader(job.t, job.v, job.output)).ravel().tolist())
    except (NotInformative, BadData) as error:
        return Refused(f"the leader's trajectory is not informative: {error}", uninformative=True)
