"""A follower's whole way, from its first regulating tick on: its approach, its interruptions, its integrals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.state import State
from coopreg.deploy.results.standing import Interruption
from coopreg.deploy.results.tracking import largest
from coopreg.design.arrays import Array

_THROWN = 2.0  # times the error that it set out with: beyond that it is not approaching
_PATIENCE = 10.0  # times its time so far: an error that would take longer to close has stopped falling
_RINGING = 3.0  # times the time in which the error halved: about half a period of a loop that overshoots


def approach_end(t: Array, error: Array, window: float) -> int:
    """The first row that is not of the approach, given the error from the first regulating tick on.

    An approach lasts until the error has halved, and then for as long as it keeps falling: while each sample is
    below the largest of the moments before it. An overshoot is thus a part of it, and a later swerve is not.
    The result is len(t) if it is still falling at the end.
    """
    if not len(t):
        return 0
    elapsed = t - t[0]
    end = _first(error > _THROWN * error[elapsed <= window].max())
    peak = int(error[elapsed <= window / _RINGING].argmax())  # it may begin by passing through its target
    if (halved := peak + _first((error <= np.maximum.accumulate(error) / 2)[peak:end])) == end:
        falling = error[-1] < error[0] * (1 - 1 / _PATIENCE)
        return end if end < len(t) or falling else 0
    memory = float(np.clip(_RINGING * elapsed[halved], window / _RINGING, window))
    before = _recent_peaks(error[:end], max(int(np.searchsorted(elapsed, memory)), 1))
    stalled = error[:end] >= before * (1 - memory / (_PATIENCE * np.maximum(elapsed[:end], memory)))
    return halved + _first(stalled[halved:])


@dataclass(frozen=True)
class Course:
    """A row per tick, from the first regulating one to the end. `reason_at` gives that of a row's state."""

    t: Array
    state: Array
    life: Array
    y: Array
    e: Array  # against what it aimed at
    u: Array
    window: float
    period: float
    sets_out: float  # the end of the leader's wait, before which there is no approach
    scale: float  # what a motion is large or small against
    lost_at_end: bool  # it was dead or stopped before the run's end
    reason_at: Callable[[int], str]

    @cached_property
    def error(self) -> Array:
        return np.asarray(np.abs(self.e).max(axis=1))

    @cached_property
    def _breaks(self) -> NDArray[np.intp]:
        """The last row of each stretch of regulating that was interrupted."""
        regulating = self.state == State.REGULATING
        ends = np.append(~regulating[1:] | (np.diff(self.life) != 0), self.lost_at_end)
        return np.flatnonzero(regulating & ends[: len(regulating)])

    @cached_property
    def _approach_end(self) -> int:
        first = int(np.searchsorted(self.t, self.sets_out))
        breaks = self._breaks[self._breaks >= first]
        unbroken = int(breaks[0]) + 1 if len(breaks) else len(self.t)
        measured = first + np.flatnonzero(~np.isnan(self.error[first:unbroken]))
        end = approach_end(self.t[measured], self.error[measured], self.window)
        return int(measured[end]) if end < len(measured) else unbroken

    @property
    def closing_in(self) -> bool:
        """Whether the closing window has a part of the first approach in it."""
        return bool(len(self.t)) and not len(self._breaks) and self._approach_end > self._closing_row

    @property
    def _closing_row(self) -> int:
        return int(np.searchsorted(self.t, self.t[-1] - self.window, "right")) if len(self.t) else 0

    @property
    def _path_row(self) -> int:
        """An approach that never ends is judged by its last seconds."""
        return self._approach_end if self._approach_end < len(self.t) else self._closing_row

    @property
    def path_errors(self) -> list[float | None]:
        """The largest |e| of each output since the first approach."""
        return [largest(np.abs(column)) for column in self.e[self._path_row :].T]

    def worst_time(self, output: int) -> float:
        errors = np.nan_to_num(np.abs(self.e[self._path_row :, output]), nan=-1.0)
        return float(self.t[self._path_row + int(errors.argmax())])

    @property
    def interruptions(self) -> int:
        return len(self._breaks)

    @cached_property
    def worst_interruption(self) -> Interruption | None:
        """The one with the largest error, and of those the first."""
        regulating = np.append(np.flatnonzero(self.state == State.REGULATING), len(self.t))
        backs = regulating[np.searchsorted(regulating, self._breaks, "right")]
        found = [
            self._interruption(int(last), int(back)) for last, back in zip(self._breaks, backs, strict=True)
        ]
        return max(
            found, key=lambda one: (one.drift > 0, one.lasted is not None, one.error or 0.0), default=None
        )

    @property
    def iae(self) -> float | None:
        return self._integral(self.error)

    @property
    def effort(self) -> float | None:
        return self._integral((self.u**2).sum(axis=1))

    def _interruption(self, last: int, back: int) -> Interruption:
        over, began = back < len(self.t), float(self.t[last] + self.period)
        after = int(np.searchsorted(self.t, self.t[back] + self.window)) if over else back
        error, drift = largest(self.error[last:after]), 0.0
        y, e = self.y[last : back + 1], self.e[last : back + 1]
        moved, led = (largest(np.abs(way - way[0])) or 0.0 for way in (y, y - e))
        if (
            error and min(error, moved) > self.scale and moved > 2 * led
        ):  # it was the plant that left, not its target
            drift = moved
        died = last + 1 == len(self.t) or self.life[last + 1] != self.life[last]
        reason = "its process ended" if died else self.reason_at(last + 1)
        return Interruption(began, float(self.t[back]) - began if over else None, reason, error, drift)

    def _integral(self, values: Array) -> float | None:
        """Each value holds until the next is measured, as an input does."""
        measured = ~np.isnan(values)
        if not measured.any():
            return None
        total = float(values[measured] @ np.diff(self.t[measured], append=self.t[-1] + self.period))
        return total if np.isfinite(total) else None


def _first(mask: NDArray[np.bool_]) -> int:
    return int(mask.argmax()) if mask.any() else len(mask)


def _recent_peaks(values: Array, count: int) -> Array:
    """The largest of the `count` values before each."""
    peaks, span = np.append(0.0, values[:-1]), 1
    while span < count:
        step = min(span, count - span)
        peaks[step:] = np.maximum(peaks[step:], peaks[:-step])
        span += step
    return peaks
