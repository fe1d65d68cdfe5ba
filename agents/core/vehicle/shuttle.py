"""Pulses on one input that move one coordinate back and forth, each sized from the last one's travel.

It needs no model. A pulse's travel does not depend on the delay or the lag, so long as its end is awaited.
"""

import math
from bisect import bisect_left
from statistics import fmean

_WIDTH, _WIDEST = 0.25, 2.0  # seconds: of the first pulse, and of any
_FIRST = 1 / 16  # of the room: the first pulse's travel, if the gain is 1
_FIRST_SEEN = 1 / 12  # of the room: from this travel on it has moved
_TURNING_POINT = 0.55  # of the room
_FAINT = 1 / 32  # of the largest input: pulses below it grow fourfold, so that one in odd units is soon found
_STRIDE = 1 / 4  # of the largest input: the most that a pulse grows by, since a dead band may just have ended
_PATIENCE = 0.5  # seconds to wait for a first answer
_WINDOW, _FEWEST = 0.15, 3  # the seconds, and the samples, over which the coordinate is averaged
_SIGMAS = 4.0  # of that average's noise: more is motion
_SETTLED = 0.06  # of a pulse's travel: it has ended when a window adds less
_LONGEST_WAIT = 4.0  # seconds


class Shuttle:
    """The coordinate counts from the middle of its `room`. It makes `legs` pulses once it has seen one answered."""

    def __init__(
        self, room: float, ceiling: float, noise: float, slew: float, period: float, legs: int
    ) -> None:
        self.legs = legs  # still to go; the last one leads back to the middle
        self.over = self.unanswered = False
        self.count = 0  # of pulses so far
        self._room, self._ceiling, self._noise, self._slew = room, ceiling, noise, slew
        self._period, self._window = period, max(_WINDOW, _FEWEST * period)
        self._amplitude, self._width = min(_FIRST * room / _WIDTH, ceiling / 6), max(_WIDTH, 2 * period)
        self._polarity = 0.0  # the sign of the gain, once it is known
        self._latency = _PATIENCE  # from a pulse's start to its answer
        self._times: list[float] = []
        self._values: list[float] = []
        self._began = self._ended = math.inf
        self._origin = self._from = 0.0
        self._sign, self._answered = 1.0, False

    def step(self, time: float, value: float) -> float:
        """The input for this sample."""
        self._times.append(time)
        self._values.append(value)
        if not self.count:
            if time - self._times[0] < self._window:
                return 0.0
            self._origin = self._from = self._mean(time)[0]
            self._begin(time, 1.0)
        place, doubt = self._mean(time)
        if not self._answered and abs(place - self._origin) > max(doubt, _FIRST_SEEN * self._room):
            self._answered = True
            self._latency = max(time - self._began - self._width / 2, 0.0)
        if time < self._ended - self._period / 2:
            heading_for = self._sign * (self._polarity or math.copysign(1, place - self._origin))
            if heading_for * place < _TURNING_POINT * self._room:
                return self._sign * self._amplitude
            self._ended, self._width = time, max(time - self._began, self._period)
        if not self.over and self._has_settled(time, place, doubt):
            self._next(time, place)
        return 0.0

    def extend(self, legs: int) -> None:
        self.legs, self.over = legs, False

    def _mean(self, until: float) -> tuple[float, float]:
        """Over the window that ends then, and how much two such means may differ by noise alone."""
        end = max(bisect_left(self._times, until + self._period / 2), 1)
        values = self._values[
            min(bisect_left(self._times, until - self._window + self._period / 2), end - 1) : end
        ]
        return fmean(values), _SIGMAS * self._noise * math.sqrt(2 / len(values))

    def _has_settled(self, time: float, place: float, doubt: float) -> bool:
        waited = time - self._ended - self._amplitude / self._slew
        if not self._answered:
            return waited >= _PATIENCE
        # Until the delay is known, the answer that was seen may have been the last pulse's.
        if waited < max(self._latency, 2 * self._window) + (0 if self._polarity else self._width):
            return False
        moving = abs(place - self._mean(time - self._window)[0])
        return moving <= max(doubt / 2, _SETTLED * abs(place - self._from)) or waited > _LONGEST_WAIT

    def _next(self, time: float, place: float) -> None:
        travel, self._from = abs(place - self._from), place
        if not self._answered:
            self.over = self.unanswered = self._amplitude >= self._ceiling and self._width >= _WIDEST
            self._grow(4 if self._amplitude < _FAINT * self._ceiling else 2)
        elif not self.legs:
            self.over = True
        else:
            self._polarity = self._polarity or math.copysign(1, place - self._origin)
            self.legs -= 1
            goal = -math.copysign(_TURNING_POINT * self._room, place) if self.legs else 0.0
            ratio = abs(goal - place) / max(travel, _FIRST_SEEN * self._room)
            # Under a limit on the acceleration, the travel grows with the square of the width.
            self._grow(min(math.sqrt(ratio), 2) if ratio > 1 else ratio)
        if not self.over:
            self._begin(time, -self._polarity * math.copysign(1, place) or 1.0)

    def _grow(self, factor: float) -> None:
        """The amplitude while it can, and then the width. Only the width shrinks, for fear of a dead band."""
        amplitude = self._amplitude
        if factor > 1 and amplitude < self._ceiling:
            self._amplitude = min(factor * amplitude, amplitude + _STRIDE * self._ceiling, self._ceiling)
        else:
            self._width = min(max(factor * self._width, self._period), _WIDEST)

    def _begin(self, time: float, sign: float) -> None:
        self._sign, self._began, self._ended = sign, time, time + self._width
        self.count += 1
