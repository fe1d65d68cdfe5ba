"""An agent's process, host and clock, as the simulator stands in for them."""

import math
import zlib
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from coopreg.agents.core.jobs import Job
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.node.base import Environment, Node
from coopreg.agents.node.designer import run_job
from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.leader_node import LeaderNode
from coopreg.agents.node.storage import Storage
from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.linear import LinearPlant
from coopreg.agents.plants.python_class import PythonPlant, is_simulation, load_factory
from coopreg.agents.plants.world import World
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.options import Skew
from coopreg.agents.settings.plant_checks import as_source
from coopreg.agents.settings.plant_specs import LinearSpec, PlantSpec, PythonSpec
from coopreg.agents.settings.schema import bad_key
from coopreg.agents.user_code.controller import ControllerClass, ControllerInstance
from coopreg.agents.user_code.hang_watch import watch_for_hangs
from coopreg.deploy.fleet.backoff import Backoff
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.simulation.turns import plan_turns
from coopreg.design.gains import Gains
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.parts import LogFile

# Virtual seconds. A plant drifts through both, as it would in real time.
DESIGN_SECONDS = 0.3
BOOT_SECONDS = 0.5
_CHUNKS_PER_WRITE = 16


class VirtualDesigner:
    def __init__(self) -> None:
        self._job: Job | None = None
        self._done_at = math.inf

    def prepare(self) -> bool:
        return True

    def submit(self, job: Job, now: float) -> None:
        self._job, self._done_at = job, now + DESIGN_SECONDS

    def collect(self, now: float) -> Command | None:
        if self._job is None or now < self._done_at:
            return None
        job, self._job = self._job, None
        return run_job(job)

    def release(self) -> None:
        pass


class VirtualAgent:
    """The plant, the storage and the log outlive a kill. The node does not."""

    def __init__(self, file: AgentFile, fleet: Fleet, leader: AgentFile, worlds: dict[str, World]) -> None:
        """A world that its plant names is added to `worlds`, if it is not there yet."""
        self._worlds = worlds
        self.node: LeaderNode | FollowerNode | None = None
        self.has_news = False  # its state has changed
        self.log = bytearray()  # stays empty when there is a folder
        skew = file.skew or Skew()
        self.clock = zlib.crc32(file.name.encode()) + 1 if file.skew else 0
        self._offset, self._pace = skew.offset, 1 + skew.ppm * 1e-6
        self._leader_pace = 1 + (leader.skew or Skew()).ppm * 1e-6
        self._file, self._backoff = file, Backoff(fleet.settings.restart)
        self._lives, self._t = 0, 0.0
        self._unwritten: list[bytes] = []
        self.letters: list[tuple[str, bytes]] = []  # for its next tick, each after its sender
        self._round_trips_due: dict[str, float] = {}
        try:
            self._plant = self._open_plant(file.follower.plant, fleet.folder) if file.follower else None
            live, self._source = file.leader and file.leader.live, None
            if live and live.source is not None:
                with as_source("leader.reference.source"):
                    self._source = self._open_plant(live.source, fleet.folder)
            self._class: ControllerClass | None = None
            if file.follower is not None and isinstance(file.follower.controller, ClassSpec):
                self._class = ControllerClass(file.follower.controller, fleet.folder)
            # For the first life, so that a class that cannot be made is refused before anything runs.
            self._own = None if self._class is None else ControllerInstance(self._class)
        except BadInput as error:
            place = f"followers.{file.name}." if file.follower else ""
            raise BadInput(f"{fleet.path}: {place}{error}") from None

    def open_storage(self, folder: Path | None, gains: Gains | None, start_at: float) -> None:
        self._log_file = LogFile(folder / f"{self._file.name}.log", self._file.logs.keep) if folder else None
        self._storage = Storage(folder, self._file.name, self._file.fleet)
        self.start_at: float | None = start_at
        if gains is not None:
            self._storage.keep_gains(gains)

    def now(self, t: float) -> float:
        return self._offset + self._pace * t

    def wall_time(self) -> float:
        return self._t

    def tick(
        self, t: float, published: dict[str, list[bytes]], agents: dict[str, "VirtualAgent"]
    ) -> list[bytes]:
        self._t = t
        if (node := self.node) is None:
            if self.start_at is None or t < self.start_at:
                return []
            node = self.node = self._boot()
        now = self.now(t)
        if self.clock:
            self._make_round_trips(node, t, agents)
        if node.places is not None:
            node.places.channel.inbox = self.letters
        frame = node.tick(now, published, 0.0, 0)
        node.log.seal_if_due(now)
        return [frame]

    def kill(self, t: float) -> bool:
        """Returns whether the agent will be restarted. The plant gets its safe input, as the launcher sees to."""
        if self.node is not None:
            if isinstance(self.node, FollowerNode):
                self.node.driver.write(self.now(t), self.node.driver.safe_input)
            self.node.log.seal()  # so that the verdict knows where it was left
            self.has_news = True
            self.node, restart_at = None, self._backoff.restart_at(t)
            self.start_at = None if restart_at is None else restart_at + BOOT_SECONDS
        return self.start_at is not None

    def stop(self, t: float, reason: str) -> None:
        self._t = t
        if self.node is not None:
            self.node.halt(self.now(t), reason)
        self._write()

    def flush_log(self) -> None:
        if self.node is not None:
            self.node.log.seal()
        self._write()

    def status(self) -> dict[str, Any]:
        if self.node is not None:
            return self.node.status()
        state = "dead" if self.start_at is None else "restarting" if self._lives else "absent"
        return {"state": state, "reason": ""}

    def _boot(self) -> LeaderNode | FollowerNode:
        self._lives += 1
        environment = Environment(
            self.clock,
            self._lives,
            self._storage,
            self._append,
            self.wall_time,
            self._announce,
            self._true_time,
        )
        if self._plant is None:
            leader = LeaderNode(self._file, environment)
            leader.released = True
            if leader.live is not None:
                leader.live.reader.plant = self._source
            return leader
        own, self._own = self._own, None
        if self._class is not None:
            own, config = own or ControllerInstance(self._class), self._file.config()
            watch_for_hangs(own.code, config.limits.hang_time(config.period))
        follower = FollowerNode(self._file, environment, VirtualDesigner(), own)
        follower.driver.plant = self._plant
        return follower

    def _announce(self, text: str) -> None:
        self.has_news = True

    def _true_time(self, now: float) -> float:
        """v(t) is defined on the leader's clock, so that clock is the truth, however it drifts."""
        return self._t * self._leader_pace

    def _append(self, chunk: bytes) -> None:
        if self._log_file is None:
            self.log += chunk
            return
        self._unwritten.append(chunk)
        if len(self._unwritten) >= _CHUNKS_PER_WRITE:
            self._write()

    def _write(self) -> None:
        if self._log_file is not None and self._unwritten:
            with closing(self._log_file) as file:  # a thousand agents cannot each keep a file open
                while self._unwritten:
                    file.append(self._unwritten.pop(0))

    def _make_round_trips(self, node: Node, t: float, agents: Mapping[str, "VirtualAgent"]) -> None:
        for name, link in node.links.items():
            if link.foreign_clock is not None and t >= self._round_trips_due.get(name, t):
                self._round_trips_due[name] = t + link.sync.interval(link.foreign_clock)
                if (other := agents[name]).node is not None:
                    link.add_round_trip(self.now(t), other.clock, other.now(t), self.now(t))

    def _open_plant(self, spec: PlantSpec, folder: Path) -> Plant:
        if isinstance(spec, LinearSpec):
            return LinearPlant(spec, self._true_time, f"{self._file.seed}/{self._file.name}")
        if not isinstance(spec, PythonSpec):
            raise bad_key(
                "plant.kind", "a rig keeps real time. Use `coopreg run`, or a linear plant in its place."
            )
        if spec.world is not None:
            if spec.world not in self._worlds:
                self._worlds[spec.world] = World(spec.world, folder)
            return self._worlds[spec.world].open_plant(spec)
        if not is_simulation(factory := load_factory(spec, folder)):
            raise bad_key(
                "plant.factory",
                "the class has no advance(dt) method, or says `simulated = False`, so it may be real hardware, "
                "which virtual time must not drive. Use `coopreg run`, or add advance(dt) to step a model by "
                "dt seconds.",
            )
        return PythonPlant(spec, factory)


