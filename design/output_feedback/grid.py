"""The logs on one even grid of times, in unbroken pieces and of bounded length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from coopreg.design.arrays import Array
from coopreg.design.problem import Trajectory

MOST_ROWS = 24_000  # that are fitted
_MOST_PIECES = 24  # each has a start of its own to be fitted
_SHORTEST_PIECE = 8  # rows
_GAP = (4.5, 12.0)  # periods: a longer step is a gap, from the first on if that leaves few enough pieces
_STRETCHES = 4  # that stand for a log that is too long


@dataclass(frozen=True)
class Piece:
    """A column per time of the grid."""

    u: Array  # held from this time to the next
    w: Array  # [x; y]
    v: Array
    sampled: NDArray[np.bool_]  # false where a missed sample was interpolated


def even_pieces(logs: Sequence[Trajectory], rate: float | None) -> tuple[list[Piece], float, list[str]]:
    """The pieces, their period in seconds, and a warning if rows were lost between gaps."""
    period = log_period(logs)
    runs = _unbroken(logs, period)
    rows, kept = (sum(len(log.t) for log in group) for group in (logs, runs))
    notes = [f"only {kept} of {rows} rows lie in long enough stretches between gaps."] * (kept < 0.8 * rows)
    if kept > MOST_ROWS:
        period *= _thinning(runs, period, rate, kept)
    spans = _spans(runs, period)
    return [_piece(log, period, first, count) for log, first, count in spans], period, notes


def log_period(logs: Sequence[Trajectory]) -> float:
    """The mean period of the samples, to seven digits, so that the rounding of times changes nothing."""
    steps = np.concatenate([np.diff(log.t) for log in logs])
    periods = steps / np.median(steps)
    usual = periods < _GAP[0]
    # Jitter makes a long step and then a short one. A missed sample is a long step that stands out from those.
    ticks = np.where(periods > 2 - np.quantile(periods, 0.02).clip(None, 0.5), periods.round(), 1)
    return float(f"{steps[usual].sum() / ticks[usual].sum():.7g}")


def _unbroken(logs: Sequence[Trajectory], period: float) -> list[Trajectory]:
    steps = [np.diff(log.t) / period for log in logs]
    few = sum(int((step > _GAP[0]).sum()) + 1 for step in steps) <= _MOST_PIECES
    spans = []
    for log, step in zip(logs, steps, strict=True):
        edges = np.concatenate([[0], np.flatnonzero(step > _GAP[0 if few else 1]) + 1, [len(log.t)]])
        spans += [(log, slice(*edges[k : k + 2])) for k in np.flatnonzero(np.diff(edges) >= _SHORTEST_PIECE)]
    spans.sort(key=lambda span: span[1].start - span[1].stop)
    return [_rows(log, rows) for log, rows in spans[:_MOST_PIECES]]


def _rows(log: Trajectory, rows: slice) -> Trajectory:
    v = None if log.v is None else log.v[rows]
    return Trajectory(log.t[rows], log.x[rows], log.u[rows], log.y[rows], v, log.hold)


def _thinning(runs: list[Trajectory], period: float, rate: float | None, rows: int) -> int:
    """How many periods may become one: as many as the controller's, or as leave the outputs' motion smooth."""
    y, wanted = runs[0].y, -(-rows // MOST_ROWS)
    starts = np.linspace(0, len(y) // 2 - 1, 5000).astype(int)

    def change(lag: int) -> Array:
        return np.asarray(np.mean((y[starts + lag] - y[starts]) ** 2, axis=0))

    factor, smooth = 1, change(1) + 0.003 * y[starts].var(axis=0)
    while factor < wanted and 4 * factor < len(y) and (change(2 * factor) <= smooth).all():
        factor *= 2
    return min(wanted, max(factor, int(1 / (rate * period) + 1e-6) if rate else 1))


def _spans(runs: list[Trajectory], period: float) -> Iterator[tuple[Trajectory, int, int]]:
    """Each run with its first time on the grid and their number. Of too many, those where the input moves most."""
    counts = [int((log.t[-1] - log.t[0]) / period + 0.5) + 1 for log in runs]
    longest = max(counts, default=1) if sum(counts) <= 1.05 * MOST_ROWS else MOST_ROWS // _STRETCHES
    spans = [
        (log, first, min(longest, count - first))
        for log, count in zip(runs, counts, strict=True)
        for first in range(0, count - _SHORTEST_PIECE + 1, longest)
    ]

    def motion(span: tuple[Trajectory, int, int]) -> float:
        log, first, count = span
        start, stop = np.searchsorted(log.t, log.t[0] + period * np.array([first, first + count]))
        return float(count * np.prod(log.u[start : max(stop, start + 1)].std(axis=0) + 1e-12))

    rows = 0
    for span in sorted(spans, key=motion, reverse=True)[:_MOST_PIECES]:
        if rows < MOST_ROWS:
            rows += span[2]
            yield span


def _piece(log: Trajectory, period: float, first: int, count: int) -> Piece:
    origin = log.t[0] + first * period
    start, stop = np.searchsorted(log.t, [origin, origin + count * period])
    log = _rows(log, slice(max(start - 2, 0), stop + 2))
    t, grid = (log.t - origin) / period, np.arange(count + 1.0)
    if np.abs(t - t.round()).max() < 0.02 and np.diff(t.round()).all():
        t = t.round()  # the times were even before they were rounded

    def on_grid(signals: Array) -> Array:
        return np.array([np.interp(grid[:-1], t, signal) for signal in signals.T]).reshape(-1, count)

    after = np.searchsorted(t, grid[:-1]).clip(1, len(t) - 1)
    sampled = np.minimum(np.abs(t[after] - grid[:-1]), np.abs(grid[:-1] - t[after - 1])) < 0.75
    v = np.zeros((0, count)) if log.v is None else on_grid(log.v)
    return Piece(_held_input(t, log, grid), on_grid(np.hstack([log.x, log.y])), v, sampled)


def _held_input(t: Array, log: Trajectory, grid: Array) -> Array:
    """The input that, held over each step of the grid, does what the logged one did."""
    level = log.u[0]  # taken out, so that a constant input stays exactly constant
    if log.hold:
        t = np.append(t, max(t[-1], grid[-1]) + 1)
        area = np.vstack([0 * level, np.cumsum((log.u - level) * np.diff(t)[:, None], axis=0)])
        return np.asarray(np.diff([np.interp(grid, t, column) for column in area.T]) + level[:, None])
    spline = CubicSpline(t, log.u - level)
    mean = np.diff(spline.antiderivative()(grid), axis=0)
    # Averaging smooths once, and holding once more. This undoes both, to the second order.
    held = 2 * spline(grid[:-1] + 0.5) - mean if len(t) < 1.5 * len(grid) else mean
    held[-1] = held[-2]  # the spline is no guide beyond the last sample
    return np.asarray((held + level).T)
