"""The first half of a follower's tick: from its neighbours' messages to eta, the setpoint and the error e.

None of it depends on the controller, so a replay can check it in a log of any release.
"""

import math

import numpy as np

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.observer import Observer
from coopreg.agents.core.setpoint import OutputMaps, Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.core.steering.angles import Angles
from coopreg.agents.core.steering.target import Target
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.gains import Gains
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate


class Guidance:
    """Saved `gains` say on which turn an angle that wraps was learned."""

    def __init__(self, config: FollowerConfig, gains: Gains | None) -> None:
        self.observer: Observer | None = None  # None until the leader's model is known
        self.e = self._unknown_e = [math.nan] * config.axes  # y less the planned target
        self._config, self._weights = config, config.hears
        self._target = Target(config)
        self._angles = Angles(config, gains) if config.wrap else None
        self._model: list[float] = []
        self._regulating = False
        if config.S is not None:
            self._know_leader(np.array(config.S), np.array(config.F))

    def obey(self, command: Command) -> None:
        """Take what concerns the leader, the neighbours or the offset."""
        match command:
            case commands.Learned() if self.observer is None:
                self._model = command.model
                self._know_leader(*command.matrices(self._config.order))
            case commands.Announced() if self.observer is not None:
                self.observer.announce(command)
            case commands.Shifted():
                self._target.shift(command.moves)
            case commands.Hear():
                self._weights = command.weights
                if self.observer is not None:
                    self.observer.hear(command.weights)

    def enter(self, state: State) -> None:
        """The follower's state has changed."""
        self._regulating = state is State.REGULATING
        if self.observer is not None:
            self.observer.watchful = state is State.EXCITING and self._config.E is not None

    def unwrap(self, sample: Measurement | None) -> Measurement | None:
        """The sample, with angles that run on from turn to turn."""
        return sample if self._angles is None or sample is None else self._angles.unwrap(sample)

    def step(self, now: float, heard: dict[str, Heard], sample: Measurement | None) -> Setpoint | None:
        """Advance the observer, and set `e`. Returns the setpoint at the time of the unwrapped sample, if known."""
        self.e = self._unknown_e
        if (observer := self.observer) is None:
            return None
        observer.step(now, heard)
        if (eta := observer.eta) is None or sample is None:
            return None
        if sample.time != now and math.isfinite(sample.time):
            eta = observer.flow.advance(eta, sample.time - now)
        t, angles = sample.time - observer.origin, self._angles
        v, offset = self._target.split(t, eta)
        while True:
            setpoint = Setpoint(t, eta, v, offset if angles is None else angles.turned(offset), self._maps)
            self.e = setpoint.error(sample.y)
            if angles is None or self._regulating or not angles.shorten(self.e):
                break
        setpoint.trusted = not (observer.watchful and observer.disturbed)
        return setpoint

    def estimate(self, now: float) -> Estimate | None:
        """What to tell those who hear this follower. It relays in every state."""
        o = self.observer
        if o is None or o.eta is None:
            return None
        return Estimate(
            o.eta, now - o.origin, o.era, o.leader_time, now - o.news_at, o.locked, [], self._model
        )

    def fleet_time(self, now: float) -> float:
        """Seconds since the leader's start, or NaN before the first news of it."""
        return math.nan if self.observer is None else now - self.observer.origin

    def _know_leader(self, S: Array, F: Array) -> None:
        self._maps = OutputMaps(S, F)
        self.observer = Observer(self._config, S)
        self.observer.hear(self._weights)
