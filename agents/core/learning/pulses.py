"""The shape of a self-sizing experiment's input.

A burst of width w is +1 for w samples, -1 for 2 w, and +1 for w. Its first two moments are zero, so it leaves
an integrator, and a double one, at rest where it found it.
"""

import random

import numpy as np

from coopreg.design.arrays import Array

_NARROWEST = 6  # a stage's widest burst is at most this many times its narrowest


def draw_bursts(width: int, samples: int, rng: random.Random) -> list[int]:
    """Signed widths of bursts that fill about `samples`. The widest comes early, to be seen before a review."""
    bursts: list[int] = []
    left, share = samples // 4, 0.75 + 0.25 * rng.random()
    while left > 0:
        w = min(max(round(width * share), 1), left)
        bursts.append(w if rng.random() < 0.5 else -w)
        left, share = left - w, _NARROWEST ** -rng.random()
    return bursts


def shape(bursts: list[list[int]], sides: Array, rise: int) -> Array:
    """Each input's bursts in turn, (samples, inputs), for an amplitude of 1.

    An input with a side of +1 or -1 swings between 0 and twice that. Each step is spread over `rise` samples,
    which keeps the moments.
    """
    signal = np.zeros((4 * max(sum(map(abs, own)) for own in bursts) + rise - 1, len(bursts)))
    for j, own in enumerate(bursts):
        levels = np.outer(np.sign(own), [1, -1, 1]).ravel() + sides[j]
        steps = np.repeat(levels, np.outer(np.abs(own), [1, 2, 1]).ravel().astype(int))
        signal[: len(steps), j] = steps
    total = np.cumsum(signal, axis=0)
    total[rise:] = total[rise:] - total[:-rise]
    return total / rise


def detrended(z: Array) -> Array:
    """What bursts did to z, (samples, signals), as far as a straight line tells that from drift."""
    k = np.arange(len(z)) - (len(z) - 1) / 2
    return np.asarray(z - z.mean(axis=0) - np.outer(k, k @ (z - z[0]) / (k @ k)))
