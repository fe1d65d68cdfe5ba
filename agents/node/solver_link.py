"""Carries a follower's slow jobs to its `Designer`, and the answers back as commands."""

from collections import deque

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.controllers.learned import LearnedController
from coopreg.agents.core.jobs import Job
from coopreg.agents.core.joints import Controller
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.node.designer import Designer
from coopreg.agents.node.storage import Storage


class SolverLink:
    """A controller that learns nothing has no jobs, and is always `ready`."""

    def __init__(
        self, controller: Controller, designer: Designer, storage: Storage, answers: deque[Command]
    ) -> None:
        self._learned = controller if isinstance(controller, LearnedController) else None
        self._designer, self._storage, self._answers = designer, storage, answers
        self._solving = False

    @property
    def ready(self) -> bool:
        """Nothing slow is left to load."""
        return self._learned is None or not self._learned.wants_solver

    @property
    def progress(self) -> str:
        """How far learning has come, in words."""
        return "" if self._learned is None else self._learned.learner.progress

    def submit(self, job: Job, now: float) -> None:
        """A job that is not the controller's."""
        self._designer.submit(job, now)
        self._solving = True

    def keep_gains(self) -> None:
        """Store those that the controller has just been given."""
        if self._learned is not None and self._learned.gains is not None:
            self._storage.keep_gains(self._learned.gains)

    def attend(self, now: float) -> None:
        """Once a tick."""
        learned, designer = self._learned, self._designer
        unlearned = learned is not None and learned.gains is None
        if not (self._solving or unlearned or (learned is not None and learned.learner.busy)):
            return
        if learned is not None and learned.learner.job is not None:
            designer.submit(learned.learner.job, now)
            learned.learner.job = None
        if (answer := designer.collect(now)) is not None:
            self._answers.append(answer)
            self._solving = False
            more = isinstance(answer, commands.NextStage) and not answer.last
            if not (more or (isinstance(answer, commands.Learned) and unlearned)):
                designer.release()
        elif not self.ready and designer.prepare():
            self._answers.append(commands.Ready())
