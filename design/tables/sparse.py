"""Logs with a message per row, such as bags and PlotJuggler's, where each signal has times of its own."""

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array

_LONGEST_GAP = 5  # in sampling steps; across a longer silence of a regular signal, nothing is assumed
_RARE = 2  # a command that comes this many steps apart, or more, is taken to be sent only when it changes


def is_sparse(values: Array) -> bool:
    """Whether most rows lack a signal that other rows have. `values` has the time in its first column."""
    present = np.isfinite(values[np.isfinite(values[:, 0]), 1:])
    return bool(present.any(axis=0).all() and 2 * present.all(axis=1).sum() <= present.any(axis=1).sum())


def interleaved(tables: list[Array]) -> Array:
    """Tables that each begin with a time, as one: side by side if the times are the same, else row by row."""
    if all(np.array_equal(table[:, 0], tables[0][:, 0]) for table in tables):
        return np.hstack([tables[0][:, :1], *(table[:, 1:] for table in tables)])
    rows = np.full((sum(map(len, tables)), 1 + sum(table.shape[1] - 1 for table in tables)), np.nan)
    row, column = 0, 1
    for table in tables:
        rows[row : row + len(table), [0, *range(column, column + table.shape[1] - 1)]] = table
        row, column = row + len(table), column + table.shape[1] - 1
    return rows[np.argsort(rows[:, 0], kind="stable")]


def align(values: Array, measured: list[int], held: list[int]) -> tuple[NDArray[np.intp], Array, int]:
    """All signals at the times of the slowest measured one: those rows, their values, and its column.

    Times must not fall. A `held` input becomes its mean until the next of these times, which keeps its
    integral. Other signals are interpolated, but for rare commands, which stand until the next.
    """
    present = np.isfinite(values) & np.isfinite(values[:, :1])
    pace = min(measured, key=lambda column: present[:, column].sum())
    rows = np.flatnonzero(present[:, pace])
    aligned = values[rows]
    t = aligned[:, 0] - aligned[0, 0]
    step = float(np.median(np.diff(t))) if len(t) > 1 else 0.0
    for column in set(range(1, values.shape[1])) - {pace}:
        times, signal = values[present[:, column], 0] - aligned[0, 0], values[present[:, column], column]
        rare = column not in measured and (len(times) < 2 or np.median(np.diff(times)) >= _RARE * step)
        before = np.searchsorted(times, t, side="right") - 1
        if column in held:
            found = _means(t, times, signal, before)
        else:
            found = signal[before] if rare else np.interp(t, times, signal)
        known = before >= 0
        if not rare:
            # After its last value, only a held input is still known, and not for long.
            following = np.append(times[1:], np.inf)[before]
            silence = (t if column in held else np.where(t == times[before], t, following)) - times[before]
            known &= silence <= _LONGEST_GAP * step
        aligned[:, column] = np.where(known, found, np.nan)
    return rows, aligned, pace


def _means(t: Array, times: Array, signal: Array, before: NDArray[np.intp]) -> Array:
    """The mean over each step of `t` of a signal that is held from each of `times` to the next."""
    integral = np.concatenate([[0.0], np.cumsum(signal[:-1] * np.diff(times))])
    at_t = integral[before] + signal[before] * (t - times[before])
    # Where it did not change, its own value is free of the integral's rounding.
    changes = np.concatenate([[0], np.cumsum(np.diff(signal) != 0)])
    last = np.searchsorted(times, t[1:], side="left") - 1
    means, moved = signal[before], np.flatnonzero((changes[last] != changes[before[:-1]]) & (np.diff(t) > 0))
    means[moved] = np.diff(at_t)[moved] / np.diff(t)[moved]
    return means
