"""The clock that the moves are timed on. It stands still while the leader waits for its followers, or holds for one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coopreg.agents.core.steering.curve import Curve
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import in_force

_SPANS = 16  # quintics that stand for the path while the clock changes its rate


class Ramp(NamedTuple):
    """From the leader's time `at`, when the clock reads `reading`, its rate goes smoothly from one value to another."""

    at: float
    reading: float
    before: float
    after: float
    over: float

    @property
    def end(self) -> float:
        return self.at + self.over

    def read(self, t: float) -> tuple[float, float, float]:
        """The reading, its rate and the rate's own."""
        change = self.after - self.before
        if t >= self.end or not self.over:
            return self.reading + self.after * (t - self.at) - change * self.over / 2, self.after, 0.0
        s = (t - self.at) / self.over
        reading = self.reading + self.over * (self.before * s + change * (s**3 - s**4 / 2))
        return reading, self.before + change * s**2 * (3 - 2 * s), 6 * change * s * (1 - s) / self.over


class PlanClock(NamedTuple):
    """`began` is the leader's time from which the times of events count: infinite while it waits."""

    began: float = 0.0
    ramps: tuple[Ramp, ...] = ()

    @classmethod
    def waiting(cls) -> "PlanClock":
        return cls(math.inf, (Ramp(0.0, 0.0, 0.0, 0.0, 0.0),))

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> "PlanClock":
        """The inverse of `numbers`."""
        size = len(Ramp._fields)
        ramps = tuple(Ramp(*numbers[k : k + size]) for k in range(1, len(numbers) - size + 1, size))
        return cls(math.inf if numbers[0] < 0 else numbers[0], ramps) if ramps else cls()

    def numbers(self) -> list[float]:
        """As it is sent and stored. A clock that has never stopped needs none."""
        ramps = [number for ramp in self.ramps for number in ramp]
        return [-1.0 if math.isinf(self.began) else self.began, *ramps] if ramps else []

    @property
    def running(self) -> bool:
        """Whether it will be, once its last ramp is over."""
        return not self.ramps or self.ramps[-1].after == 1

    def read(self, t: float) -> float:
        return in_force(self.ramps, t)[0].read(t)[0] if self.ramps else t

    def elapsed(self, t: float) -> float:
        """Seconds since the wait ended, on which links, kills, joins and the duration are timed."""
        return max(t - self.began, 0.0) if self.began else t

    @property
    def steady_from(self) -> float:
        """The leader's time at which its last ramp ends."""
        return self.ramps[-1].end if self.ramps else 0.0

    def switched(self, t: float, at: float, over: float) -> "PlanClock":
        """As decided at `t`: it stops if it runs, and runs if it has stopped, from `at` or as soon after as it can."""
        ramps = in_force(self.ramps or (Ramp(0.0, 0.0, 1.0, 1.0, 0.0),), t)
        at, rate = max(at, ramps[-1].end), ramps[-1].after
        ramp = Ramp(at, ramps[-1].read(at)[0], rate, 1 - rate, over)
        return PlanClock(at + over / 2 if math.isinf(self.began) else self.began, (*ramps, ramp))

    def retimed(self, curve: Curve, t: float) -> list[Move]:
        """A curve on this clock, as moves on the leader's time, from the one that holds at `t`."""
        if not self.ramps:
            return curve.moves
        model, moves = curve.model, []
        ramps = in_force(self.ramps, t)
        for ramp, until in zip(ramps, [*(later.at for later in ramps[1:]), math.inf], strict=True):
            if ramp.over and ramp.end > t:
                moves += self._ramped(curve, ramp)
            reading = ramp.read(ramp.end)[0]
            if ramp.end >= until:
                continue
            if not ramp.after:
                moves.append(model.rest(ramp.end, curve.at(reading)[0].tolist()))
                continue
            lag = ramp.end - reading
            first, *later = curve.moves if reading < curve.moves[0].at else curve.onward(reading)
            moves.append(Move(max(first.at + lag, ramp.end), first.v))
            moves += [Move(move.at + lag, move.v) for move in later if move.at + lag < until]
        return in_force(moves, t)

    def _ramped(self, curve: Curve, ramp: Ramp) -> list[Move]:
        knots = np.linspace(ramp.at, ramp.end, _SPANS + 1)
        reading, rate, change = np.transpose([ramp.read(knot) for knot in knots.tolist()])[:, :, None]
        position, velocity, acceleration, _ = curve.along(reading[:, 0]).transpose(1, 0, 2)
        states = np.stack([position, velocity * rate, acceleration * rate**2 + velocity * change], axis=1)
        return curve.model.fitted(knots, states)
