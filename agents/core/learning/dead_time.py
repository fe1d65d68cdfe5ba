"""Finds an experiment's dead time, and takes it out. The solver runs this, not the tick.

With z moved that much earlier, the models and the planner meet a plant that answers at once.
"""

import math
from dataclasses import replace

import numpy as np

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning import lags
from coopreg.design.arrays import Array

_SHORTEST, _STEP = 6, 2  # samples: the models hold a shorter delay themselves, and the rest of a step
_SECTIONS = 6
_MOST_SAMPLES = 4000  # the first bursts are the sharpest, so later ones add little
_RIDGE = 1e-6  # of a signal's variance


def dead_time(z: Array, w: Array, longest: int) -> int:
    """The shortest delay of w (samples, inputs), up to `longest`, that predicts z as well as any other does."""
    signals = np.hstack([z, w])[:_MOST_SAMPLES]
    samples, nz = len(signals), z.shape[1]
    delays = [0, *range(_SHORTEST, min(longest + 1, samples - 2 * _SECTIONS * signals.shape[1]), _STEP)]
    if len(delays) == 1:
        return 0
    signals /= np.sqrt(np.mean(signals**2, axis=0)) + 1e-300
    Z = lags.bank_states(signals, _SECTIONS)[:-1]
    own, inputs = np.column_stack([np.ones(samples), Z[..., :nz].reshape(samples, -1)]), Z[..., nz:]
    ridge = math.sqrt(_RIDGE * samples) * np.eye(own.shape[1])
    basis = np.linalg.qr(np.vstack([own, ridge]))[0][:samples]
    inputs, target = inputs.reshape(samples, -1), signals[:, :nz]
    along = basis.T @ target
    left, squares = target - basis @ along, (target**2).sum(axis=0) - (along**2).sum(axis=0)

    def loss(delay: int) -> float:
        late = inputs[: samples - delay]
        shared, cross = basis[delay:].T @ late, late.T @ left[delay:]
        gram = late.T @ late - shared.T @ shared + _RIDGE * samples * np.eye(len(cross))
        explained = (cross * np.linalg.solve(gram, cross)).sum(axis=0)
        return samples * float(np.log(squares - explained + _RIDGE * samples).sum())

    losses = np.array([loss(delay) for delay in delays])
    by_chance = 7 * math.sqrt(2 * inputs.shape[1] * nz)  # deviations of a chi-square, for the best of many
    return delays[int(np.argmax(losses <= losses.min() + by_chance))]


def without_dead_time(review: ReviewJob, delay: int) -> ReviewJob:
    """The review as if the plant answered `delay` samples sooner. Inputs that have yet to act lie ahead."""
    acted, pending = np.split(review.w, [len(review.w) - delay])
    return replace(review, z=review.z[delay:], w=acted, ahead=np.vstack([pending, review.ahead]))
