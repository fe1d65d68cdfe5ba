"""A follower's plant from opening to closing, and the note which says that it may still be driven."""

import gc
import threading
import time
from collections.abc import Callable
from pathlib import Path

from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.notes import Note
from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.opening import plant_opener
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.plant_specs import LinearSpec, PythonSpec
from coopreg.runtime.errors import BadInput

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 5.0
_LONGEST_WAIT_IF_DRIVEN = 1.0
_RENEW_INTERVAL = 0.5


def drives_hardware(file: AgentFile) -> bool:
    """Whether the agent's plant outlives its process."""
    return file.follower is not None and not isinstance(file.follower.plant, LinearSpec)


def runs_users_code(file: AgentFile) -> bool:
    """Whether its plant, its controller or its source is a class of the user's."""
    if (setup := file.follower) is None:
        return bool(file.leader and file.leader.live and isinstance(file.leader.live.source, PythonSpec))
    return isinstance(setup.plant, PythonSpec) or isinstance(setup.controller, ClassSpec)


class Device:
    """With `patient`, a plant that cannot be opened is tried again. Without, that raises BadInput."""

    def __init__(self, node: FollowerNode, folder: Path, driven: Note, patient: bool) -> None:
        self.opened = False
        self._node, self._folder, self._driven, self._patient = node, folder, driven, patient
        self._hardware = drives_hardware(node.file)
        self.left_driven = self._hardware and driven.read() is not None  # by an earlier process
        self._noted, self._renewed, self._noting = False, 0.0, threading.Lock()
        self._opener: Callable[[], Plant] | None = None
        self._due, self._wait = float("-inf"), _FIRST_WAIT

    @property
    def safe(self) -> bool:
        """Whether nothing but the safe input can be acting on the plant."""
        driver = self._node.driver
        if self.opened and not driver.untouched:
            return not self._hardware or driver.at_rest
        return not self.left_driven

    @property
    def is_open(self) -> bool:
        return self.opened and self._node.driver.plant is not None

    def load(self) -> None:
        """Import the driver, which opens nothing yet."""
        if self._hardware:
            self._driven.write()
            self._noted = True
        self._attempt(self._load)

    def open_if_due(self, now: float) -> None:
        """A plant is opened only once the solver is loaded, because an unstable one drifts meanwhile."""
        if now >= self._due and (self._node.ready or self.left_driven):
            self._attempt(self._open)
            self._due = now + self._wait
            self._wait = min(2 * self._wait, _LONGEST_WAIT_IF_DRIVEN if self.left_driven else _LONGEST_WAIT)

    def open_if_driven(self) -> None:
        """Before the end: one more try at a plant that still has an earlier process's input."""
        if self.left_driven and not self.opened:
            self._patient = True
            self._attempt(self._open)

    def renew_note(self) -> None:
        """Call often, off the tick. When a user logs out, systemd removes what that user has in /dev/shm."""
        with self._noting:
            if self._noted and (now := time.monotonic()) >= self._renewed + _RENEW_INTERVAL:
                self._renewed = now
                if self._driven.read() is None:
                    self._driven.write()

    def settle(self) -> None:
        """After the last write."""
        with self._noting:
            self._noted = False
        if self._hardware:
            self._driven.remove() if self.safe else self._driven.write()

    def _load(self) -> Callable[[], Plant]:
        if self._opener is None:
            file = self._node.file
            assert file.follower is not None
            seed = f"{file.seed}/{file.name}"
            limits, fleet_time = file.follower.limits, self._node.core.guidance.fleet_time
            self._node.driver.patience = limits.hang_time(1 / file.rate)
            self._opener = plant_opener(file.follower.plant, self._folder, fleet_time, seed, limits.hang)
        return self._opener

    def _open(self) -> None:
        driver = self._node.driver
        if driver.absent is not None:
            gc.collect()  # what a failed constructor left may still hold the device
        driver.plant, driver.absent, self.opened = self._load()(), None, True
        gc.freeze()

    def _attempt(self, step: Callable[[], object]) -> None:
        try:
            step()
        except (BadInput, OSError) as error:
            if not self._patient:
                raise
            why = f"the plant cannot be opened, and is tried again: {str(error).removeprefix('plant: ')}"
            if self._node.driver.absent is None:
                self._node.report(why)
            self._node.driver.absent = why
