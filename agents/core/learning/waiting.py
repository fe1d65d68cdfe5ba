"""Keeps the probe from outrunning a plant's dead time.

Until an answer has been timed, any burst may be answered as late as the longest dead time. So the bursts grow only as
far as would fit the room if all that was seen in the last full wait had been an answer, and then wait again.
"""

import numpy as np

from coopreg.design.arrays import Array

_AIM = 0.6  # of the room, for an answer that is still to come
_LEAST_GROWTH, _MOST_GROWTH = 2.0, 64.0  # from one full wait to the next
_COUNT = 0.04  # of the room: the motion that a coarse sensor may hide while its reading stands still


class AnswerTimer:
    """Times are in samples. A burst's `size`, (inputs,), is any measure that its answer grows no faster than."""

    def __init__(self, longest: int, allowed: Array, room: Array) -> None:
        self.lag = 0  # from a burst to the stretch that held its answer, for the latest input so far
        self.ever_timed = self._timed = False  # an answer was certain: any, and to the inputs now playing
        self._longest, self._allowed, self._room = longest, allowed, room
        self._stretches: list[tuple[Array, Array]] = []  # z and its stir, since the last burst began
        self._own_lag = 0
        self._age = 0  # since the last full wait, so no answer that comes now is later than this
        self._stirred_at: int | None = None  # that age, when the plant first stirred after the last burst
        self._alone = False

    @property
    def waiting(self) -> bool:
        """The last burst has yet to be judged."""
        return bool(self._stretches)

    @property
    def left(self) -> int:
        """What remains of a full wait after the last burst."""
        return max(self._longest - sum(len(z) for z, _ in self._stretches), 0)

    def headroom(self, size: Array) -> float:
        """The factor by which bursts of this size may grow before the next full wait."""
        if not self._longest or (self._timed and self._alone):
            return np.inf
        return float((self._allowed / np.maximum(size, 1e-300)).min())

    def confirm(self, alone: bool) -> None:
        """The last stretches held an answer. Unless one input played `alone`, another's may still be due."""
        self.ever_timed = self._timed = True
        self._alone, self.lag = alone, max(self.lag, self._own_lag)

    def next_input(self) -> None:
        """It may have a dead time of its own."""
        self._timed = False

    def answer(self, z: Array, stir: Array, size: Array, hurry: bool) -> list[Array] | None:
        """Take the next stretch of z. Once the wait is over, those from the burst's answer on; until then None.

        `stir` is each signal's swing in it, if that may be an answer. In a `hurry` there is no waiting.
        """
        self._stretches.append((z, stir))
        self._age += len(z)
        if stir.any() and self._stirred_at is None:
            self._stirred_at = self._age
        stretches, stirs = [z for z, _ in self._stretches], np.array([stir for _, stir in self._stretches])
        starts = np.cumsum([0, *map(len, stretches)]).tolist()
        waited = starts[-1] - starts[1]
        if waited < min(self._due(size, starts[1]), self._longest) and not hurry:
            return None
        if waited >= self._longest:
            moved = np.ptp(np.vstack(stretches), axis=0) / self._room
            moved = np.where(moved > 0, moved, _COUNT * np.isfinite(self._room))
            least = (
                _LEAST_GROWTH if self._stirred_at is None else 1.0
            )  # motion of its own must not stall the probe
            growth = np.clip(_AIM / max(moved.max(), 1e-12), least, _MOST_GROWTH)
            self._allowed, self._age = np.where(size > 0, size * growth, self._allowed), 0
        # Earlier bursts were smaller, so the loudest answer is the last one's.
        first = 0
        if self._stirred_at is not None:
            first = int((stirs**2 / ((stirs**2).max(axis=0) + 1e-300)).sum(axis=1).argmax())
            self._own_lag = starts[first]
        self._stretches, self._stirred_at = [], None
        return stretches[first:]

    def _due(self, size: Array, length: int) -> int:
        """How long to wait after a burst of this length."""
        # Among several inputs, one's answer says nothing of the others'.
        if self.headroom(size) < _LEAST_GROWTH and (self._stirred_at is None or np.count_nonzero(size) > 1):
            return self._longest
        known = self._own_lag and self._own_lag + length
        if self._timed:
            return known
        return 0 if self._stirred_at is None else max(self._stirred_at, known)
