"""One experiment: the input to play, and the trajectory that it gave."""

import zlib
from array import array

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import Brief
from coopreg.design.arrays import Array
from coopreg.design.excitation import excitation
from coopreg.design.problem import Trajectory

# The experiment ends once a state has gone this share of the way from its start to a limit.
# The rest is left for the drift while the solver works.
_ROOM = 0.5


def resting_input(brief: Brief, x: list[float]) -> Array:
    """What is applied around an experiment: the operating point, held by the rough gain if there is one."""
    options = brief.experiment
    u = np.array(options.offset or brief.limits.safe_input or [0.0] * brief.inputs)
    return u if options.gain is None else u + np.dot(options.gain, x)


def plan_signal(brief: Brief, attempt: int) -> Array:
    """The excitation, a row per tick. This takes milliseconds, so it is done before the plant is driven."""
    seed = zlib.crc32(f"{brief.seed}/{brief.name}/{attempt}".encode())
    samples = round(brief.experiment.seconds(brief.period) * brief.rate) + 1
    return excitation(brief.inputs, samples, seed) * brief.experiment.amplitude


class Experiment:
    def __init__(self, brief: Brief, first: Measurement, signal: Array) -> None:
        self._brief, self._start, self._signal = brief, first.time, signal
        self._seconds = brief.experiment.seconds(brief.period)
        self._room = [
            (x + _ROOM * (low - x), x + _ROOM * (high - x))
            for x, (low, high) in zip(first.x, brief.limits.state or [], strict=False)
        ]
        self._rows = array("d")
        self.cut_short = False

    def input(self, sample: Measurement) -> list[float]:
        index = min(round((sample.time - self._start) * self._brief.rate), len(self._signal) - 1)
        u: list[float] = (resting_input(self._brief, sample.x) + self._signal[index]).tolist()
        return u

    def record(self, sample: Measurement, u: list[float], v: list[float]) -> None:
        self._rows.extend([sample.time - self._start, *sample.x, *u, *sample.y, *v])

    def is_over(self, sample: Measurement) -> bool:
        self.cut_short = any(
            not low <= x <= high for x, (low, high) in zip(sample.x, self._room, strict=False)
        )
        return self.cut_short or sample.time - self._start >= self._seconds

    def trajectory(self) -> Trajectory:
        brief = self._brief
        edges = np.cumsum([1, brief.states, brief.inputs, brief.outputs, brief.order])
        t, x, u, y, v = np.hsplit(np.frombuffer(self._rows).reshape(-1, edges[-1]), edges[:-1])
        return Trajectory(t[:, 0], x, u, y, v)
