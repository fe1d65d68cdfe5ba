"""Signals as Chebyshev coefficients, a row per channel, and their derivative as a matrix product."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData

Interval = tuple[float, float]

_BLOCK = 20_000  # samples factorised at once, so that memory does not grow with the log


def differentiation_matrix(degree: int, interval: Interval = (-1.0, 1.0)) -> Array:
    """The paper's D11, (degree + 1, degree + 1): if X holds the coefficients of x, X @ D11 holds x'.

    `interval` is in seconds, and the result in 1/s. Raises BadData for a negative degree or an empty
    interval.
    """
    _check_degree(degree)
    k, j = np.indices((degree + 1, degree + 1))
    D = np.where((k > j) & ((k - j) % 2 == 1), np.where(j == 0, k, 2 * k), 0)
    return np.asarray(D / _half_length(interval), dtype=float)


def coefficients_from_samples(t: ArrayLike, values: ArrayLike, degree: int) -> Array:
    """The least-squares fit, (channels, degree + 1) on [t[0], t[-1]], to `values`, (samples, channels).

    Times may be uneven. On even times the fit is well conditioned up to a degree of about 2 sqrt(samples).

    `t` is (samples,), in seconds. Raises BadData for too few samples, times that do not rise, or a value
    that is not finite.
    """
    _check_degree(degree)
    times, samples = np.asarray(t, dtype=float), np.asarray(values, dtype=float)
    samples = samples[:, None] if samples.ndim == 1 else samples
    if times.ndim != 1 or samples.ndim != 2 or len(times) != len(samples):
        raise BadData(f"t is {times.shape} and the values are {samples.shape}. Give one row per time.")
    if len(times) < (needed := max(degree + 1, 2)):
        raise BadData(f"degree {degree} needs {needed} samples, not {len(times)}. Lower it or log more.")
    if not (np.isfinite(times).all() and np.isfinite(samples).all() and (np.diff(times) > 0).all()):
        raise BadData("the samples must be finite and their times must rise. Drop the rows that do not.")
    s = (times - times[0]) / _half_length((times[0], times[-1])) - 1
    R = np.empty((0, degree + 1 + samples.shape[1]))
    for start in range(0, len(s), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = np.hstack([chebyshev.chebvander(s[rows], degree), samples[rows]])
        R = np.asarray(np.linalg.qr(np.vstack([R, block]), mode="r"))
    fit = np.linalg.lstsq(R[:, : degree + 1], R[:, degree + 1 :], rcond=None)[0]
    return np.asarray(fit.T, dtype=float)


def coefficients_from_function(
    f: Callable[[float], ArrayLike], degree: int, interval: Interval = (-1.0, 1.0)
) -> Array:
    """The Chebyshev series of f, cut after `degree`: (channels, degree + 1). f takes one time.

    `interval` is in seconds. Raises BadData for a negative degree, an empty interval, or an f that is not
    finite on it.
    """
    _check_degree(degree)
    # Many more nodes than coefficients give the series itself, not an interpolant with its aliasing.
    count = max(8 * (degree + 1), 256)
    angles = np.pi * (np.arange(count) + 0.5) / count
    times = interval[0] + (np.cos(angles) + 1) * _half_length(interval)
    samples = np.array([np.ravel(f(float(time))) for time in times], dtype=float)
    if not np.isfinite(samples).all():
        raise BadData(f"the function is not finite on {interval}. Choose an interval on which it is.")
    coefficients: Array = samples.T @ np.cos(np.outer(angles, np.arange(degree + 1))) * (2 / count)
    coefficients[:, 0] /= 2
    return coefficients


def truncation_bound(variation: float, degree: int) -> float:
    """Lemma 1: a bound on |W|, the part of the derivative's coefficients that X @ D11 misses.

    `variation` is the integral of |x''| over the interval, whose length cancels. The square of the
    result is the paper's c. It covers truncation only, not sensor noise.

    Both are in the units of x'. Raises BadData for a degree below 2 or a negative variation.
    """
    if degree < 2 or not 0 <= variation < math.inf:
        raise BadData("Lemma 1 needs a degree of at least 2 and a finite variation that is not negative.")
    return 2 * variation / (math.sqrt(math.pi) * (degree - 1))


def _half_length(interval: Interval) -> float:
    start, end = interval
    if not -math.inf < start < end < math.inf:
        raise BadData(f"the interval ({start:g}, {end:g}) is empty or endless. Give (start, end).")
    return float(end - start) / 2


def _check_degree(degree: int) -> None:
    if not isinstance(degree, int | np.integer) or degree < 0:
        raise BadData(f"the degree is {degree!r}. Give a whole number that is not negative.")
