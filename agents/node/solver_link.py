"""Carries a follower's slow jobs to its `Designer`, and the answers back as commands."""

from collections import deque

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.controllers.learned import LearnedController
from coopreg.agents.core.controllers.vehicle import VehicleController
from coopreg.agents.core.jobs import Job, Learning
from coopreg.agents.core.joints import Controller
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.vehicle.gains import drive_mismatch
from coopreg.agents.node.designer import Designer
from coopreg.agents.node.storage import Storage
from coopreg.design.gains_document import gains_to_dict
from coopreg.runtime.errors import BadInput


class SolverLink:
    """A controller that learns nothing has no jobs, and is always `ready`.

    A vehicle's saved drive is its first answer. Raises BadInput if that is another's.
    """

    def __init__(
        self, controller: Controller, designer: Designer, storage: Storage, answers: deque[Command]
    ) -> None:
        self._designer, self._storage, self._answers = designer, storage, answers
        self._solving = False
        self._learned: Learning | None = None
        if not isinstance(controller, (LearnedController, VehicleController)):
            return
        self._learned = controller
        if (saved := storage.drive) is not None:
            config = controller.config
            if why := drive_mismatch(saved, config):
                raise BadInput(
                    f"the saved gains are refused: {why}. Remove {config.name}.gains.json to learn anew."
                )
            answers.append(commands.Designed(gains_to_dict(saved)))

    @property
    def ready(self) -> bool:
        """Nothing slow is left to load."""
        return self._learned is None or self._storage.drive is not None or not self._learned.wants_solver

    @property
    def progress(self) -> str:
        """How far learning has come, in words."""
        return "" if self._learned is None else self._learned.progress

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
        if not (self._solving or unlearned or (learned is not None and learned.busy)):
            return
        if learned is not None and (job := learned.take_job()) is not None:
            designer.submit(job, now)
        if (answer := designer.collect(now)) is not None:
            self._answers.append(answer)
            self._solving = False
            more = isinstance(answer, commands.NextStage) and not answer.last
            if not (more or (isinstance(answer, commands.Learned) and unlearned)):
                designer.release()
        elif not self.ready and designer.prepare():
            self._answers.append(commands.Ready())
