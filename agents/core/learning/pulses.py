"""The shapes of a self-sizing experiment's input, each a list of steps (level, samples).

A burst of width w is +1 for w samples, -1 for 2 w, and +1 for w. Its first two moments are zero, so it leaves
an integrator, and a double one, at rest where it found it. That makes it safe without a model, but it says little
about slow motion. Moves do: they take the output somewhere, and leave it there for a while.
"""

import math
import random

import numpy as np

from coopreg.agents.core.lifecycle import Steps
from coopreg.design.arrays import Array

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


def move(integrators: int, width: int, samples: int, start: float, end: float) -> Steps:
    """What takes a plant with 0, 1 or 2 integrators from `start` to `end`, and keeps it there, for `samples`."""
    pushes = [(end - start, width), (start - end, width)][:integrators]
    return [*pushes, (0.0 if integrators else end, max(samples - integrators * width, 0))]


def draw_moves(integrators: int, width: int, samples: int, trips: int, rng: random.Random) -> Steps:
    """Trips to one side, the other, and back, that fill about `samples`. Both sides get the same time."""
    steps: Steps = []
    for _ in range(trips):
        sign, dwell = draw_sign(rng), round(samples / trips * (0.2 + 0.14 * rng.random()))
        rest = samples // trips - 2 * dwell
        between = round(rest * (0.3 + 0.3 * rng.random()))
        for start, end, time in (
            (0, sign, dwell),
            (sign, 0, between),
            (0, -sign, dwell),
            (-sign, 0, rest - between),
        ):
            steps += move(integrators, width, time, start, end)
    return steps


def undoing(played: Array, levels: Array) -> list[Steps]:
    """Steps of at most `levels` (inputs,) that cancel the impulse of a signal which was cut off after `played`."""
    steps = []
    for impulse, level in zip(played.sum(axis=0).tolist(), levels.tolist(), strict=True):
        samples = math.ceil(abs(impulse) / level) if level else 0
        steps.append([(-impulse / samples, samples)] if samples else [])
    return steps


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
