"""How well a follower tracked: its error at the end and at its worst, and whether it ran away.

No judgement here depends on where the outputs' origin is. A car's error matters as much after a kilometre
as at the start.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.state import State
from coopreg.design.arrays import Array

SHORTEST_WINDOW = 3.0
_TICKS_IN_WINDOW = 10
Mask = NDArray[np.bool_]


def closing_window(period: float, slowest_decay: float | None, regulated_for: float) -> float:
    """Seconds at the end over which the error counts: ten ticks and the loop's time constant at the least.

    A slow loop gets no more than a quarter of its seconds in closed loop, or the verdict would be on its approach.
    """
    time_constant = min(1 / slowest_decay, regulated_for / 4) if slowest_decay else 0.0
    return max(SHORTEST_WINDOW, _TICKS_IN_WINDOW * period, time_constant)


def closing_text(summaries: Mapping[str, Mapping[str, Any]]) -> str:
    """The followers' closing windows, for a table's header."""
    windows = sorted({summary["window"] for summary in summaries.values()} - {None}) or [SHORTEST_WINDOW]
    return " to ".join(dict.fromkeys(f"{window:.3g}" for window in (windows[0], windows[-1]))) + " s"


@dataclass(frozen=True)
class Tracking:
    """A row per tick from the leader's start to the end. NaN stands where nothing was measured."""

    state: Array
    y: Array
    e: Array
    target: Array
    closing: Mask
    detour: Array | float = 0.0  # `e` is against `target`, which lies this far from the planned one

    @cached_property
    def since_regulating(self) -> Mask:
        return np.maximum.accumulate(self.state == State.REGULATING)

    @cached_property
    def off_place(self) -> Array:
        """|y less the planned target| in the closing window: one that a detour keeps away has not arrived."""
        return np.asarray(np.abs(self.e + self.detour)[self.closing])

    @property
    def closing_errors(self) -> list[float | None]:
        """The largest of that for each output."""
        return [largest(column) for column in self.off_place.T]

    @property
    def blocked(self) -> bool:
        """Whether most of that is a detour."""
        return (largest(self.off_place) or 0.0) > 2 * (largest(np.abs(self.e[self.closing])) or 0.0)

    @cached_property
    def experiment_span(self) -> float:
        return _span(self.y[self.state == State.EXCITING])

    @property
    def worst_error(self) -> float | None:
        return largest(np.abs(self.e[self.since_regulating]))

    @cached_property
    def scale(self) -> float:
        """What an error is large or small against, in the outputs' units.

        It is how far the target moved in the closing window, or the plant in its experiment. Only where
        neither moved is it the target's size.
        """
        target = self.target[self.closing]
        size = largest(np.abs(target)) or 0.0
        motion = max(_span(target), self.experiment_span)
        return motion if motion > 1e-9 * size else size

    @property
    def diverging(self) -> bool:
        """In closed loop all through the closing window, it ends far off, and further than it was ever put."""
        if not self.closing.any() or (self.state[self.closing] != State.REGULATING).any():
            return False
        # Each return to regulating, and each jump of the target, is a new approach from wherever it was.
        began = int(np.flatnonzero(np.diff(self.state, prepend=-1))[-1])
        error = np.abs(self.e[began:]).max(axis=1)
        if not np.isfinite(error).all():
            return True
        jump = largest(np.abs(np.diff(self.target[began:], axis=0))) or 0.0
        noise = float(np.median(np.abs(np.diff(error, 2)))) if len(error) > 2 else 0.0
        final = error[-max(int(self.closing.sum()) // 3, 1) :].max()
        size = min(self.scale, largest(np.abs(self.target[self.closing])) or self.scale)
        thrown = final > 10 * max(error[0] + jump, size)
        growing = final > max(1.5 * (error[: len(error) // 2 + 1].max() + jump), 2 * size)
        return bool((thrown or growing) and final > 10 * noise)


def largest(values: Array) -> float | None:
    """None, and not a flattering number, if a value overflowed or none was measured."""
    values = values[~np.isnan(values)]
    return float(values.max()) if len(values) and np.isfinite(values.max()) else None


def _span(rows: Array) -> float:
    rows = rows[np.isfinite(rows).all(axis=1)]
    return float(np.ptp(rows, axis=0).max()) if len(rows) else 0.0
