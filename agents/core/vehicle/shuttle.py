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
# By the pulses that are left: those that lead back to the middle at a share of the amplitude. They show the gain
# of a drive that never reaches its speed in a hard pulse, and tell it from a dead band.
_GENTLE = {1: 0.25, 0: 0.5}
_FAINT = 1 / 32  # of the largest input: pulses below it grow fourfold, so that one in odd units is soon found
_STRIDE = 1 / 4  # of the largest input: the most that a pulse grows by, since a dead band may just have ended
_PATIENCE = 0.5  # seconds to wait for a first answer
_WINDOW, _FEWEST = 0.15, 3  # the seconds, and the samples, over which the coordinate is averaged
_CLEARLY = 1 / 20  # of the room: it is averaged for longer if its noise would be above this
_SIGMAS = 4.0  # of that average's noise: more is motion
_SETTLED = 0.25  # of a pulse's travel: a lag has all but ended when the second half of the wait adds less
_LONGEST_DELAY, _LONGEST_WAIT = 1.0, 5.0  # seconds: for a pulse to show, and to end


class Shuttle:
    """The coordinate counts from the middle of its `room`. It makes `legs` pulses once it has seen one answered."""

    def __init__(
        self, room: float, ceiling: float, noise: float, slew: float, period: float, legs: int
    ) -> None:
        self.legs = legs  # still to go; the last one leads back to the middle
        self.over = self.unanswered = False
        self.ended = 0  # pulses so far
        self._room, self._ceiling, self._noise, self._slew = room, ceiling, noise, slew
        samples = max(_FEWEST, math.ceil((noise / (_CLEARLY * room)) ** 2))
        self._period, self._window = period, max(_WINDOW, samples * period)
        self._amplitude, self._width = min(_FIRST * room / _WIDTH, ceiling / 6), max(_WIDTH, 2 * period)
        self._polarity = 0.0  # the sign of the gain, once it is known
        self._latency = 0.0  # from a pulse's start to its answer
        self._pace = 0.0  # travel per second of a pulse
        self._times: list[float] = []
        self._values: list[float] = []
        self._began = self._end = math.inf
        self._origin = self._from = 0.0  # at the start, and before this pulse
        self._seen = False  # this pulse's answer
        self._input, self._share, self._answered = 0.0, 1.0, False

    def step(self, time: float, value: float) -> float:
        """The input for this sample."""
        self._times.append(time)
        self._values.append(value)
        if self._began == math.inf:
            if time - self._times[0] < self._window:
                return 0.0
            self._origin = self._from = self._mean(time)[0]
            self._begin(time, 1.0, 1.0)
        place, doubt = self._mean(time)
        if not self._seen and abs(place - self._from) > max(doubt, _FIRST_SEEN * self._room):
            self._seen = self._answered = True
            if self._share == 1:
                self._latency = max(self._latency, time - self._began - self._width / 2)
        if self._input and self._has_ended(time, place):
            self._input, self._end, self.ended = 0.0, time, self.ended + 1
        if not (self._input or self.over) and self._has_settled(time, place, doubt):
            self._next(time, place, doubt)
        return self._input

    def extend(self, legs: int) -> None:
        self.legs, self.over = legs, False

    def _mean(self, until: float) -> tuple[float, float]:
        """Over the window that ends then, and how much two such means may differ by noise alone."""
        end = max(bisect_left(self._times, until + self._period / 2), 1)
        values = self._values[
            min(bisect_left(self._times, until - self._window + self._period / 2), end - 1) : end
        ]
        return fmean(values), _SIGMAS * self._noise * math.sqrt(2 / len(values))

    def _has_ended(self, time: float, place: float) -> bool:
        """At its time, or sooner if it has got as far as it may. A gentle one's travel is not known."""
        way = math.copysign(1, self._input * self._polarity or place - self._origin)
        furthest = _TURNING_POINT * self._room if self._share == 1 else 0.0
        return time >= self._end - self._period / 2 or way * place >= furthest

    def _has_settled(self, time: float, place: float, doubt: float) -> bool:
        waited = time - self._end - self._amplitude / self._slew
        if not self._answered:
            return waited >= _PATIENCE + self._window - _WINDOW
        if self._share == 1 and not self._seen and self._width >= _WIDTH:
            return waited > _LONGEST_DELAY
        # Until the delay is known, the answer that was seen may have been the last pulse's.
        if waited < max(self._latency, 2 * self._window) + (0 if self._polarity else _PATIENCE):
            return False
        moving = abs(place - self._mean(time - max(self._window, waited / 2))[0])
        return moving <= max(doubt / 2, _SETTLED * abs(place - self._from)) or waited > _LONGEST_WAIT

    def _next(self, time: float, place: float, doubt: float) -> None:
        travel = abs(place - self._from)
        if self._answered:
            self._from, self._seen = place, False
        if not self._answered:
            self.over = self.unanswered = self._amplitude >= self._ceiling and self._width >= _WIDEST
            self._grow(4 if self._amplitude < _FAINT * self._ceiling else 2, widen=False)
        elif not self.legs:
            self.over = True
        else:
            self._polarity = self._polarity or math.copysign(1, place - self._origin)
            self.legs -= 1
            if self._share == 1:
                # The most that was ever seen, since noise or a slow end can only have hidden some of it.
                width = max(self._end - self._began, _WIDTH)
                self._pace = max(self._pace, (travel + doubt / _SIGMAS) / width)
            if self.legs not in _GENTLE:
                way = _TURNING_POINT * self._room + abs(place)
                ratio = way / max(self._pace * self._width, _FIRST_SEEN * self._room)
                # Under a limit on the acceleration, the travel grows with the square of the width.
                self._grow(min(math.sqrt(ratio), 2) if ratio > 1 else ratio)
        if not self.over:
            share = _GENTLE.get(self.legs, 1.0) if self._answered else 1.0
            self._begin(time, -self._polarity * math.copysign(1, place) or 1.0, share)

    def _grow(self, factor: float, widen: bool = True) -> None:
        """The amplitude as far as it may, and then the width. Only the width shrinks, for fear of a dead band."""
        before = self._amplitude
        self._amplitude = min(max(factor, 1) * before, before + _STRIDE * self._ceiling, self._ceiling)
        if widen or self._amplitude == before:
            self._width = min(max(self._width * factor * before / self._amplitude, self._period), _WIDEST)

    def _begin(self, time: float, sign: float, share: float) -> None:
        self._input, self._share = sign * share * self._amplitude, share
        # A gentle pulse is hardly longer, or it would take a drive with little acceleration much further.
        self._began, self._end = time, time + self._width / min(math.sqrt(2 * share), 1)
