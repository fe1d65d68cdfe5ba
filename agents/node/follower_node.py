"""A follower's core, wired to its links, plant, solver and log."""

import math
from typing import Any

import msgspec

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.avoidance.place import place_size
from coopreg.agents.core.follower import Follower
from coopreg.agents.core.leader_study import LeaderStudy
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.linear_map import COMPILED, pack
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.regulation.regulator import gains_mismatch
from coopreg.agents.core.state import State
from coopreg.agents.node.base import TICK_COLUMNS, Environment, Node
from coopreg.agents.node.core_digest import core_digest
from coopreg.agents.node.designer import Designer
from coopreg.agents.node.places import Places, no_need
from coopreg.agents.node.relay import FollowerRelay
from coopreg.agents.node.schedule import FollowerSchedule
from coopreg.agents.node.sightings import Sightings, sighting_columns
from coopreg.agents.node.solver_link import SolverLink
from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.schema import to_plain
from coopreg.agents.user_code.controller import ControllerInstance
from coopreg.design.gains_document import gains_to_dict
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.decoding import version_trouble
from coopreg.runtime.network.link import Heard, Listener
from coopreg.runtime.network.places.correspondent import Report
from coopreg.runtime.network.places.letter import LONGEST_REASON, News

_HEALTH_INTERVAL = 1.0
_MESSAGE_COLUMNS = ["tick", "neighbour", "sent", "time", "era", "leader_time", "quiet", "locked"]


