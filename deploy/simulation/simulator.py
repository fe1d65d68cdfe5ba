"""Runs a fleet in virtual time: the same nodes, frames and logs, with no process, socket or clock."""

import gc
import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.agents.core.state import State
from coopreg.agents.plants.world import World
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.plant_specs import LinearSpec
from coopreg.deploy.fleet.agent_files import agent_files, saved_gains
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.schedule import all_links
from coopreg.deploy.progress import NoViewer, Viewer, catching_stop_signals
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.run_folder import Manifest, create_run_folder, write_manifest
from coopreg.deploy.simulation.virtual_agent import Turns, VirtualAgent, carry_letters, tick_all
from coopreg.runtime.errors import BadInput

_FLEET_ID = "simulated"
_NEW_OBJECTS = 200_000  # between collections
_MANY, _STRETCH = 16, 80  # followers that take turns, and the ticks after which all are in step again


def simulate_fleet(
    fleet: Fleet,
    out: str | os.PathLike[str] | None = None,
    *,
    gains: str | os.PathLike[str] | None = None,
    viewer: Viewer | None = None,
    keep: bool = True,
) -> Recording:
    """Like `run_fleet`, and the same for the same seed. With `keep=False` the logs stay in memory.

    Raises BadInput for a plant that keeps real time, an endless duration, unfit gains or a folder in use.

    >>> from coopreg.deploy import load_fleet
    >>> run = simulate_fleet(load_fleet("fleet.toml", {"duration": "8s"}), keep=False)
    >>> run.summary()["followers"]["f1"]["error_max"] < 1e-3
    True
    """
    if math.isinf(fleet.duration):
        raise BadInput(f'{fleet.path}: duration: a simulation cannot last "forever". Give a --duration.')
    with _collecting_seldom():
        simulation = Simulation(fleet, out, gains, viewer or NoViewer(), keep)
        with catching_stop_signals() as stop, np.errstate(all="ignore"):
            while not simulation.over and stop.reason is None:
                simulation.advance()
            return simulation.finish(stop.reason or "the run ended")


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Agents make no cycles as they tick, and looking for some takes a tenth of a large fleet's time."""
    young, *older = gc.get_threshold()
    gc.set_threshold(young and max(young, _NEW_OBJECTS), *older)
    try:
        yield
    finally:
        gc.set_threshold(young, *older)


class Simulation:
    """All agents tick together, and each hears what the others published on the tick before."""

    def __init__(
        self,
        fleet: Fleet,
        out: str | os.PathLike[str] | None,
        gains: str | os.PathLike[str] | None,
        viewer: Viewer,
        keep: bool,
    ) -> None:
        reused = saved_gains(fleet, None if gains is None else Path(gains))
        files = agent_files(fleet, _FLEET_ID)
        self._worlds: dict[str, World] = {}
        self._home = Path.cwd()  # a driver may change the working folder
        self.agents = {}
        for name, file in files.items():
            with chdir(self._home):
                self.agents[name] = VirtualAgent(file, fleet, files[LEADER], self._worlds)
        self.folder = create_run_folder(out, fleet.path.stem) if keep else None
        folder = self.folder and self.folder.resolve()
        self.manifest = Manifest(
            kind="simulate",
            title=fleet.path.stem,
            fleet=_FLEET_ID,
            followers=list(fleet.followers),
            joins=fleet.joins,
        )
        if self.folder is not None:
            write_manifest(self.folder, self.manifest)
        for name, agent in self.agents.items():
            agent.open_storage(folder, reused.get(name), math.inf if name in fleet.joins else 0.0)
        self.t = 0.0  # of the latest tick
        self._fleet, self._viewer, self._steps = fleet, viewer, 0
        self._changed = getattr(viewer, "changed", None)  # users' own viewers need not have it
        self._began, self._hopeless = (
            math.inf,
            False,
        )  # the end of the leader's wait, and whether that has failed
        if not fleet.settings.leader.wait:
            self._begin(0.0)
        self._kills = deque(event for event in fleet.events if event.kill is not None)
        self._published: dict[str, list[bytes]] = {name: [] for name in self.agents}
        self._turns: Turns | None = None
        self._corresponding = files[LEADER].places is not None
        # Users' classes may share anything, and agents with their own clocks ask each other the time.
        apart = not fleet.settings.skew and all(
            isinstance(f.plant, LinearSpec) and not isinstance(f.controller, ClassSpec)
            for f in fleet.followers.values()
        )
        if apart and not self._corresponding and len(fleet.followers) >= _MANY:
            heard = {LEADER: [], **all_links(fleet)}
            self._turns = Turns(self.agents, heard, _STRETCH)

    @property
    def over(self) -> bool:
        return self._hopeless or self._steps >= self._end * self._fleet.settings.rate - 1e-9

    @property
    def _end(self) -> float:
        return self._began + self._fleet.duration

    def step(self) -> None:
        t = self.t = self._steps / self._fleet.settings.rate
        for world in self._worlds.values() if self._steps else ():
            world.advance(1 / self._fleet.settings.rate)
        self._steps += 1
        while self._kills and self._began + self._kills[0].at <= t:
            self.kill(self._kills.popleft().kill or "")
        self._published, changed = tick_all(self.agents, t, self._published)
        if self._corresponding:
            carry_letters(self.agents)
        for name in changed:
            self.agents[name].has_news = False
            if self._changed is not None:
                self._changed(t, name, self.agents[name].status())
        if math.isinf(self._began) and (leader := self.agents[LEADER].node) is not None:
            self._hopeless = leader.state is State.SAFE
            self._begin(leader.schedule.clock.began)
        self._viewer.show(t, self.statuses)

    def _begin(self, began: float) -> None:
        self._began = began
        for name, at in self._fleet.joins.items():
            self.agents[name].start_at = began + at

    def advance(self) -> None:
        """One `step`, or many where it is quicker to take them together. The logs are the same either way."""
        rate, end = self._fleet.settings.rate, self._steps + _STRETCH
        killed = bool(self._kills) and self._kills[0].at <= end / rate
        if self._turns is None or killed or end > self._fleet.duration * rate:
            self.step()
            return
        times = [step / rate for step in range(self._steps, end)]
        self._published, changes = self._turns.take(times, self._published)
        self._steps, self.t = end, times[-1]
        if self._changed is not None:
            for change in sorted(changes, key=lambda change: change[0]):
                self._changed(*change)
        self._viewer.show(self.t, self.statuses)

    def kill(self, name: str) -> None:
        fate = "restarting" if self.agents[name].kill(self.t) else "giving up on"
        self._viewer.tell(f"{name} was killed; {fate} it")

    def statuses(self) -> dict[str, dict[str, Any]]:
        return {name: agent.status() for name, agent in self.agents.items()}

    def finish(self, reason: str) -> Recording:
        """Stop every agent at its safe input."""
        for agent in self.agents.values():
            agent.stop(self.t + 1 / self._fleet.settings.rate, reason)
        if self.folder is not None and not self.folder.is_dir():
            os.chdir(self._home)
        self.manifest.end = self._end if self.over and not self._hopeless else self.t
        if self.folder is not None:
            write_manifest(self.folder, self.manifest)
        return self.recording()

    def recording(self) -> Recording:
        for agent in self.agents.values():
            agent.flush_log()
        return Recording(self.folder, self.manifest, {n: bytes(a.log) for n, a in self.agents.items()})
