"""An experiment of a given amplitude and duration."""

import random
import zlib

import numpy as np

from coopreg.agents.core.learning.pulses import draw_bursts, shape
from coopreg.agents.core.learning.room import limits_of, room_around
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array
from coopreg.design.excitation import excitation

_NEAR_A_LIMIT = 0.9  # of the way from the start, for a plant that a controller is moving too


def seed_of(config: FollowerConfig, attempt: int) -> int:
    """Differs between followers, and between one follower's experiments."""
    return zlib.crc32(f"{config.seed}/{config.name}/{attempt}".encode())


def plan_signal(config: FollowerConfig, attempt: int, closed_loop: bool) -> Array:
    """The excitation, (ticks, inputs). Choosing the richest takes milliseconds, which a running loop has not."""
    samples = round(config.experiment.seconds(config.period) * config.rate) + 1
    seed, amplitude = seed_of(config, attempt), config.experiment.amplitude or 1.0
    if not closed_loop:
        return excitation(config.inputs, samples, seed) * amplitude
    rng = random.Random(seed)
    bursts = [draw_bursts(max(samples // 12, 1), samples + 3, 0.0, rng) for _ in range(config.inputs)]
    return shape(bursts, 1) * amplitude


class FixedExperiment:
    """Plays a signal to its end, or until the plant leaves its room. In `closed_loop`, limits are the room."""

    def __init__(self, config: FollowerConfig, first: Measurement, signal: Array, closed_loop: bool) -> None:
        self._rate, self._start, self._signal = config.rate, first.time, signal
        self._seconds, self._elapsed = config.experiment.seconds(config.period), 0.0
        start = np.array([*first.x, *first.y])
        room = (
            start + _NEAR_A_LIMIT * (limits_of(config) - start) if closed_loop else room_around(config, first)
        )
        self._room, self._rest = room.T.tolist(), np.zeros(config.inputs)
        self.over = self.cut_short = False

    @property
    def progress(self) -> str:
        """Where the experiment stands, in words."""
        return (
            "waiting for the design" if self.over else f"{self._elapsed:.3g} s of {self._seconds:g} s played"
        )

    def step(self, sample: Measurement) -> Array:
        """What to add to the resting input."""
        if not self.over:
            signals = zip([*sample.x, *sample.y], self._room, strict=True)
            self.cut_short = any(not low <= z <= high for z, (low, high) in signals)
            self._elapsed = sample.time - self._start
            self.over = self.cut_short or self._elapsed >= self._seconds
        return (
            self._rest
            if self.over
            else self._signal[min(round(self._elapsed * self._rate), len(self._signal) - 1)]
        )