class FollowerNode(Node):
    """Its plant is given later, through `driver`. `own` is the user's controller, if the file names one.

    Raises BadInput if the saved gains do not fit.
    """

    def __init__(
        self,
        file: AgentFile,
        environment: Environment,
        designer: Designer,
        own: ControllerInstance | None = None,
    ) -> None:
        setup, config, storage = file.follower, file.config(), environment.storage
        assert setup is not None
        gains = storage.gains if config.learns else None
        if gains is not None and (why := gains_mismatch(gains, config)):
            raise BadInput(
                f"the saved gains are refused: {why}. Remove {file.name}.gains.json to learn anew."
            )
        self.core = Follower(config, gains, storage.memory.trip, own)
        self._own = own
        header = {
            "role": "follower",
            "core": core_digest(),
            "controller": None if own is None else own.source,
            "compiled": COMPILED,
            "brief": to_plain(config),
            "neighbours": setup.neighbours,
            "gains": gains and gains_to_dict(gains),
            "trip": storage.memory.trip,
        }
        n, m, p, q = config.states, config.inputs, config.outputs, config.order
        states = [("x", n)] if n else []  # a width of 0 would mean one number
        signals = [*states, ("y", p), ("u", m), ("eta", q), ("e", config.axes), ("target", config.axes)]
        columns = {
            "ticks": [*TICK_COLUMNS, ("sampled", 0), *signals, ("test_ratio", 0)],
            "messages": [*((name, 0) for name in _MESSAGE_COLUMNS), ("eta", q)],
        }
        if config.avoid is not None:
            columns["places"] = sighting_columns(config.axes)
        super().__init__(file, environment, header, columns)
        self._ticks, self._messages = self.log.rows["ticks"], self.log.rows["messages"]
        self.driver = DriverGuard(self.core.guard.safe_input)
        self._solver = SolverLink(self.core.controller, designer, storage, self.commands)
        self._halting = False
        self._study = LeaderStudy(config) if config.S is None else None
        self._listener = Listener(
            file.fleet, file.name, environment.clock, q, config.period, file.seed, file.network.transport
        )
        self._no_sample = Measurement(math.nan, [math.nan] * n, [math.nan] * p)
        self._no_eta = [math.nan] * q
        self._reading: tuple[Measurement | None, str | None] = (None, None)
        self._fault: str | None = None
        self._stall = max(0.1, 10 * config.period)
        self._last, self._health_due = math.inf, -math.inf
        self._relay = FollowerRelay(config)
        self._other_versions: set[str] = set()
        self.places: Places | None = None
        self._sightings: Sightings | None = None
        if config.avoid is not None and (avoidance := self.core.avoidance) is not None:
            self.places = Places(file, environment.clock, avoidance.need, place_size(config.axes))
            self._sightings = Sightings(self, self.places.channel, config.avoid.others)
        elif file.places is not None:
            self.places = Places(file, environment.clock, no_need)
        self.schedule = FollowerSchedule(self, setup, self._listener)

    @property
    def ready(self) -> bool:
        """Nothing slow is left to load, so the plant may be opened."""
        return self._solver.ready

    def tick(self, now: float, frames: dict[str, list[bytes]], late: float, missed: int) -> bytes:
        core, wall = self.core, self._wall() if self._wall else None
        while self.commands:
            self._obey(self.commands.popleft())
        if not self._halting:  # the safe input of the last tick must not wait on a read
            self._reading = self.driver.read(now)
        sample, fault = self._reading
        heard = self._listen(now, wall, frames)
        if (places := self.places) is not None:
            places.emulate(self.schedule.place_links)
            self._sight(now, places.take(now, wall, self.schedule.elapsed))
        if fault != self._fault:
            self._fault = fault
            self.note("fault", fault=fault)
        if self.driver.hung is not None and core.guard.trip is None:
            self._obey(commands.Trip(self.driver.hung))
        u = core.step(now, heard, sample, fault)
        self.driver.write(now, u)
        self._record(now, late, missed, sample or self._no_sample, u)
        while core.warnings:
            self._warn(core.warnings.pop(0))
        if (own := self._own) is not None and own.hung is not None:
            self.note("hang", method=own.hung[0], reason=own.hung[1])
            own.hung = None
        if places is not None:
            places.channel.post(now, wall, self._news())
        self._solver.attend(now)
        self.schedule.step(self.driver.plant, self._relay.clock if self._relay.informed else None)
        if (estimate := core.guidance.estimate(now)) is not None:
            estimate.plan = self._relay.announcement(now, estimate.time)
        return self._finish(now, wall, missed, estimate)

    def halt(self, now: float, reason: str) -> None:
        try:
            super().halt(now, reason)
        finally:
            if self.driver.plant is not None:
                if trouble := self.driver.close():
                    self.report(trouble)
                self.note("closed", safe=self.driver.at_rest)
                self.log.seal()

    def status(self) -> dict[str, Any]:
        core, status = self.core, super().status()
        error, observer = max(map(abs, core.guidance.e)), core.guidance.observer
        counted = observer.counted(self._last) if observer else []
        for name, link in status["links"].items():
            link["counted"] = name in counted
        if self.places is not None:
            status["places"] = self.places.channel.health()
        return status | {
            "ready": self.ready,
            "clock": self.schedule.clock.numbers(),
            "progress": self._solver.progress,
            "measuring": core.guard.proven,
            "miswired": self.driver.miswired,
            "absent": self.driver.absent is not None,
            "written": self.driver.written,
            "at_rest": self.driver.at_rest,
            "error": error if math.isfinite(error) else None,
        }

    def _sight(self, now: float, reports: list[Report]) -> None:
        if (sightings := self._sightings) is not None:
            self.core.sight(sightings.of(reports))
            if (contact := sightings.contact(now)) is not None:
                self._obey(contact)

    def _news(self) -> News:
        core = self.core
        reason = "" if core.state is State.REGULATING else core.reason
        short = reason.encode(errors="replace")[:LONGEST_REASON].decode(errors="ignore")
        return News(
            int(core.state), short, core.lasting, [] if core.avoidance is None else core.avoidance.numbers()
        )

    def _listen(self, now: float, wall: float | None, frames: dict[str, list[bytes]]) -> dict[str, Heard]:
        stalled, self._last = now - self._last > self._stall, now
        heard: dict[str, Heard] = {}
        for name, link in self.links.items():
            if stalled:
                link.forget_backlog(now)
            if (m := link.take(frames[name], now, wall)) is not None:
                heard[name] = m
            elif "version" in link.dropped and frames[name] and name not in self._other_versions:
                self._check_version(name, frames[name][-1])
        if news := self._relay.take(now, heard):
            self._obey(news)
        if not self._relay.informed:
            return {}
        for name, m in heard.items():
            index, locked = self.schedule.index[name], m.estimate.locked
            self._messages.add(
                pack([self.ticks, index, m.sent, m.time, m.era, m.leader_time, m.quiet, locked, *m.eta])
            )
        if self.core.guidance.observer is None and self._study is not None and self.core.refusal is None:
            if learned := self._study.relayed(heard):
                self._obey(learned)
            elif job := self._study.watch(heard):
                self._solver.submit(job, now)
        return heard

    def _check_version(self, name: str, frame: bytes) -> None:
        if trouble := version_trouble(name, frame):
            self._other_versions.add(name)
            self.report(trouble)

    def _obey(self, command: Command) -> None:
        self.note("command", **msgspec.to_builtins(command))
        self.core.obey(command)
        if isinstance(command, commands.Designed):
            self._solver.keep_gains()
        elif isinstance(command, commands.Clear):
            self.driver.forgive()
            self._study = self._study and LeaderStudy(self.core.config)
        elif isinstance(command, commands.Halt):
            self._halting = True

    def _warn(self, warning: str) -> None:
        self.note("warning", warning=warning)
        self.environment.announce(f"warning: {warning}")

    def _record(self, now: float, late: float, missed: int, sample: Measurement, u: list[float]) -> None:
        core, guidance, true_time = self.core, self.core.guidance, self.environment.true_time
        self.t = guidance.fleet_time(now) if true_time is None else true_time(now)
        if core.state is not self.state or core.reason != self.reason:
            self._enter(core.state, core.reason)
            self.environment.storage.remember(trip=core.guard.trip)
        eta = (guidance.observer and guidance.observer.eta) or self._no_eta
        when = pack([self.t, now, self.ticks, late, missed, core.state, sample.time])
        ratio = core.controller.test_ratio()
        self._ticks.add(when + pack([*sample.x, *sample.y, *u, *eta, *guidance.e, *core.target, ratio]))
        if now >= self._sample_due:
            self._keep_sample(now, sample.y, guidance.e, u, core.target)
            if now >= self._health_due:
                self._health_due = now + _HEALTH_INTERVAL
                self.note("links", links=self.status()["links"])
