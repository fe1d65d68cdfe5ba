"""Angles that wrap. The rest of the follower sees them run on, turn after turn."""

import math
from operator import add

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.quintics import DERIVATIVES
from coopreg.design.gains import Gains


class Angles:
    """Unwraps the signals that `wrap` names. Each must move by less than half a turn between samples."""

    def __init__(self, config: FollowerConfig, gains: Gains | None) -> None:
        n, limits = config.states, config.limits
        self._turns = {int(name[1:]) - 1 + n * (name[0] == "y"): turn for name, turn in config.wrap.items()}
        ends = (limits.state or [[math.nan] * 2] * n) + (limits.output or [[math.nan] * 2] * config.outputs)
        self._limited = {i: sum(ends[i]) / 2 for i in self._turns if math.isfinite(sum(ends[i]))}
        logged = gains.signals.measured_range.mean(axis=1).tolist() if gains and gains.signals else None
        self._last = {i: logged[i] if logged else 0.0 for i in self._turns}
        self._started = False
        self._n = n
        self._added = [0.0] * (DERIVATIVES * config.axes)  # whole turns, added to each output's target

    def unwrap(self, sample: Measurement) -> Measurement:
        """The sample with each angle on the turn nearest to its last value."""
        w = sample.x + sample.y
        if not math.isfinite(sum(w)):
            return sample
        if not self._started:
            self._started = True
            for i, turn in self._turns.items():  # two readings of one encoder must start on one turn
                twins = [j for j in self._limited if (w[j], self._turns[j]) == (w[i], turn)]
                if twins:
                    self._last[i] = self._limited[i if i in twins else twins[0]]
        for i, turn in self._turns.items():
            self._last[i] = w[i] = w[i] + turn * round((self._last[i] - w[i]) / turn)
        return Measurement(sample.time, w[: self._n], w[self._n :])

    def turned(self, o: list[float] | None) -> list[float]:
        """The offset and its derivatives, with the whole turns that have been added to the target."""
        return self._added if o is None else list(map(add, o, self._added))

    def shorten(self, e: list[float]) -> bool:
        """Move each unlimited output's target by whole turns, to the nearest. True if any moved."""
        added = list(self._added)
        for j, error in enumerate(e):
            turn = self._turns.get(self._n + j)
            if turn and self._n + j not in self._limited and 0.501 * turn < abs(error) < 1e9 * turn:
                added[j] += turn * round(error / turn)
        moved, self._added = added != self._added, added
        return moved
