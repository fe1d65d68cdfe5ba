"""Telling an experiment that left the linear range, as a falling pole does, from one that hides a state.

Its start, while the motion is still small, fits a linear model well, and no linear model of any order fits the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.problem import Trajectory
from coopreg.design.refusals import LeftLinearRange

_MOST_ROWS = 10_000
_FURTHER = 3.0
_POOR = 0.1  # a misfit
_WORSE = 1.3  # times the error of a prediction within the range
_RUNAWAY = 1.5  # the log of the factor by which an unstable mode grows within the start


@dataclass(frozen=True)
class Departure:
    """Where a log left the range in which a linear model fits."""

    time: float  # seconds, on the log's own clock
    rows: int
    state: int  # the one that went furthest, for its motion before
    factor: float  # how many times as far
    growth: float  # 1/s, of the plant within the range

    def refusal(self) -> LeftLinearRange:
        """The cause and the mend."""
        return LeftLinearRange(
            f"the experiment left the linear range: the first {self.rows} rows, up to t = {self.time:.4g} s, fit a "
            f"linear plant that is unstable, and then x{self.state + 1} ran {self.factor:.0f} times as far. Log "
            "again under a feedback that holds the plant, with smaller steps, or design from those rows alone."
        )

    def hidden_from(self, whole: PlantSet) -> bool:
        """Whether a fit of the whole log misses that the plant is surely unstable, as that of a hanging pole does."""
        sure = self.growth * self.rows * whole.period > 1.5 * _RUNAWAY and self.factor > 2 * _FURTHER
        return bool(
            sure and np.linalg.eigvals(whole.dynamics.centre[:, : whole.n]).real.max() < self.growth / 2
        )


def departure(logs: list[Trajectory], whole: PlantSet) -> Departure | None:
    """If `whole` fits the logs poorly because an unstable plant ran away in one of them."""
    if whole.misfit <= _POOR or whole.error is None:
        return None
    beyond = np.linalg.norm(whole.frame.lift @ whole.error.unexplained, axis=1)
    return next(filter(None, (_ran_away(log, beyond, whole.period) for log in logs)), None)


def _ran_away(log: Trajectory, beyond: Array, period: float) -> Departure | None:
    """`beyond` is each state's error of prediction under the best linear model of the whole log."""
    fewest, most = 2 * (log.x.shape[1] + log.u.shape[1]) + 8, min(len(log.t), _MOST_ROWS)
    if most <= fewest:
        return None
    lengths = np.geomspace(fewest, most, int(10 * np.log(most / fewest)) + 1).astype(int)
    starts = [_start(log, int(rows), period) for rows in lengths]
    # A coarse sensor shows no noise until the plant moves, so the whole log's third differences have a say.
    rough = np.sqrt((np.diff(log.x[:most], 3, axis=0) ** 2).mean(axis=0) / 10)
    noise = np.maximum(np.median([start.error for start in starts[:11]], axis=0), 0.8 * rough)
    linear = [start for start in starts if (start.error < np.maximum(1.8 * noise, 0.02 * start.motion)).all()]
    if len(linear) < 3 or not (beyond > _WORSE * noise).any():
        return None
    start, moved = sorted(linear[-3:], key=lambda start: start.growth)[1], np.abs(log.x - log.x[0])
    factors = moved.max(axis=0) / (moved[: start.rows].max(axis=0) + 1e-300)
    if start.growth * start.rows < _RUNAWAY or factors.max() < _FURTHER:
        return None
    time, state = float(log.t[start.rows - 1]), int(factors.argmax())
    return Departure(time, start.rows, state, float(factors[state]), start.growth / period)


class _Start(NamedTuple):
    """A fit of a log's first rows. The error of its prediction and the motion are each state's, in one period."""

    rows: int
    error: Array
    motion: Array
    growth: float  # per period


def _start(log: Trajectory, rows: int, period: float) -> _Start:
    """By least squares over one step, which needs few rows."""
    x, u = log.x[:rows] - log.x[0], log.u[: rows - 1] - log.u[0]
    rates = np.diff(x, axis=0) * (period / np.diff(log.t[:rows]))[:, None]
    terms = np.column_stack([x[:-1], u, np.ones(rows - 1)])
    size = np.abs(terms).max(axis=0) + 1e-300
    theta = np.linalg.lstsq(terms / size, rates, rcond=1e-9)[0] / size[:, None]
    error = np.linalg.norm(rates - terms @ theta, axis=0) / np.sqrt(rows - 1 - len(theta))
    radius = np.abs(np.linalg.eigvals(np.eye(x.shape[1]) + theta[: x.shape[1]])).max()
    return _Start(rows, error, np.sqrt((rates**2).mean(axis=0)), float(np.log(radius + 1e-300)))
