"""The start of a self-sizing experiment: bursts that grow from far too small until the plant answers."""

import math
import random

import numpy as np

from coopreg.agents.core.learning.envelope import Envelope, share_of
from coopreg.agents.core.learning.pulses import detrended, shape
from coopreg.design.arrays import Array

_FIRST_OF_RANGE, _FIRST_UNLIMITED = 3e-5, 1e-6  # the first amplitude
_GLIMPSE, _ANSWER, _AIM = 0.02, 0.08, 0.45  # of the motion that later stages are sized for
_BLIND_GROWTH, _FASTEST_GROWTH, _SLOWEST_GROWTH = 4.0, 8.0, 1.5
_STIR, _MOST_WAITS = 2e-4, 3  # an answer of this size is watched to its peak, for so many bursts' time
_ADRIFT = 0.2  # of the room: a plant that has gone so far by itself needs holding, on whatever is known


class Probe:
    """Listens, then plays a burst on all inputs until one is felt, and then on each in turn. It needs no model."""

    def __init__(self, envelope: Envelope, rng: random.Random) -> None:
        self.width, self.silent = envelope.first_width, False
        self.amplitude = _first_amplitude(envelope)
        self.ceiling = np.full(len(self.amplitude), math.inf)  # for inputs that move only free outputs
        self.patience = max(20.0, 500 / envelope.rate)  # seconds of the largest bursts, with no answer
        self._envelope, self._rng, self._sides = envelope, rng, envelope.sides
        self._scale = share_of(envelope) * envelope.scale
        self._noise: Array | None = None
        self.still = False  # the plant was at rest before the first burst
        self._watched: list[Array] = []  # z since the last burst began
        self._turn: int | None = None  # the input being played; None for all
        self._unanswered, self._likely = 0, np.zeros(len(self._scale), dtype=bool)

    def listening(self) -> Array:
        """The first signal: nothing, for long enough to see the noise and any drift."""
        return np.zeros((4 * self.width, len(self.amplitude)))

    def following(self, z: Array) -> Array | None:
        """The next signal, given z (samples, signals) during the last one; None once probing is over."""
        if self._noise is None:
            self._noise = np.ptp(detrended(z), axis=0)
            self.still = bool((np.ptp(z, axis=0) <= 1.5 * self._noise).all()) and not self._envelope.on_top
            return self.burst()
        if self._envelope.pinned is not None:
            return None
        self._watched.append(z)
        z = np.vstack(self._watched)
        motion = self._motion(z)
        seen = self._seen(z, motion)
        felt = float((motion / self._scale * seen).max())
        if felt and self._envelope.used(z[-1]) > _ADRIFT and not self._envelope.on_top:
            return None
        if (
            felt > _STIR
            and self.still
            and len(self._watched) <= _MOST_WAITS
            and _rising(z * seen / self._scale)
        ):
            return self.listening()
        self._watched = []
        growth = _growth(float((motion / self._scale).max()), bool(seen.any()))
        free = (motion > 20 * self._noise)[self._envelope.outputs].any() and not felt
        go_on = self._together if self._turn is None else self._in_turn
        return self.burst() if go_on(felt, growth, bool(free), len(z)) else None

    def burst(self) -> Array:
        """One burst at the present amplitudes, (samples, inputs)."""
        playing = [self._turn in (None, j) for j in range(len(self.amplitude))]
        bursts = [[self.width if self._rng.random() < 0.5 else -self.width] if on else [] for on in playing]
        return shape(bursts, self._sides, self._envelope.rise(self.amplitude)) * self.amplitude

    def _seen(self, z: Array, motion: Array) -> Array:
        """Which signals answered. One count of a coarse sensor is no answer, and one near the noise must recur."""
        assert self._noise is not None
        steps = np.abs(np.diff(z, axis=0))
        count = np.minimum(np.where(steps > 0, steps, np.inf).min(axis=0), 0.2 * self._scale)
        likely = motion > np.maximum(2 * self._noise, 1.5 * count)
        seen, self._likely = likely & (self._likely | (motion > 5 * self._noise)), likely
        return np.asarray(seen)

    def _motion(self, z: Array) -> Array:
        block = max(len(z) // (8 * self._envelope.first_width), 1)  # or noise alone would grow with the width
        z = z[len(z) % block :].reshape(-1, block, z.shape[1]).mean(axis=1)
        if not self.still:
            return np.asarray(np.ptp(detrended(z), axis=0))
        return np.asarray(np.maximum(np.ptp(z, axis=0), np.abs(z.mean(axis=0)) * self._sides.any()))

    def _together(self, felt: float, growth: float, free: bool, samples: int) -> bool:
        largest = self._envelope.largest(self.width)
        full = bool((self.amplitude >= largest).all())
        if felt >= _GLIMPSE or (full and felt) or (free and (full or self.amplitude.max() >= 1)):
            self._turn = 0
            return len(self.amplitude) > 1 or self._in_turn(felt, growth, free, samples)
        if full:
            self._unanswered += samples * bool((largest >= self._envelope.largest(2 * self.width)).all())
            self.silent = self._unanswered > self.patience * self._envelope.rate
            self.width = math.ceil(1.4 * self.width)
        elif self.amplitude.max() > 1 and np.isinf(self._envelope.reach).all():
            # With no limit to show that the plant is slow, neither is let run far ahead of the other.
            self.width = min(math.ceil(1.25 * self.width), 6 * self._envelope.first_width)
        self.amplitude = np.minimum(self.amplitude * growth, self._envelope.largest(self.width))
        return not self.silent

    def _in_turn(self, felt: float, growth: float, free: bool, samples: int) -> bool:
        j = self._turn or 0
        largest = self._envelope.largest(self.width)[j]
        if free and self.amplitude[j] >= 1:
            largest = self.ceiling[j] = self.amplitude[j]
        if felt < _ANSWER and self.amplitude[j] < largest:
            self.amplitude[j] = min(self.amplitude[j] * growth, largest)
            return True
        self._turn = j + 1 if j + 1 < len(self.amplitude) else None
        return self._turn is not None


def _first_amplitude(envelope: Envelope) -> Array:
    largest = envelope.largest(envelope.first_width)
    if envelope.pinned is not None:
        return largest.copy()
    limited = np.isfinite(envelope.reach).all(axis=0)
    first = np.where(limited, _FIRST_OF_RANGE * largest, _FIRST_UNLIMITED)
    if envelope.samples is not None:  # half of a given duration must be left for bursts of full size
        bursts = min(envelope.samples / (8 * envelope.first_width), 20)
        first = np.maximum(first, np.minimum(largest, 1.0) * _BLIND_GROWTH**-bursts)
    return np.asarray(np.minimum(first, largest))


def _growth(motion: float, seen: bool) -> float:
    """Half the way to the aim, in logarithms: the answer to the last burst may still be on its way."""
    fastest = _FASTEST_GROWTH if seen else _BLIND_GROWTH
    return min(max(math.sqrt(_AIM / (motion + 1e-12)), _SLOWEST_GROWTH), fastest)


def _rising(z: Array) -> bool:
    """The signal that moved most is at its furthest at the end, and still on its way."""
    most = z[:, np.ptp(z, axis=0).argmax()]
    away = np.abs(most - most[0])
    return bool(away[-2:].max() >= 0.9 * away.max() and away[-1] > 1.15 * away[3 * len(z) // 4])
