"""The rules of the first release, frozen, so that its logs replay. Nothing else runs them.

They had an experiment of fixed size, gains that were switched on as a step, and no monitor.
"""

import math
import zlib
from operator import add

import numpy as np

from coopreg.agents.core import lifecycle as commands
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.observer import Observer
from coopreg.agents.core.regulator import gains_mismatch
from coopreg.agents.core.safety import SafetyGuard
from coopreg.agents.core.state import State
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.excitation import excitation
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_from_dict
from coopreg.runtime.network.link import Heard


class FirstRules:
    """What a replay needs of `Follower`: `obey`, `step`, and then `state`, `observer` and `e`."""

    def __init__(self, config: FollowerConfig, gains: Gains | None, trip: str | None) -> None:
        self.state = State.WAITING
        self.observer: Observer | None = None
        self.e: list[float] = []
        self._config, self._gains, self._weights = config, gains, config.hears
        self._guard = SafetyGuard(config, trip)
        self._seconds = config.experiment.duration or max(2.0, 200 * config.period)
        self._halted = self._refused = self._ready = self._designing = False
        self._attempts = 0
        self._sampled = math.nan
        self._start: float | None = None  # of the experiment, or of regulating
        if config.S is not None:
            self._know_leader(np.array(config.S), np.array(config.F))

    def obey(self, command: Command) -> None:
        """Take a logged command."""
        config = self._config
        match command:
            case commands.Ready():
                self._ready, self._attempts = True, self._attempts + 1
                seed = zlib.crc32(f"{config.seed}/{config.name}/{self._attempts}".encode())
                signal = excitation(config.inputs, round(self._seconds * config.rate) + 1, seed)
                self._signal = signal * (config.experiment.amplitude or 1.0)
            case commands.Designed(gains):
                self._gains, self._designing = gains_from_dict(gains), False
            case commands.Refused():
                self._refused, self._designing, self._ready = True, False, False
            case commands.Learned() if self.observer is None:
                self._know_leader(*command.matrices(config.order))
            case commands.Hear(weights):
                self._weights = weights
                if self.observer is not None:
                    self.observer.hear(weights)
            case commands.Trip(reason):
                self._guard.trip = reason
            case commands.Clear():
                self._guard.trip, self._refused = None, False
            case commands.Halt():
                self._halted = True

    def step(
        self, now: float, heard: dict[str, Heard], sample: Measurement | None, fault: str | None
    ) -> list[float]:
        """One logged tick. Returns the input that was applied."""
        guard, v = self._guard, None
        self.e = [math.nan] * self._config.outputs
        if (observer := self.observer) is not None:
            observer.step(now, heard)
            if (v := observer.eta) is not None and sample is not None:
                if sample.time != now and math.isfinite(sample.time):
                    v = observer.flow.advance(v, sample.time - now)
                self.e = list(map(add, sample.y, self._F.dot(v).tolist()))
        guard.inspect(now, sample, fault)
        if (state := self._situation(now)) is not self.state:
            self.state, self._start = state, None
        if state is State.WAITING or state >= State.SAFE or sample is None or v is None:
            return guard.retreat(at_once=state is State.STOPPED)
        if sample.time == self._sampled:
            return guard.applied
        self._sampled = sample.time
        if self._gains is None:
            return self._apply(self._learn(sample).tolist())
        if state is State.REGULATING:
            return self._regulate(self._gains, now, [*sample.x, *v, 1.0])
        return guard.retreat(at_once=False)

    def _know_leader(self, S: Array, F: Array) -> None:
        self._F, self.observer = F, Observer(self._config, S)
        self.observer.hear(self._weights)
        if self._gains is not None and gains_mismatch(self._gains, self._config, (S, F)):
            self._gains, self._refused = None, True

    def _situation(self, now: float) -> State:
        guard, observer = self._guard, self.observer
        if self._halted:
            return State.STOPPED
        if guard.trip is not None or self._refused or (guard.fault is not None and guard.proven):
            return State.SAFE
        if guard.fault is not None or observer is None or observer.eta is None:
            return State.WAITING
        if now - observer.news_at > observer.coast:
            return State.SAFE
        if observer.locked and self._gains is not None:
            return State.REGULATING
        if observer.locked and self._designing:
            return State.DESIGNING
        return State.EXCITING if observer.locked and self._ready else State.SYNCHRONISING

    def _learn(self, sample: Measurement) -> Array:
        config, options = self._config, self._config.experiment
        u: Array = np.array(options.offset or config.limits.safe_input or [0.0] * config.inputs)
        if options.gain is not None:
            u = u + np.dot(options.gain, sample.x)
        if self.state is not State.EXCITING:
            return u
        if self._start is None:
            self._start, self._first = sample.time, sample.x
        elapsed = sample.time - self._start
        self._designing = elapsed >= self._seconds or any(
            not first + 0.5 * (low - first) <= x <= first + 0.5 * (high - first)
            for x, first, (low, high) in zip(sample.x, self._first, config.limits.state or [], strict=False)
        )
        if not self._designing:
            u = u + self._signal[min(round(elapsed * config.rate), len(self._signal) - 1)]
        return u

    def _regulate(self, gains: Gains, now: float, signals: list[float]) -> list[float]:
        internal = gains.internal_model
        if self._start is None:
            self._start, self._periods = now, 0
            self._z = [0.0] * (len(internal.Phi) if internal else 0)
            self._law = np.hstack(
                [gains.K1, gains.K2, gains.u0[:, None], *([internal.K3] if internal else [])]
            )
        wanted = self._law.dot([*signals, *self._z]).tolist()
        u = self._apply(wanted)
        if internal is not None:
            update = np.hstack([internal.Phi, internal.Gamma, internal.L])
            due = round((now - self._start) * self._config.rate) + 1
            clipped = [got - asked for got, asked in zip(u, wanted, strict=True)]
            for _ in range(min(due - self._periods, 200)):
                self._z = update.dot([*self._z, *self.e, *clipped]).tolist()
                clipped = [0.0] * len(clipped)
            self._periods = due
        return u

    def _apply(self, wanted: list[float]) -> list[float]:
        if math.isfinite(sum(wanted)):
            return self._guard.limit(wanted)
        self._guard.trip = "the computed input was not finite"
        return self._guard.retreat(at_once=False)
