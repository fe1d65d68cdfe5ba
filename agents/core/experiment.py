"""One experiment: the input to play, and the trajectory that it gave."""

import zlib
from array import array

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.excitation import excitation
from coopreg.design.problem import Trajectory

# The experiment ends once a state has gone this share of the way from its start to a limit.
# The rest is left for the drift while the solver works.
_ROOM = 0.5


def resting_input(config: FollowerConfig, x: list[float]) -> Array:
    """What is applied around an experiment: the operating point, held by the rough gain if there is one."""
    options = config.experiment
    u = np.array(options.offset or config.limits.safe_input or [0.0] * config.inputs)
    return u if options.gain is None else u + np.dot(options.gain, x)


def plan_signal(config: FollowerConfig, attempt: int) -> Array:
    """The excitation, a row per tick. This takes milliseconds, so it is done before the plant is driven."""
    seed = zlib.crc32(f"{config.seed}/{config.name}/{attempt}".encode())
    samples = round(config.experiment.seconds(config.period) * config.rate) + 1
    return excitation(config.inputs, samples, seed) * (config.experiment.amplitude or 1.0)


class Experiment:
    def __init__(self, config: FollowerConfig, first: Measurement, signal: Array) -> None:
        self._config, self._start, self._signal = config, first.time, signal
        self._seconds = config.experiment.seconds(config.period)
        self._room = [
            (x + _ROOM * (low - x), x + _ROOM * (high - x))
            for x, (low, high) in zip(first.x, config.limits.state or [], strict=False)
        ]
        self._rows = array("d")
        self.cut_short = False

    def input(self, sample: Measurement) -> list[float]:
        index = min(round((sample.time - self._start) * self._config.rate), len(self._signal) - 1)
        u: list[float] = (resting_input(self._config, sample.x) + self._signal[index]).tolist()
        return u

    def record(self, sample: Measurement, u: list[float], v: list[float]) -> None:
        self._rows.extend([sample.time - self._start, *sample.x, *u, *sample.y, *v])

    def is_over(self, sample: Measurement) -> bool:
        self.cut_short = any(
            not low <= x <= high for x, (low, high) in zip(sample.x, self._room, strict=False)
        )
        return self.cut_short or sample.time - self._start >= self._seconds

    def trajectory(self) -> Trajectory:
        config = self._config
        edges = np.cumsum([1, config.states, config.inputs, config.outputs, config.order])
        t, x, u, y, v = np.hsplit(np.frombuffer(self._rows).reshape(-1, edges[-1]), edges[:-1])
        return Trajectory(t[:, 0], x, u, y, v)
