"""Coulomb friction as a regressor of its own.

A linear fit takes friction for damping that a larger motion does not have, and under feedback for much else.
That matters where the plant is not stable, for the gains must then hold the plant as it is without friction.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coopreg.design.arrays import Array
from coopreg.design.identification.delay import smoothed
from coopreg.design.identification.steps import Steps

_WIDTHS = (0.5, 2.0, 6.0)  # periods
_ONE_SIDED = 0.8  # a mean sign beyond this is an offset
_EXPLAINS = 0.3  # of the slow residual's power


@dataclass(frozen=True)
class Rubbing:
    """A state of the frame whose sign acts on the plant, and the smoothing that shows its sign through noise."""

    state: int
    width: float

    def sign(self, steps: Steps) -> Array:
        """The integral of the sign over each step. A state that is stuck at zero has none."""
        middle = steps.X[:, [self.state]] / steps.h
        smooth = gaussian_filter1d(middle, self.width, axis=0, mode="nearest")
        doubt = np.median(np.abs(middle - smooth)) / np.sqrt(max(self.width, 1)) if len(middle) else 0.0
        return np.asarray(steps.h * np.tanh(smooth / (min(doubt, 0.03) + 1e-6)))


def signs(rubbing: Sequence[Rubbing], steps: Steps) -> Array:
    """A column for each."""
    return np.hstack([steps.h[:, :0], *(each.sign(steps) for each in rubbing)])


def likeliest_rubbing(
    steps: Steps, target: Array, regressors: Array, known: Sequence[Rubbing]
) -> Rubbing | None:
    """The state whose sign opposes its own motion and explains most of the slow residual, if that is much."""

    def slow(columns: Array) -> Array:
        """Smoothed twice, since dx holds the noise differenced and one lag would leave that white."""
        return smoothed(smoothed(columns, 0.1), 0.1)[len(columns) // 10 :]

    basis = np.linalg.qr(slow(np.hstack([regressors, signs(known, steps)])))[0]
    left = slow(target) - basis @ (basis.T @ slow(target))
    best, found = _EXPLAINS, None
    for state in set(range(target.shape[1])) - {each.state for each in known}:
        for candidate in (Rubbing(state, width) for width in _WIDTHS):
            sign = candidate.sign(steps)[:, 0:1]
            new = (slow(sign) - basis @ (basis.T @ slow(sign)))[:, 0]
            opposed = -new @ left[:, state] / (np.linalg.norm(new) * np.linalg.norm(left[:, state]) + 1e-300)
            if abs(sign.mean()) < _ONE_SIDED and opposed * abs(opposed) > best:
                best, found = opposed**2, candidate
    return found
