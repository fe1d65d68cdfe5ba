"""Notices a sensor that freezes during an experiment, when there is no model yet to compare it with."""

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.learning.pulses import detrended
from coopreg.agents.core.lifecycle import Stage
from coopreg.design.arrays import Array

# A swing that neither friction nor a coarse sensor hides when it is played again: of the room, and in counts.
_LIVELY, _COUNTS = 0.1, 6
FROZEN = (
    "a signal that had answered the experiment stopped moving, also when the same input was played again. "
    "Check its sensor, and that the actuator has power and nothing blocks the plant."
)


class FreezeWatch:
    """`last_responsive` is the last stage that clearly moved the plant, without its feedback."""

    def __init__(self) -> None:
        self.last_responsive: Stage | None = None
        self._signals: list[int] = []

    def note(self, stage: Stage, z: Array) -> None:
        """A stage was played, and moved z (samples, signals) so, in units of the room."""
        if len(z) < 2:
            return
        steps = np.abs(np.diff(z, axis=0))
        least = np.maximum(_LIVELY, _COUNTS * np.where(steps > 0, steps, np.inf).min(axis=0))
        if signals := np.flatnonzero(np.ptp(detrended(z), axis=0) > least).tolist():
            self.last_responsive, self._signals = replace(stage, hold=None), signals

    def stuck_for(self, z: Array) -> int:
        """The samples for which a lively signal has now stood still, if that is suspect; else 0."""
        longest = 0
        for signal in z.T[self._signals]:
            runs = np.diff(np.flatnonzero(np.concatenate([[1], np.diff(signal), [1]])))
            usual, burst = (
                runs[:-1].max(initial=0),
                4 * (self.last_responsive.width if self.last_responsive else 0),
            )
            if runs[-1] > min(4 + 2 * usual, burst):
                longest = max(longest, int(runs[-1]))
        return longest
