"""The leader: it broadcasts v(t), and after a restart continues the same v(t)."""

import math

import numpy as np

from coopreg.agents.core.joints import ReferenceSource
from coopreg.agents.core.lifecycle import Halt
from coopreg.agents.core.linear_map import LinearMap, pack
from coopreg.agents.core.state import State
from coopreg.agents.node.base import TICK_COLUMNS, Environment, Node
from coopreg.agents.node.places import leaders_places
from coopreg.agents.node.relay import Relay
from coopreg.agents.node.schedule import LeaderSchedule
from coopreg.agents.node.storage import Epoch
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.schema import to_plain
from coopreg.runtime.network.wire import Estimate


class LeaderNode(Node):
    """It starts once it is `released`. Live events reach it through `schedule`."""

    def __init__(self, file: AgentFile, environment: Environment) -> None:
        setup = file.leader
        assert setup is not None
        columns = {"ticks": [*TICK_COLUMNS, ("v", len(setup.v0))]}
        super().__init__(file, environment, {"role": "leader", "leader": to_plain(setup)}, columns)
        self.released = False
        self.places = leaders_places(file, environment.clock)
        self.schedule = LeaderSchedule(self, setup)
        self._source: ReferenceSource = self.schedule
        self._relay = None if setup.horizon is None else Relay(len(setup.v0), 1 / file.rate, setup.horizon)
        self._output_map = None if setup.C is None else LinearMap(np.array(setup.C))
        self._epoch: Epoch | None = None
        self._unknown = [math.nan] * len(setup.v0)

    def tick(self, now: float, frames: dict[str, list[bytes]], late: float, missed: int) -> bytes:
        wall = self._wall() if self._wall else None
        if (places := self.places) is not None:
            places.take(now, wall, self.t)
            places.channel.post(now, wall, None)
        revised = self._source.revise(self.t)
        if self._epoch is None and self.released:
            self._start(now)
            revised = True
        estimate, v = None, self._unknown
        if self._epoch is not None:
            t = now - self._epoch.origin
            self.t = t if self.environment.true_time is None else self.environment.true_time(now)
            v = self._source.at(t)
            output: list[float] = [] if self._output_map is None else self._output_map.times(v)
            estimate = Estimate(v, t, self._epoch.era, t, 0.0, True, output)
            if self._relay is not None:
                if revised:
                    self._relay.publish(now, self._epoch.era, self._source.plan())
                estimate.plan = self._relay.announcement(now, t)
        while self.commands:
            if isinstance(command := self.commands.popleft(), Halt):
                self._enter(State.STOPPED, command.reason)
        self.log.rows["ticks"].add(pack([self.t, now, self.ticks, late, missed, self.state, *v]))
        if now >= self._sample_due:
            self._keep_sample(now, v)
        return self._finish(now, wall, missed, estimate)

    def _start(self, now: float) -> None:
        environment = self.environment
        wall, before = environment.wall_time(), environment.storage.memory.epoch
        if before is None:
            elapsed, era = 0.0, 0
        elif before.clock == environment.clock:
            elapsed, era = now - before.origin, before.era
        else:
            elapsed, era = max(wall - before.wall_origin, 0.0), before.era
        # Followers take only rising eras for news. The wall clock keeps them rising if the memory is lost.
        self._epoch = Epoch(environment.clock, now - elapsed, wall - elapsed, max(era + 1, int(wall)))
        environment.storage.remember(epoch=self._epoch)
        self.t = elapsed
        self._enter(State.REGULATING, "")
