"""The shapes of a self-sizing experiment's input, each a list of steps (level, samples).

A burst of width w is +1 for w samples, -1 for 2 w, and +1 for w. Its first two moments are zero, so it leaves
an integrator, and a double one, at rest where it found it. That makes it safe without a model.
"""

import math
import random

import numpy as np

from coopreg.agents.core.lifecycle import Steps
from coopreg.design.arrays import Array

_DRAWS = 12
_NARROWEST = 6  # a stage's widest burst is at most this many times its narrowest


def burst(width: int, sign: float = 1.0, side: float = 0.0) -> Steps:
    """With a `side` of +1 or -1 it swings between 0 and twice that."""
    return [(side + sign, width), (side - sign, 2 * width), (side + sign, width)]


def draw_bursts(width: int, samples: int, side: float, rng: random.Random) -> Steps:
    """Bursts that fill about `samples`. The widest comes first, to be seen before the stage is reviewed."""
    steps: Steps = []
    left, share = samples // 4, 0.75 + 0.25 * rng.random()
    while left > 0:
        w = min(max(round(width * share), 1), left)
        steps += burst(w, draw_sign(rng), side)
        left, share = left - w, _NARROWEST ** -rng.random()
    return steps


def draw_unlike(width: int, samples: int, sides: list[float], rng: random.Random) -> list[Steps]:
    """Bursts for each input. A few wide ones easily come out alike, which would hide which input does what."""

    def draw() -> list[Steps]:
        waits = [round(rng.random() * width) if j else 0 for j in range(len(sides))]
        return [
            [(0.0, wait), *draw_bursts(width, max(samples - wait, 4), side, rng)]
            for wait, side in zip(waits, sides, strict=True)
        ]

    def independence(steps: list[Steps]) -> float:
        signal = shape(steps, 1)
        signal -= signal.mean(axis=0)
        slow = np.cumsum(signal, axis=0)
        return min(float(np.linalg.eigvalsh(part.T @ part / (part**2).sum())[0]) for part in (signal, slow))

    return draw() if len(sides) == 1 else max((draw() for _ in range(_DRAWS)), key=independence)


def broken_off(steps: Steps, samples: int, strongest: float) -> Steps:
    """The first `samples` of the steps, and then the quickest way back for a double integrator.

    That also takes a single integrator back, and keeps a longer chain from running on. The way back has up
    to three times the steps' level, if `strongest` allows.
    """
    kept: Steps = []
    speed = place = 0.0
    for level, length in steps:
        if length := min(length, samples):
            kept, samples = [*kept, (level, length)], samples - length
            speed, place = speed + level * length, place + (speed + level * length / 2) * length
    most = max((abs(level) for level, _ in kept), default=0.0)
    if not most or abs(speed) + abs(place) < 1e-9 * most:
        return kept
    most = min(3 * most, max(most, strongest))
    side = math.copysign(1.0, place + speed * abs(speed) / (2 * most))
    second = math.sqrt(max(side * place / most + (speed / most) ** 2 / 2, 0.0))
    n1, n2 = max(math.ceil(second + side * speed / most), 1), max(math.ceil(second), 1)
    # In whole samples, the two levels that leave neither speed nor distance.
    second_level = (2 * place + speed * n1) / (n2 * (n1 + n2))
    return [*kept, (-(speed + second_level * n2) / n1, n1), (second_level, n2)]


def draw_sign(rng: random.Random) -> float:
    """Python promises the stream of `random()` for every later version, which replay relies on."""
    return 1.0 if rng.random() < 0.5 else -1.0


def shape(steps: list[Steps], rise: int) -> Array:
    """The steps as (samples, inputs). Spreading each over `rise` samples keeps the moments."""
    signal = np.zeros((max(sum(samples for _, samples in own) for own in steps) + rise - 1, len(steps)))
    for j, own in enumerate(steps):
        levels = np.repeat([level for level, _ in own], np.array([samples for _, samples in own], dtype=int))
        signal[: len(levels), j] = levels
    if rise == 1:
        return signal
    total = np.cumsum(signal, axis=0)
    total[rise:] = total[rise:] - total[:-rise]
    return total / rise


def detrended(z: Array) -> Array:
    """What bursts did to z, (samples, signals), as far as a straight line tells that from drift."""
    k = np.arange(len(z)) - (len(z) - 1) / 2
    return np.asarray(z - z.mean(axis=0) - np.outer(k, k @ (z - z[0]) / (k @ k)))
