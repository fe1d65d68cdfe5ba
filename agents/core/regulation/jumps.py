"""Tells a sensor's jump from a wild sample, a load and a push, within three samples.

Meanwhile the loop runs on the model's prediction. Against that a jump stays as it is, a wild sample is gone,
the effect of a load grows, and a push moves the other states as the model says.
"""

import math
from itertools import pairwise
from typing import Final

import numpy as np

from coopreg.agents.core.linear_map import plus
from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.history import History
from coopreg.agents.core.regulation.model import ClosedLoop

CONFIRMING: Final = 3  # samples for which a jump must stay
_BRIEF = 3  # periods between two samples
_AFTER_A_STALL = 4  # samples whose timing is in doubt


class JumpTest:
    """After `screen`, `jump` or `warning` may say what was found."""

    def __init__(self, loop: ClosedLoop, channels: list[Channel], history: History) -> None:
        self._loop, self._channels, self._history = loop, channels, history
        self._delay = loop.delay
        early = loop.shown[:, : (self._delay + 3).bit_length() + 1]
        lengths = 2.0 ** np.maximum(np.arange(early.shape[1]) - 1, 0)[:, None]
        # The most that a unit input moves each signal in one of the first few periods.
        self._reach = np.abs(np.diff(early, axis=1, prepend=0) / lengths).max(axis=1).tolist()
        self._pushable = loop.pushable

    def begin(self, innovation: list[float]) -> None:
        """Forget the past, but for the innovation that is to be expected."""
        self.jump: tuple[int, float] | None = None  # the signal, and by how much
        self.warning: str | None = None
        self.thresholds = [math.inf] * len(innovation)  # a larger change of the innovation is looked into
        self.ratio = 0.0  # the newest change over its threshold, for the signal where that is greatest
        self._before, self._held = innovation, 0
        self._stall, self._stalled_at, self._quiet_until = 1, -math.inf, -math.inf

    def screen(self, innovation: list[float], periods: int) -> list[float] | None:
        """What to take off the newest sample before it is used, if anything. `periods` passed since the last."""
        if periods > 1:
            self._stall, self._stalled_at = max(periods, self._doubt()), self._history.first_entry()
        before, thresholds, ratio = self._before, self.thresholds, 0.0
        for i in range(len(innovation)):
            if (times := abs(innovation[i] - before[i]) / thresholds[i]) > ratio:
                ratio = times
        self.ratio = ratio
        if ratio > 1 or self._held:
            surprise = plus(innovation, -1.0, before)
            if self._held:
                self._confirm(surprise)
            else:
                self._suspect(surprise)
            if self._held:
                return surprise
        self._before = innovation
        return None

    @property
    def calm(self) -> bool:
        """No sample is being held back, and the estimator has caught up with the last blow."""
        return not self._held and (
            self._quiet_until == -math.inf or self._history.first_entry() >= self._quiet_until
        )

    def _doubt(self) -> int:
        """The periods by which the newest sample's time may be wrong."""
        since = (self._history.first_entry() - self._stalled_at) / self._loop.period
        return self._stall if since < _AFTER_A_STALL else 1

    def _suspect(self, surprise: list[float]) -> None:
        if self._history.first_entry() < self._quiet_until:
            return
        self.ratio = 0.0
        for i, (size, threshold) in enumerate(zip(surprise, self.thresholds, strict=True)):
            gate = threshold + self._by_timing(i) if abs(size) > threshold else threshold
            if abs(size) / gate > self.ratio:
                self.ratio, self._which = abs(size) / gate, i
        if self.ratio > 1:
            self._first, self._held = surprise, 1

    def _confirm(self, surprise: list[float]) -> None:
        name, size, first = self._channels[self._which].name, surprise[self._which], self._first[self._which]
        self._held += 1
        if abs(size) < abs(first) / 2:
            self.warning, self._held = f"{name} gave a wild sample, off by {first:.3g}, which was ignored.", 0
        elif self._held < CONFIRMING:
            pass
        elif abs(size - first) < 0.6 * abs(first) and not self._was_pushed(surprise):
            self.jump = self._which, first
        else:  # it is real, and the estimator has to catch up
            self._held, self._quiet_until = 0, self._history.first_entry() + 0.25 / self._loop.speed

    def _by_timing(self, i: int) -> float:
        """What a sample or an input that is a little early or late would explain, or a sensor that held its value."""
        m, periods, channel = len(self._loop.K1), self._doubt(), self._channels[i]
        past = self._history.newest(64)[::-1].tolist()
        earlier = [(row[0] / self._loop.period, row[1 + m + i]) for row in past[1:]]
        rates = [abs(a - b) / max(s - t, 1.0) for (s, a), (t, b) in pairwise(earlier)]
        repeats = next((age for age, rate in enumerate(rates) if rate), len(rates))
        inputs = list(zip(*past[: self._delay + 4], strict=True))[1 : 1 + m]
        driven = sum(reach * (max(u) - min(u)) for reach, u in zip(self._reach[i], inputs, strict=True))
        # The threshold has allowed for noise, which over a sample or two is no motion and does not add up.
        brief = periods <= _BRIEF and not repeats
        rate = max(rates[repeats : repeats + 5], default=0.0) - 3 * channel.noise * brief
        moved = (1 + periods + repeats) * max(rate, 0.0)
        # Over missed samples, what the model lacks in one signal spreads to the others.
        pairs = zip(self._before, self._channels, strict=True)
        lacking = [max(abs(bias) + c.scatter - 5 * c.noise * brief, 0.0) / c.size for bias, c in pairs]
        spread = min(periods / self._loop.ticks, 1.0) if brief else 1.0
        coasted = (periods - 1) * max(lacking[i], spread * max(lacking)) * channel.size
        return float(moved + (0.5 + periods) * driven + coasted + abs(channel.expected))

    def _was_pushed(self, surprise: list[float]) -> bool:
        """Whether the states have plainly gone on from the jump as they would from a real one."""
        loop, plant, first = self._loop, self._loop.plant, np.array(self._first)
        if loop.gains.estimator is not None or (np.abs(first) > self.thresholds)[~self._pushable].any():
            return False
        periods = round(
            (self._history.first_entry() - self._history.first_entry(CONFIRMING - 1)) / loop.period
        )
        real = plant.C @ np.linalg.matrix_power(plant.Phi, periods) @ plant.L @ first
        noise = [c.scatter + 0.3 * abs(c.bias) + 1e-6 * c.size for c in self._channels]
        as_real, as_false = (np.linalg.norm((surprise - guess) / noise) for guess in (real, first))
        return bool(as_false > 3 and as_real < as_false / 4)
