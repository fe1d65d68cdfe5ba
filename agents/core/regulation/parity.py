"""Where the state is measured, y - C x does not depend on timing, loads or gains. So small jumps show in it."""

from typing import Final

import numpy as np

from coopreg.agents.core.linear_map import LinearMap
from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.model import ClosedLoop

_SETTLING: Final = 50  # samples in which its usual scatter is learned
_SAMPLES: Final = 3


class _Relation:
    __slots__ = ("kept", "last", "mean", "scatter", "step")

    def __init__(self) -> None:
        self.mean = self.scatter = self.last = self.step = 0.0
        self.kept = 0  # samples for which it has stayed a step away


class ParityTest:
    """After `add`, `fault` may say what was found."""

    def __init__(self, loop: ClosedLoop, channels: list[Channel]) -> None:
        model, n = loop.gains.model, loop.gains.states
        usable = loop.gains.estimator is None and not model.D.any()
        rows = np.hstack([-model.C, np.eye(len(model.C))]) if usable else np.zeros((0, len(loop.plant.C)))
        self._parity, self._spread, self._count = LinearMap(rows), LinearMap(np.abs(rows)), len(rows)
        self._n, self._channels = n, channels

    def begin(self) -> None:
        """Forget the past."""
        self.fault: str | None = None
        self._relations, self._samples = [_Relation() for _ in range(self._count)], 0

    def add(self, w: list[float], calm: bool) -> None:
        """A sample. Unless it is `calm`, the plant has had a blow, which one sensor may show later than another."""
        if not self._count:
            return
        self._samples += 1
        for j, value in enumerate(self._parity.times(w)):
            relation = self._relations[j]
            off = value - relation.mean if self._samples > 1 else 0.0
            if relation.kept and calm and abs(off - relation.step) < 0.4 * abs(relation.step):
                relation.kept += 1
                if relation.kept >= _SAMPLES:
                    step = f"{relation.step:.3g} against the states"
                    self.fault = f"the sensor of y{j + 1} jumped by {step}, or one of theirs did"
            elif calm and not relation.kept and abs(off) > 3 * relation.scatter and self._jumped(j, off):
                relation.kept, relation.step = 1, off
            else:
                relation.kept, relation.last = 0, off
                relation.scatter = max(0.998 * relation.scatter, abs(off))
                relation.mean = value - 0.9 * off

    def _jumped(self, j: int, off: float) -> bool:
        """At once, and by more than the sensors' steps. A sensor that refreshes slowly falls behind by degrees."""
        y, resolution = (
            self._channels[self._n + j],
            self._spread.times([c.resolution for c in self._channels])[j],
        )
        least = max(2 * resolution, y.least_jump)
        return self._samples > _SETTLING and abs(off) > max(least, 3 * abs(self._relations[j].last))