def tick_all(
    agents: dict[str, VirtualAgent], t: float, published: dict[str, list[bytes]]
) -> tuple[dict[str, list[bytes]], list[str]]:
    """What each agent publishes at `t`, and the names of those whose state has changed."""
    frames = {name: agent.tick(t, published, agents) for name, agent in agents.items()}
    return frames, [name for name, agent in agents.items() if agent.has_news]


def carry_letters(agents: dict[str, VirtualAgent]) -> None:
    """After a tick of all. What was sent to an agent that did not run is lost."""
    for agent in agents.values():
        agent.letters = []
    for sender, agent in agents.items():
        if (node := agent.node) is not None and node.places is not None:
            channel = node.places.channel
            for name, letter in channel.outbox:
                agents[name].letters.append((sender, letter))
            channel.outbox = []


class Turns:
    """Takes agents through so many `ticks` in turns. They must share nothing but frames."""

    def __init__(self, agents: dict[str, VirtualAgent], heard: dict[str, list[str]], ticks: int) -> None:
        self._agents, self._heard, self._order = agents, heard, plan_turns(heard, ticks)

    def take(
        self, times: list[float], published: dict[str, list[bytes]]
    ) -> tuple[dict[str, list[bytes]], list[tuple[float, str, dict[str, Any]]]]:
        """What each agent publishes at the last of the `times`, and its status at each change of its state."""
        frames = {name: [own] for name, own in published.items()}
        changes: list[tuple[float, str, dict[str, Any]]] = []
        for name, count in self._order:
            agent, own, senders = self._agents[name], frames[name], self._heard[name]
            for k in range(len(own) - 1, len(own) - 1 + count):
                own.append(
                    agent.tick(times[k], {sender: frames[sender][k] for sender in senders}, self._agents)
                )
                if agent.has_news:
                    agent.has_news = False
                    changes.append((times[k], name, agent.status()))
        return {name: own[-1] for name, own in frames.items()}, changes
