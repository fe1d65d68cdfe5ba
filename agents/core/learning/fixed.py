"""An experiment of a given amplitude and duration."""

import zlib

from coopreg.agents.core.learning.room import room_around
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.excitation import excitation


def seed_of(config: FollowerConfig, attempt: int) -> int:
    """Differs between followers, and between one follower's experiments."""
    return zlib.crc32(f"{config.seed}/{config.name}/{attempt}".encode())


def plan_signal(config: FollowerConfig, attempt: int) -> Array:
    """The excitation, (ticks, inputs). This takes milliseconds, so it is done before the plant is driven."""
    samples = round(config.experiment.seconds(config.period) * config.rate) + 1
    return excitation(config.inputs, samples, seed_of(config, attempt)) * (config.experiment.amplitude or 1.0)


class FixedExperiment:
    """Plays a signal to its end, or until the plant leaves its room."""

    def __init__(self, config: FollowerConfig, first: Measurement, signal: Array) -> None:
        self._rate, self._start, self._signal = config.rate, first.time, signal
        self._seconds = config.experiment.seconds(config.period)
        self._room = room_around(config, first).T.tolist()
        self.over = self.cut_short = False

    def step(self, sample: Measurement) -> Array | None:
        """What to add to the resting input, or None once the experiment is over."""
        if not self.over:
            signals = zip([*sample.x, *sample.y], self._room, strict=True)
            self.cut_short = any(not low <= z <= high for z, (low, high) in signals)
            self.over = self.cut_short or sample.time - self._start >= self._seconds
        index = min(round((sample.time - self._start) * self._rate), len(self._signal) - 1)
        return None if self.over else self._signal[index]
