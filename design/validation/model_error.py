"""What a model fails to explain, at each frequency: an estimate and its deviation, whatever the model's order.

The model's whitened prediction errors are regressed on the past of the signals s = [u; w] that it predicts from:

    errors = Delta(q) s + noise

A loop gives s = T errors, so it is stable on the plant if it is on the model and |Delta T| < 1 at every frequency.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers, root
from coopreg.design.validation.lags import LagBank

DEVIATIONS = 3.0


@dataclass(frozen=True)
class ModelError:
    """Delta = theta [bank(s); known]. Each row of theta errs by `deviation` times a standard normal vector."""

    bank: LagBank
    channels: int
    theta: Array
    deviation: Array

    def response(self, points: Numbers) -> tuple[Numbers, Numbers]:
        """Delta at each z of `points`, and R for which |R s| is the deviation of each entry of Delta s.

        They are (points, errors, channels) and (points, channels, channels).
        """
        lags, size = self.bank.system.response(points)[:, :, 0], self.channels * self.bank.size
        estimate, spread = (
            (rows[:, :size].reshape(-1, self.bank.size) @ lags.T).T.reshape(len(points), -1, self.channels)
            for rows in (self.theta, self.deviation.T)
        )
        return estimate, np.asarray(np.linalg.qr(spread, mode="r"))

    def steady(self, S: Array, signals: Array, known: Array) -> tuple[Array, Array]:
        """For s = signals g and g+ = S g: the errors' mean (errors, g), and a root (g, g) of each row's covariance."""
        lags = (signals @ self.bank.system.steady(S).T).reshape(-1, len(S))
        regressors = np.vstack([lags, known])
        spread = self.deviation[: len(regressors)].T @ regressors
        return self.theta[:, : len(regressors)] @ regressors, root(spread.T @ spread)


def estimate_model_error(
    errors: Array, signals: Array, known: Array, scored: NDArray[np.bool_], bank: LagBank, prior: Array
) -> ModelError:
    """From whitened `errors`, the `signals` s, and `known` regressors such as a constant, each a row of samples.

    Only the `scored` samples count. `prior` is, for each signal, the size of a coefficient that the log says
    nothing about. The deviation allows for errors that are larger at some times than at others.
    """
    regressors = np.vstack([bank.filter(signals).reshape(-1, len(scored)), known])[:, scored]
    errors, gram = errors[:, scored], regressors @ regressors.T
    ridge = np.diag(
        np.append(prior.repeat(bank.size) ** -2.0, np.full(len(known), 1e-8)) + 1e-13 * gram.diagonal()
    )
    scale = np.sqrt((gram + ridge).diagonal())
    inverse = np.linalg.inv((gram + ridge) / scale / scale[:, None]) / scale
    theta = errors @ regressors.T @ inverse.T / scale
    left = np.mean((errors - theta @ regressors) ** 2, axis=0) / max(1 - len(gram) / errors.shape[1], 0.1)
    regressors *= np.sqrt(left)
    scatter = root((regressors @ regressors.T + ridge) / scale / scale[:, None])
    return ModelError(bank, len(signals), theta, (inverse * scale) @ scatter / scale[:, None])


def error_size(estimate: Array, variance: Array, errors: int) -> Array:
    """A bound on Delta T, from the squares of its estimate and the variance of each of its `errors` rows.

    It is what the estimate has beyond its own noise, and three deviations. With several rows the variance is a
    sum over as many columns, which scatters less, so fewer deviations give the same confidence.
    """
    deviations = 1 + (DEVIATIONS - 1) / errors**0.25
    return np.asarray(np.sqrt(np.maximum(estimate - errors * variance, 0)) + deviations * np.sqrt(variance))


def squares(M: Numbers) -> Array:
    """The sum of the squares in each matrix of a stack, which bounds its largest singular value squared."""
    return np.asarray(sum(np.einsum("...ij,...ij->...", part, part) for part in (M.real, M.imag)))
