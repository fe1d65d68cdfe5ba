"""A neighbour's clock offset and drift, from round trips.

A round trip brackets the offset: the neighbour read its clock between our asking and our hearing.
The tightest bracket of each second is kept. Their trend is the drift, and their overlap the offset.
"""

from collections import deque
from typing import NamedTuple

_TRIPS_TO_TRUST = 5
_TRIPS_TO_SETTLE = 40
_SECONDS_KEPT = 60
_LARGEST_DRIFT = 300e-6  # two crystals at 100 ppm each, with room for NTP's slewing


class Relation(NamedTuple):
    """Their clock = ours + offset + drift (ours - since), to within `uncertainty` seconds."""

    clock: int
    since: float
    offset: float
    drift: float
    uncertainty: float

    def to_local(self, remote: float) -> float:
        return self.since + (remote - self.since - self.offset) / (1 + self.drift)


class _Bracket(NamedTuple):
    time: float
    low: float
    high: float


class ClockSync:
    """Fed by one thread. Others read `relation`, which is replaced whole."""

    def __init__(self) -> None:
        self.relation: Relation | None = None
        self._clock: int | None = None
        self._trips = 0
        self._brackets: deque[_Bracket] = deque(maxlen=_SECONDS_KEPT)

    def interval(self, clock: int) -> float:
        """Seconds between round trips to `clock`: short until the estimate has settled."""
        return 0.25 if clock == self._clock and self._trips >= _TRIPS_TO_SETTLE else 0.04

    def add(self, asked: float, clock: int, remote: float, answered: float) -> None:
        bracket = _Bracket(answered, remote - answered, remote - asked)
        if clock != self._clock or self._contradicts(bracket):
            self._clock, self._trips, self.relation = clock, 0, None
            self._brackets.clear()
        self._trips += 1
        if self._brackets and bracket.time - self._brackets[-1].time < 1:
            last = self._brackets.pop()
            bracket = _Bracket(last.time, max(last.low, bracket.low), min(last.high, bracket.high))
        self._brackets.append(bracket)
        if self._trips >= _TRIPS_TO_TRUST:
            self.relation = self._fit(clock)

    def _contradicts(self, bracket: _Bracket) -> bool:
        """True after a step in either clock, as when a host was suspended."""
        if not self._brackets:
            return False
        last = self._brackets[-1]
        slack = 1e-3 + 2 * _LARGEST_DRIFT * abs(bracket.time - last.time)
        return bracket.low > last.high + slack or bracket.high < last.low - slack

    def _fit(self, clock: int) -> Relation:
        since, drift = self._brackets[-1].time, self._drift()
        low = max(b.low - drift * (b.time - since) for b in self._brackets)
        high = min(b.high - drift * (b.time - since) for b in self._brackets)
        # Drift within a bracket's second is not modelled, so it counts as uncertainty.
        return Relation(clock, since, (low + high) / 2, drift, abs(high - low) / 2 + _LARGEST_DRIFT)

    def _drift(self) -> float:
        """Weighted least squares, in which the ridge term holds the drift near zero until data show one."""
        points = [
            (b.time, (b.low + b.high) / 2, (abs(b.high - b.low) / 4 + 1e-5) ** -2) for b in self._brackets
        ]
        total = sum(weight for _, _, weight in points)
        mean_time = sum(time * weight for time, _, weight in points) / total
        mean_offset = sum(offset * weight for _, offset, weight in points) / total
        spread = sum(weight * (time - mean_time) ** 2 for time, _, weight in points)
        trend = sum(weight * (time - mean_time) * (offset - mean_offset) for time, offset, weight in points)
        return max(-_LARGEST_DRIFT, min(_LARGEST_DRIFT, trend / (spread + _LARGEST_DRIFT**-2)))
