"""The leader: it broadcasts v(t), and after a restart continues the same v(t)."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from coopreg.agents.core.joints import ReferenceSource
from coopreg.agents.core.lifecycle import Halt
from coopreg.agents.core.linear_map import LinearMap, pack
from coopreg.agents.core.state import State
from coopreg.agents.node.base import TICK_COLUMNS, Environment, Node
from coopreg.agents.node.live_feed import LiveFeed
from coopreg.agents.node.places import leaders_places
from coopreg.agents.node.relay import Relay
from coopreg.agents.node.roll_call import RollCall
from coopreg.agents.node.schedule import LeaderSchedule
from coopreg.agents.node.storage import Epoch
from coopreg.agents.plants.base import PlantFault
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.schema import to_plain
from coopreg.runtime.network.wire import Estimate


class LeaderNode(Node):
    """It starts once it is `released`. Live events reach it through `schedule`."""

    def __init__(self, file: AgentFile, environment: Environment) -> None:
        setup = file.leader
        assert setup is not None
        goal = [] if setup.live is None else [("goal", len(setup.output or ()))]
        columns = {"ticks": [*TICK_COLUMNS, ("v", len(setup.v0)), *goal]}
        super().__init__(file, environment, {"role": "leader", "leader": to_plain(setup)}, columns)
        self.released = False
        self.places = leaders_places(file, environment.clock)
        self.schedule = LeaderSchedule(self, setup)
        self.live = None if setup.live is None else LiveFeed(self, setup, self.schedule)
        self._source: ReferenceSource = self.schedule if self.live is None else self.live.reference
        attentive = setup.wait or setup.on_fault == "hold"
        self._roll_call = RollCall(file, self.places) if attentive and self.places is not None else None
        self._relay = None if setup.horizon is None else Relay(len(setup.v0), 1 / file.rate, setup.horizon)
        self._output_map = None if setup.C is None else LinearMap(np.array(setup.C))
        self._epoch: Epoch | None = None
        self._unknown = [math.nan] * len(setup.v0)

    def tick(self, now: float, frames: dict[str, list[bytes]], late: float, missed: int) -> bytes:
        wall = self._wall() if self._wall else None
        if (places := self.places) is not None:
            places.emulate(self.schedule.place_links)
            places.take(now, wall, self.schedule.elapsed)
            places.channel.post(now, wall, None)
        self.schedule.step()
        if self._epoch is None and self.released:
            self._start(now)
        estimate = None if self._epoch is None else self._lead(now, self._epoch)
        v = self._unknown if estimate is None else estimate.eta
        while self.commands:
            if isinstance(command := self.commands.popleft(), Halt):
                self._enter(State.STOPPED, command.reason)
        goal = [] if self.live is None else self.live.reference.goal(self.t)
        self.log.rows["ticks"].add(pack([self.t, now, self.ticks, late, missed, self.state, *v, *goal]))
        if now >= self._sample_due:
            self._keep_sample(now, v)
        return self._finish(now, wall, missed, estimate)

    def halt(self, now: float, reason: str) -> None:
        try:
            super().halt(now, reason)
        finally:
            if self.live is not None and (source := self.live.reader.plant) is not None:
                self.live.reader.plant = None
                with suppress(PlantFault):
                    source.close()

    def status(self) -> dict[str, Any]:
        return super().status() | {"clock": self.schedule.clock.numbers()}

    def _lead(self, now: float, epoch: Epoch) -> Estimate | None:
        t, relay = now - epoch.origin, self._relay
        self.t = t if self.environment.true_time is None else self.environment.true_time(now)
        if self.live is not None:
            self.live.step(now, t)
        self._attend(now, t)
        clock = self.schedule.clock
        if (course := self._source.revise(t, clock)) is not None and relay is not None:
            relay.publish(now, t, epoch.era, course, clock)
        if (v := self._source.at(t)) is None:
            return None
        output: list[float] = [] if self._output_map is None else self._output_map.times(v)
        plan = None if relay is None else relay.announcement(now, t)
        return Estimate(v, t, epoch.era, t, 0.0, True, output, [], plan)

    def _attend(self, now: float, t: float) -> None:
        """Stop or start the plan's clock, and set the leader's own state."""
        state, reason = State.REGULATING, "" if self.live is None else self.live.trouble
        if (roll_call := self._roll_call) is not None:
            before = self.schedule.clock
            if (clock := roll_call.step(now, t, before)) is not None:
                self.schedule.switch_clock(clock)
                if math.isinf(before.began):
                    self.note("ready", t=clock.began)
            state, reason = roll_call.state, roll_call.reason or reason
        if state is not self.state or reason != self.reason:
            self._enter(state, reason)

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
