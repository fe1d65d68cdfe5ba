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
_CORNERS = (0.2, 0.04)  # radians a period
_CORRELATION = 0.55


@dataclass(frozen=True)
class CoulombFriction:
    """A state of the frame whose sign acts on the plant, and the smoothing that shows its sign through noise."""

    state: int
    width: float

    def sign(self, steps: Steps) -> Array:
        """The integral of the sign over each step. A state that is stuck at zero has none."""
        middle = steps.X[:, [self.state]] / steps.h
        smooth = gaussian_filter1d(middle, self.width, axis=0, mode="nearest")
        doubt = np.median(np.abs(middle - smooth)) / np.sqrt(max(self.width, 1)) if len(middle) else 0.0
        return np.asarray(steps.h * np.tanh(smooth / (min(doubt, 0.03) + 1e-6)))


def signs(coulomb: Sequence[CoulombFriction], steps: Steps) -> Array:
    """A column for each."""
    return np.hstack([steps.h[:, :0], *(each.sign(steps) for each in coulomb)])


def likeliest_friction(
    steps: Steps, target: Array, regressors: Array, known: Sequence[CoulombFriction]
) -> CoulombFriction | None:
    """The state whose sign opposes its own motion and explains most of the slow residual, if that is much."""
    states = sorted(set(range(target.shape[1])) - {each.state for each in known})
    candidates = [CoulombFriction(state, width) for state in states for width in _WIDTHS]
    columns, given = signs(candidates, steps), np.hstack([regressors, signs(known, steps)])
    own = target[:, [each.state for each in candidates]]
    corners = [corner for corner in _CORNERS if corner * len(target) > 3 * given.shape[1]]
    if not candidates or not corners:
        return None
    opposed = -np.min([_slow_correlation(columns, own, given, corner) for corner in corners], axis=0)
    opposed[np.abs(columns.mean(axis=0)) > _ONE_SIDED] = 0
    return candidates[opposed.argmax()] if opposed.max() > _CORRELATION else None


def _slow_correlation(first: Array, second: Array, given: Array, corner: float) -> Array:
    """Of each pair of columns, below `corner` and apart from what is `given`."""

    def slow(columns: Array) -> Array:
        """Smoothed twice, since dx holds the noise differenced and one lag would leave that white."""
        return smoothed(smoothed(columns, corner), corner)[int(3 / corner) :]

    basis = np.linalg.qr(slow(given))[0]
    a, b = (each - basis @ (basis.T @ each) for each in (slow(first), slow(second)))
    return np.asarray((a * b).sum(axis=0) / (np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0) + 1e-300))
