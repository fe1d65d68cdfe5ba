"""The plants that fit a log by the paper's data matrices: Chebyshev coefficients and their derivative."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.arrays import Array
from coopreg.design.identification.frame import Frame
from coopreg.design.identification.plant_set import Ellipsoid, PlantSet, from_regression
from coopreg.design.identification.quiet_directions import sensor_noise
from coopreg.design.identification.statistical_set import check_length, start_reading
from coopreg.design.identification.steps import pieces
from coopreg.design.linalg import root
from coopreg.design.paper.chebyshev import coefficients_from_samples, differentiation_matrix
from coopreg.design.problem import Goal, Trajectory

_WINDOW = 200  # samples
_DEGREE = 15


def identify_chebyshev(logs: Sequence[Trajectory], goal: Goal, frame: Frame, period: float) -> PlantSet:
    """Least squares on the coefficients of each window. The log is taken to have no delay."""
    reading = start_reading(frame, goal, period)
    embedding = reading.embedding
    n, m, k = len(frame.states), frame.drive.shape[1], len(embedding)
    blocks = [
        _coefficients(t, values, n, len(frame.outputs), reading.known_E / period, frame.exo)
        for part in pieces(logs)
        for t, values in _windows(frame.enter(part), len(goal.S), period)
    ]
    check_length(2 * sum(map(len, blocks)), k)
    regressors, rates, outputs = np.split(np.vstack(blocks), [k, k + n], axis=1)
    dynamics = _regress(rates, regressors, embedding, n + m)
    known = np.pad(reading.known_E / period, ((0, 0), (n + m, 1)))
    draws = None if dynamics.draws is None else dynamics.draws + known
    dynamics = Ellipsoid(dynamics.centre + known, dynamics.L, dynamics.R, draws)
    plain = [*range(n + m), k - 1]
    output = _regress(outputs, regressors[:, plain], embedding[plain], n + m)
    noise = frame.states * sensor_noise(list(pieces(logs))[:4], frame) * frame.spread
    noise = block_diag(root(noise @ noise.T), output.L * np.sqrt(_WINDOW / 2))
    return PlantSet(frame, dynamics, output, noise, period)


def _windows(log: Trajectory, q: int, period: float) -> Iterator[tuple[Array, Array]]:
    v = np.zeros((len(log.t), q)) if log.v is None else log.v
    # A held input is, to a polynomial, the mean of its values on both sides of a sample.
    u = (log.u + np.vstack([log.u[:1], log.u[:-1]])) / 2 if log.hold else log.u
    values = np.hstack([log.x, u, v, np.ones((len(v), 1)), log.y])
    for run in np.split(np.arange(len(v)), np.flatnonzero(np.diff(log.t) > 3 * period) + 1):
        if len(run) > _DEGREE:
            for rows in np.array_split(run, max(round(len(run) / _WINDOW), 1)):
                yield log.t[rows], values[rows]


def _coefficients(t: Array, values: Array, n: int, p: int, known_E: Array, exo: Array) -> Array:
    """A row per coefficient: [x, u, exo, 1, x' - E v, y]."""
    q = known_E.shape[1]
    X, U, V, one, Y = np.split(coefficients_from_samples(t, values, _DEGREE), [n, -p - 1 - q, -p - 1, -p])
    rates = X @ differentiation_matrix(_DEGREE, (t[0], t[-1])) - known_E @ V
    return np.vstack([X, U, exo @ V, one, rates, Y]).T


def _regress(target: Array, regressors: Array, embedding: Array, loop_columns: int) -> Ellipsoid:
    # The last regressor is the constant. It is left out where the others already span it.
    if np.linalg.matrix_rank(regressors, rtol=1e-9) == np.linalg.matrix_rank(regressors[:, :-1], rtol=1e-9):
        regressors, embedding = regressors[:, :-1], embedding[:-1]
    left, sizes, right = np.linalg.svd(regressors, full_matrices=False)
    inverse = right / np.maximum(sizes, 1e-14 * sizes[0])[:, None]
    residual = target - left @ (left.T @ target)
    covariance = residual.T @ residual / (len(target) - len(sizes))
    scatter = root(covariance + np.diag(1e-20 * (target**2).mean(axis=0)))
    return from_regression(target.T @ left @ inverse @ embedding, scatter, inverse @ embedding, loop_columns)
