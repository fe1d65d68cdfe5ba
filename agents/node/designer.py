"""Carries out the core's jobs, away from the tick."""

from typing import Protocol

import numpy as np

from coopreg.agents.core.jobs import DesignJob, Job, LeaderJob
from coopreg.agents.core.lifecycle import Command, Designed, Learned, Refused
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.gains_document import gains_to_dict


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
    return _design(job) if isinstance(job, DesignJob) else _learn_leader(job)


def _design(job: DesignJob) -> Command:
    from coopreg.design.synthesis import design_gains

    try:
        return Designed(gains_to_dict(design_gains(job.trajectory, job.goal)))
    except (NotInformative, BadData) as error:
        reason = f"the data are not informative: {error}"
        if job.cut_short:
            reason += (
                f" The experiment ended after {len(job.trajectory.t)} samples, near a state limit: "
                "lower experiment.amplitude, or give a rough experiment.gain."
            )
        return Refused(reason, uninformative=True)
    except SolverFailure as error:
        return Refused(f"the solver failed: {error}")


def _learn_leader(job: LeaderJob) -> Command:
    from coopreg.design.leader import learn_leader

    try:
        return Learned(np.vstack(learn_leader(job.t, job.v, job.output)).ravel().tolist())
    except (NotInformative, BadData) as error:
        return Refused(f"the leader's trajectory is not informative: {error}", uninformative=True)
