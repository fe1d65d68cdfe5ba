"""The samples of one experiment."""

from array import array

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.design.problem import Trajectory


class ExperimentLog:
    """Grows by a row a tick, at the cost of a list's append."""

    def __init__(self, start: float) -> None:
        self.start, self._rows, self._sizes = start, array("d"), (1, 0, 0, 0, 0)

    def add(self, sample: Measurement, u: list[float], v: list[float]) -> None:
        """Keep a sample, with the input that was applied from then on."""
        self._sizes = (1, len(sample.x), len(u), len(sample.y), len(v))
        self._rows.extend([sample.time - self.start, *sample.x, *u, *sample.y, *v])

    def trajectory(self) -> Trajectory:
        """A copy of the rows so far, with times from the experiment's start."""
        edges = np.cumsum(self._sizes)
        t, x, u, y, v = np.hsplit(np.array(self._rows).reshape(-1, edges[-1]), edges[:-1])
        return Trajectory(t[:, 0], x, u, y, v)
