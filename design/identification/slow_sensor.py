"""Recognising a sensor that refreshes more slowly than it is logged, so that rows repeat its last reading.

A coarse sensor repeats itself too. But it changes at any time and by one count, where a slow one changes on a
regular beat and by any amount.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array
from coopreg.design.identification.frame import numbered
from coopreg.design.identification.steps import select, usual_period
from coopreg.design.problem import Trajectory

_FEWEST_CHANGES = 12
_MOST_ROWS = 200_000  # of each log that are looked at
_SLOWER = 1.25  # rows from one refresh to the next


@dataclass(frozen=True)
class SlowSensor:
    """The slowest sensor of a log. A controller's reading of it may be up to `period` seconds old."""

    period: float
    signals: tuple[str, ...]  # all that refresh more slowly than they are logged, such as "x1" and "y1"
    column: int  # of [x; y]: the slowest

    @property
    def finding(self) -> str:
        """A clause for a warning or a refusal."""
        names = ", ".join(self.signals)
        return (
            f"the sensor of {names} refreshes only every {self.period:.3g} s, more slowly than it was logged"
        )

    @property
    def note(self) -> str:
        """The warning for the certificate."""
        return (
            f"{self.finding}. The model is fitted to the new readings, and the gains allow for one that old."
        )

    def fresh(self, logs: Sequence[Trajectory]) -> list[Trajectory]:
        """The logs with a row for each refresh. A held input becomes its mean until the next."""
        thinned = (self._thinned(log) for log in logs if len(log.t) > 1)
        return [log for log in thinned if len(log.t) > 1]

    def _thinned(self, log: Trajectory) -> Trajectory:
        signal, steps = _signals(log)[self.column], np.diff(log.t)
        changes = np.flatnonzero(np.diff(signal)) + 1
        # A refresh may repeat the last reading, and then shows only by the beat.
        start = np.maximum.accumulate(np.where(_marks(changes, len(signal)), log.t, log.t[0]))
        beats = np.floor((log.t - start + np.median(steps) / 2) / self.period)
        following = np.append(log.t[changes], np.inf)[np.searchsorted(changes, np.arange(len(signal)))]
        keep = (np.diff(beats, prepend=-1) > 0) & (following - log.t > 0.75 * self.period)
        keep |= _marks(changes, len(signal))
        thinned = select(log, keep)
        if not log.hold or keep.sum() < 2:
            return thinned
        area = np.cumsum(np.insert((log.u[:-1] - log.u[0]) * steps[:, None], 0, 0, axis=0), axis=0)[keep]
        mean = log.u[0] + np.diff(area, axis=0) / np.diff(thinned.t)[:, None]
        return replace(thinned, u=np.vstack([mean, thinned.u[-1:]]))


def slow_sensor(logs: Sequence[Trajectory]) -> SlowSensor | None:
    """The slowest of the sensors behind x and y, if any refreshes more slowly than the logs' rows come."""
    logs = [select(log, slice(_MOST_ROWS)) for log in logs if len(log.t) > 1]
    if not logs:
        return None
    names, step = numbered("x", logs[0].x.shape[1]) + numbered("y", logs[0].y.shape[1]), usual_period(logs)
    periods = np.array([_refresh_period(logs, column, step) for column in range(len(names))])
    if not periods.any():
        return None
    slow = tuple(name for name, period in zip(names, periods, strict=True) if period)
    return SlowSensor(float(periods.max()), slow, int(periods.argmax()))


def _signals(log: Trajectory) -> list[Array]:
    return [*log.x.T, *log.y.T]


def _marks(rows: NDArray[np.intp], length: int) -> NDArray[np.bool_]:
    return np.bincount(rows, minlength=length) > 0


def _refresh_period(logs: Sequence[Trajectory], column: int, step: float) -> float:
    """In seconds, or 0 for a signal that may change at every row."""
    waits, rows, jumps = [], [], []
    for log in logs:
        jump = np.diff(_signals(log)[column])
        changes = np.flatnonzero(jump)
        waits.append(np.diff(log.t[changes + 1]))
        rows.append(np.diff(changes))
        jumps.append(np.abs(jump[changes]))
    wait, apart, size = map(np.concatenate, (waits, rows, jumps))
    unbroken = wait < 3 * apart * step
    wait, apart = wait[unbroken], apart[unbroken]
    if len(wait) < _FEWEST_CHANGES:
        return 0.0
    shortest = np.quantile(apart, 0.1, method="lower")
    single = apart <= max(shortest + 1, 1.4 * shortest)
    if apart[single].mean() < _SLOWER:
        return 0.0
    period, counts = float(wait[single].mean()), float(np.median(size) / size.min())
    if single.mean() > 0.7 and counts > (1.5 if shortest > 1 else 3.5):
        return period
    return period if _on_the_beat(wait / period, step / period) else 0.0


def _on_the_beat(beats: Array, step: float) -> bool:
    """For a sensor that is both slow and coarse: its waits are of several lengths, each a whole number of beats."""
    later = beats[(beats > 1.5) & (beats < 6.5)]
    slack = 1.05 * step + 0.02
    if slack > 0.3 or len(later) < _FEWEST_CHANGES or len(np.unique(later.round())) < 2:
        return False
    return bool((np.abs(later - later.round()) < slack).mean() > 0.95)
