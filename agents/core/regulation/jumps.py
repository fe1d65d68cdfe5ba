"""Tells a sensor's jump from a wild sample, a load and a push, within three samples.

Meanwhile the loop runs on the model's prediction. Against that a jump stays as it is, a wild sample is gone,
the effect of a load grows, and a push moves the other states as the model says.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.history import History
from coopreg.agents.core.regulation.model import Loop

_SAMPLES = 3


class JumpTest:
    """After `screen`, `fault` or `warning` may say what was found."""

    def __init__(self, loop: Loop, channels: list[Channel], history: History) -> None:
        self._loop, self._channels, self._history = loop, channels, history
        responses = np.tensordot(loop.plant.C, loop.responses, 1)
        gains = (
            np.diff(responses, axis=1, prepend=0)
            / 2.0 ** np.maximum(np.arange(responses.shape[1]) - 1, 0)[:, None]
        )
        delay = (len(loop.plant.Phi) - loop.n) // len(loop.K1)
        # The most that a unit input moves each signal in one of the first few periods.
        self._reach = np.abs(gains[:, : (delay + 3).bit_length() + 1]).max(axis=1).tolist()
        self._memory = delay + 8
        self.begin()

    def begin(self) -> None:
        """Forget the past."""
        self.fault: str | None = None
        self.warning: str | None = None
        self.pending = 0  # samples that have been held back
        self._quiet_until = -np.inf

    def screen(self, innovation: list[float], before: Sequence[float], periods: int) -> list[float] | None:
        """What to take off the newest sample before it is used, if anything. `before` is the last innovation."""
        surprise = [value - channel.bias for value, channel in zip(innovation, self._channels, strict=True)]
        if not self.pending:
            return self._suspect(surprise, innovation, before, periods)
        self.pending += 1
        channel, size = self._channels[self._which], surprise[self._which]
        if abs(size) < abs(self._abrupt) / 2:
            self.warning = f"{channel.name} gave a wild sample, off by {self._abrupt:.3g}, which was ignored."
        elif self.pending < _SAMPLES:
            return surprise
        elif abs(size - self._first[self._which]) < 0.6 * abs(self._abrupt) and not self._was_pushed(
            surprise
        ):
            self.fault = (
                f"the sensor of {channel.name} jumped by {size:.3g}, or was reversed. "
                "If it is an angle that wraps, declare it in `wrap`"
            )
            return surprise
        else:
            self._quiet_until = self._history[-1][0] + 0.5 / self._loop.speed  # the estimator has to catch up
        self.pending = 0
        return None

    def _suspect(
        self, surprise: list[float], innovation: list[float], before: Sequence[float], periods: int
    ) -> list[float] | None:
        if self._history[-1][0] < self._quiet_until:
            return None
        worst = 1.0
        for i, channel in enumerate(self._channels):
            abrupt = min(surprise[i], innovation[i] - before[i], key=abs)
            if abs(abrupt) > channel.threshold:
                times = abs(abrupt) / (channel.threshold + self._by_timing(i, periods))
                if times > worst:
                    worst, self._which, self._abrupt, self.pending = times, i, abrupt, 1
        self._first = surprise
        return surprise if self.pending else None

    def _by_timing(self, i: int, periods: int) -> float:
        """What a sample or an input that is a little early or late would explain, or a sensor that held its value."""
        m, past = len(self._loop.K1), list(islice(reversed(self._history), 64))
        values = [row[1 + m + i] for row in past[1:]]
        repeats = next((age for age, value in enumerate(values) if value != values[0]), len(values)) - 1
        moves = [
            abs(a - b) for a, b in zip(values[repeats:], values[repeats + 1 : repeats + 6], strict=False)
        ]
        inputs = list(zip(*past[: self._memory], strict=True))[1 : 1 + m]
        driven = sum(reach * (max(u) - min(u)) for reach, u in zip(self._reach[i], inputs, strict=True))
        late = (1 + periods + repeats) * max(moves, default=0.0) + 2 * periods * driven
        return float(late + abs(self._channels[i].expected))

    def _was_pushed(self, surprise: list[float]) -> bool:
        """Whether the states have gone on from the jump as they would from a real one."""
        loop, plant = self._loop, self._loop.plant
        if loop.gains.estimator is not None or self._which >= loop.n:
            return False
        first = plant.L @ self._first
        real = plant.C @ np.linalg.matrix_power(plant.Phi, _SAMPLES - 1) @ first
        noise = [channel.scatter + 1e-6 * channel.size for channel in self._channels]
        as_real, as_false = (
            np.linalg.norm((surprise - guess) / noise) for guess in (real, np.array(self._first))
        )
        return bool(as_false > 3 and as_real < as_false / 2)
