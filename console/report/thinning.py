"""Long signals cut down to what a plot can draw, with their spikes and their gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array

# The charting library's own arithmetic overflows near the largest float.
_DRAWABLE = 1e300
_BEFORE, _AFTER = 1.0, 10.0  # seconds around a moment


class Series(NamedTuple):
    """NaN in `values` breaks the line."""

    t: Array
    values: Array


def drawable(values: Array) -> Array:
    return np.where(np.abs(values) <= _DRAWABLE, values, np.nan)


def thin(t: Array, values: Array, points: int, gap: float = np.inf, moments: Sequence[float] = ()) -> Series:
    """At most about `points` samples: the lowest and the highest of each stretch, at their own times.

    The line breaks where a value is missing or has overflowed, and where no sample came for `gap` seconds.
    Up to half the points go to the seconds around `moments`, where a reader will zoom in.
    """
    values = drawable(values)
    pauses = np.flatnonzero(np.diff(t) > gap) + 1
    t, values = np.insert(t, pauses, t[pauses - 1]), np.insert(values, pauses, np.nan)
    if len(t) <= points:
        return Series(t, values)
    starts = np.sort([-np.inf, *moments]) - _BEFORE
    close = np.flatnonzero(t - starts[np.searchsorted(starts, t, "right") - 1] <= _BEFORE + _AFTER)
    detail = close[_extremes(values[close], points // 2)]
    kept = np.union1d(detail, _extremes(values, points - len(detail)))
    return Series(t[kept], values[kept])


def peaks(t: Array, values: Array, points: int) -> Series:
    """The highest sample of each of at most `points` stretches."""
    kept = _first_largest(values, points) if len(t) else np.arange(0)
    return Series(t[kept], values[kept])


def _extremes(values: Array, points: int) -> NDArray[np.intp]:
    if len(values) <= points:
        return np.arange(len(values))
    missing = np.isnan(values)
    stretches = max(points // (3 if missing.any() else 2), 1)
    lowest = _first_largest(np.where(missing, -np.inf, -values), stretches)
    highest = _first_largest(np.where(missing, -np.inf, values), stretches)
    breaks = _first_largest(missing.astype(float), stretches)
    return np.unique(np.concatenate([[0, len(values) - 1], lowest, highest, breaks[missing[breaks]]]))


def _first_largest(values: Array, stretches: int) -> NDArray[np.intp]:
    size = -(-len(values) // stretches)
    rows = np.pad(values, (0, -len(values) % size), constant_values=-np.inf).reshape(-1, size)
    return np.asarray(rows.argmax(axis=1) + size * np.arange(len(rows)))
