"""y = C x + D u + y0, fitted with the cleaned states as instruments, so that sensor noise leaves no bias."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from coopreg.design.arrays import Array
from coopreg.design.identification.likelihood import Fit, whitener
from coopreg.design.identification.plant_set import Ellipsoid, from_regression
from coopreg.design.linalg import Numbers, adjoint, root

_CHANCE = 1e-4  # of keeping a term that is not there
_FLOOR = 1e-9  # of an output's spread


@dataclass(frozen=True)
class _Regression:
    """The coefficients err by scatter @ (standard normal) @ spread."""

    channels: list[int]
    coefficients: Array
    scatter: Array
    spread: Array

    def evident(self, channels: list[int]) -> bool:
        columns = [self.channels.index(channel) for channel in channels]
        z = np.linalg.solve(self.scatter, self.coefficients[:, columns])
        z = z @ root(self.spread[:, columns].T @ self.spread[:, columns], -0.5, 1e-14)
        return bool((z**2).sum() > chdtri(z.size, _CHANCE))


def fit_output(fit: Fit, samples: Numbers, m: int, q: int) -> tuple[Ellipsoid, bool, Array]:
    """The set of [C D 0 y0], whether y is read before the input changes, and a factor of y's own noise.

    `samples` holds the bands of [x; u just after; u just before; 1; y].
    """
    n = len(fit.theta)
    x, one = list(range(n)), [n + 2 * m]
    after, before = list(range(n, n + m)), list(range(n + m, n + 2 * m))
    instruments = samples.copy()
    instruments[:, :n] -= fit.noise_in(fit.bands.b - fit.bands.a / 2)

    def regress(channels: list[int]) -> _Regression:
        y = samples[:, n + 2 * m + 1 :]
        return _regress(y, samples[:, channels], instruments[:, channels], fit.bands.count, channels)

    tried = [regress(x + u + one) for u in (after, before)]
    reads_first = bool(np.linalg.slogdet(tried[1].scatter)[1] < np.linalg.slogdet(tried[0].scatter)[1])
    u = before if reads_first else after
    u = u if tried[reads_first].evident(u) else []
    best = regress(x + u + one)
    best = best if best.evident(one) else regress(x + u)
    places = [*x, *after[: len(u)], n + m + q][: len(best.channels)]
    embedding = np.eye(n + m + q + 1)[places]
    output = from_regression(best.coefficients @ embedding, best.scatter, best.spread @ embedding, n + len(u))
    return output, reads_first and bool(u), best.scatter


def _regress(
    y: Numbers, regressors: Numbers, instruments: Numbers, count: Array, channels: list[int]
) -> _Regression:
    basis = whitener(instruments)
    instruments = basis @ instruments
    inverse = np.linalg.pinv((basis @ regressors @ adjoint(instruments)).real.sum(axis=0)) @ basis
    coefficients = (y @ adjoint(instruments)).real.sum(axis=0) @ inverse
    residual = y - coefficients @ regressors
    covariance = (residual @ adjoint(residual)).real.sum(axis=0) / (count.sum() - len(channels))
    scatter = root(covariance + _FLOOR**2 * np.eye(len(covariance)), 0.5, 1e-14)
    # A residual that is not white counts for what it is in the bands that the estimate leans on.
    share = (np.abs(instruments) ** 2).sum(axis=(1, 2)) / count
    power = (np.abs(np.linalg.solve(scatter, residual)) ** 2).sum(axis=(1, 2)) / len(scatter)
    inflation = max(share @ power / (share @ count), 1.0)
    return _Regression(channels, coefficients, scatter, inverse * np.sqrt(inflation))
