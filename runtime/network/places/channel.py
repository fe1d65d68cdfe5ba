"""One agent's end of the places channel. It does no I/O and reads no clock.

Each pair writes as often as the more eager of the two wishes, so robots that are far apart cost little.
One who shares its place also:

- keeps two partners at the full pace, whose echoes tell it that it is still heard;
- asks everyone for the news of a follower that has stopped writing, which gets round a broken link;
- calls that follower silent when nobody has any.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from heapq import heappop, heappush, nsmallest
from itertools import islice
from typing import Any, Final

from coopreg.runtime.network.decoding import Rejected
from coopreg.runtime.network.emulation import PERFECT, LinkModel
from coopreg.runtime.network.link import Listener
from coopreg.runtime.network.places.correspondent import Correspondent, Report, read_letter
from coopreg.runtime.network.places.letter import (
    MOST_MISSING,
    MOST_RELAYED,
    VERSION,
    Letter,
    News,
    Relayed,
)
from coopreg.runtime.network.wire import encode

# Seconds between letters.
QUICKEST: Final = 0.04  # unless the tick is slower
SLOWEST: Final = 20.0
_SEARCHING: Final = 0.3  # to one that was never heard, and to all while news is asked for
_CALLING: Final = 1.0  # to one that is silent

_PARTNERS: Final = 2
_PARTNERS_KEPT: Final = 2.0  # seconds
_IN_A_ROW: Final = 6  # letters that loss alone hardly ever takes: 30 % does so once in 1,400
_ASKING: Final = 1.0  # seconds for which all are asked, which is three letters to each
_LONGEST_ROUND_TRIP: Final = 2.0  # seconds; over a slower link, a follower counts as unheard
_SMOOTHING: Final = 0.05  # of the round trip, per letter


class PlacesChannel:
    """The driver fills `inbox` before a tick, and empties `outbox` after it. Both hold (name, frame).

    `need` gives the seconds that may pass between two letters of an agent. `size` is that of the place which
    this agent shares, or 0. `leader` is the agent without news of its own. Times are on the listener's clock.
    """

    def __init__(
        self, listener: Listener, names: Iterable[str], leader: str, need: Callable[[str], float], size: int
    ) -> None:
        self.inbox: list[tuple[str, bytes]] = []
        self.outbox: list[tuple[str, bytes]] = []
        self.newest: dict[str, Report] = {}
        self.acknowledged = -math.inf  # when the newest of our letters was sent that is known to have arrived
        self.dropped: Counter[str] = Counter()
        self.received = self.sent = self.sent_bytes = 0
        self._listener, self._leader, self._need, self._size = listener, leader, need, size
        self._fleet, self._name, self._clock = listener.fleet, listener.name, listener.clock
        self._early = listener.period / 2  # a letter goes at the nearest tick
        self._quickest = max(round(QUICKEST / listener.period), 1) * listener.period
        self._round_trip = math.nan
        self._all: list[Correspondent] = []
        self._by_name: dict[str, Correspondent] = {}
        self._queue: list[tuple[float, int]] = []
        self._in_flight: list[tuple[float, int, int, Letter]] = []
        self._flights = 0
        self._usual = PERFECT
        self._models: Mapping[str, LinkModel] = {}
        self._missing: dict[str, float | None] = {}
        self._overdue: set[str] = set()
        self._partners: list[Correspondent] = []
        self._partners_due = self._asking_until = -math.inf
        self._fresh: list[Report] = []
        for name in names:
            self.add(name)

    @property
    def patience(self) -> float:
        """Seconds after which a letter that nobody has acknowledged is a sign of trouble."""
        usual = _LONGEST_ROUND_TRIP if math.isnan(self._round_trip) else self._round_trip
        return min(usual, _LONGEST_ROUND_TRIP) + _IN_A_ROW * self._quickest

    @property
    def misses_someone(self) -> bool:
        """Whether a follower that it has heard of has stopped writing."""
        return bool(self._overdue)

    def add(self, name: str) -> None:
        """Write to this agent too, and take its letters."""
        if name not in self._by_name:
            other = self._by_name[name] = Correspondent(name, len(self._all))
            other.emulate(self._models.get(name, self._usual), self._listener)
            self._all.append(other)
            heappush(self._queue, (other.due, other.index))

    def emulate(self, usual: LinkModel, by_sender: Mapping[str, LinkModel]) -> None:
        """From now on."""
        self._usual, self._models = usual, by_sender
        for other in self._all:
            other.emulate(by_sender.get(other.name, usual), self._listener)

    def take(self, now: float, wall: float | None) -> list[Report]:
        """What has changed in `newest` since the last call, oldest first."""
        inbox, self.inbox = self.inbox, []
        for sender, frame in inbox:
            try:
                self._receive(sender, frame, now, wall)
            except Rejected as rejection:
                self.dropped[rejection.args[0]] += 1
        in_flight = self._in_flight
        while in_flight and in_flight[0][0] <= now:
            _, _, index, letter = heappop(in_flight)
            try:
                self._arrive(self._all[index], letter, now, wall)
            except Rejected as rejection:
                self.dropped[rejection.args[0]] += 1
        fresh, self._fresh = self._fresh, []
        return fresh

    def post(self, now: float, wall: float | None, news: News | None) -> None:
        """Add the letters that are due to `outbox`."""
        if self._size and now >= self._partners_due:
            self._choose_partners(now)
        queue, until = self._queue, now + self._early
        while queue and queue[0][0] <= until:
            due, index = heappop(queue)
            if due == (other := self._all[index]).due:
                self._write(other, now, wall, news)

    def health(self) -> dict[str, Any]:
        """For the status and the log."""
        counts = {"received": self.received, "sent": self.sent, "sent_bytes": self.sent_bytes}
        return counts | {"dropped": dict(self.dropped), "missing": sorted(self._missing.copy())}

    def _receive(self, sender: str, frame: bytes, now: float, wall: float | None) -> None:
        if (other := self._by_name.get(sender)) is None:
            raise Rejected("stranger")
        letter = read_letter(frame, self._fleet, sender, self._size)
        if (emulator := other.emulator) is None:
            self._arrive(other, letter, now, wall)
            return
        sent = min(letter.stamp, now) if letter.clock == self._clock else now
        leaves, delay = emulator.leaves(sent, len(frame)), emulator.delay(now)
        if leaves is not None and delay is not None:
            self._flights += 1
            heappush(self._in_flight, (leaves + delay, self._flights, other.index, letter))

    def _arrive(self, other: Correspondent, letter: Letter, now: float, wall: float | None) -> None:
        sent = other.date(letter, self._clock, now, wall)
        other.wish, other.relayed = letter.wish, letter.missing or None
        other.unanswered, other.chased, other.doubted, other.silent = 0, math.inf, math.inf, False
        if self._missing or self._overdue:
            self._missing.pop(other.name, None)
            self._overdue.discard(other.name)
        self._schedule(other, other.written + (self._quickest if other.undated else other.wish))
        if other.undated:
            raise Rejected("unsynchronised")
        self.received += 1
        if (
            (echo := letter.echo) is not None
            and echo[0] == self._clock
            and self.acknowledged < echo[1] <= now
        ):
            self.acknowledged, trip, usual = echo[1], max(now - echo[1] - echo[2], 0.0), self._round_trip
            self._round_trip = trip if math.isnan(usual) else usual + _SMOOTHING * (trip - usual)
        if letter.news is not None:
            self._note(Report(other.name, sent, letter.stamp, letter.news))
        for relayed in letter.relayed:
            self._take_relayed(relayed, sent, now)

    def _take_relayed(self, relayed: Relayed, sent: float, now: float) -> None:
        name, known = relayed.name, self.newest.get(relayed.name)
        if name in self._missing and (
            known is None or (relayed.stamp != known.stamp and sent - relayed.age > known.sent)
        ):
            other = self._by_name[name]
            other.doubted, other.silent, self._missing[name] = now, False, relayed.stamp
            self._note(Report(name, sent - relayed.age, relayed.stamp, relayed.news))

    def _note(self, report: Report) -> None:
        self.newest[report.name] = report
        self._fresh.append(report)

    def _write(self, other: Correspondent, now: float, wall: float | None, news: News | None) -> None:
        other.unanswered += 1
        if other.unanswered > _IN_A_ROW:
            self._chase(other, now)
        wish = self._wish(other, now)
        echo = None if other.arrived == -math.inf else (other.clock, other.stamp, now - other.arrived)
        missing, relayed = self._asked(), self._relayed(other.relayed, now) if other.relayed else []
        frame = encode(
            Letter(
                VERSION, self._fleet, self._name, self._clock, now, wall, echo, wish, news, missing, relayed
            )
        )
        self.outbox.append((other.name, frame))
        self.sent += 1
        self.sent_bytes += len(frame)
        other.written, other.due = now, math.inf
        self._schedule(other, now + min(wish, other.wish))

    def _wish(self, other: Correspondent, now: float) -> float:
        need = other.need = min(self._need(other.name), SLOWEST)
        if other.silent:
            return max(need, _CALLING)
        if other.undated or other in self._partners:
            return self._quickest
        if other.arrived == -math.inf or now < self._asking_until:
            return min(need, _SEARCHING)
        # Where the last few were not answered, find out ever sooner.
        return need / 2.0 ** min(max(other.unanswered - 2, 0), 10)

    def _schedule(self, other: Correspondent, due: float) -> None:
        if (due := max(due, other.written + self._quickest)) < other.due:
            other.due = due
            heappush(self._queue, (due, other.index))

    def _chase(self, other: Correspondent, now: float) -> None:
        """It is overdue. A round trip later it is missing, and after some time of asking it is silent."""
        if other.chased == math.inf:
            other.chased = now
            if other.name in self.newest:
                self._overdue.add(other.name)
            if other in self._partners:
                self._partners_due = now
        if other.silent or now < other.chased + self.patience:
            return
        known = self.newest.get(other.name)
        if other.doubted == math.inf:
            other.doubted = now
            if self._size and other.name != self._leader:
                self._missing[other.name] = None if known is None else known.stamp
                self._asking_until = now + _ASKING
                for anyone in self._all:
                    self._schedule(anyone, now)
        elif now > other.doubted + _ASKING + self.patience:
            other.silent, other.wish = True, math.inf
            if known is not None:
                self._note(Report(known.name, known.sent, known.stamp, known.news, silent=True))

    def _asked(self) -> dict[str, float | None]:
        """Those that it misses, in turns if they are many."""
        if len(missing := self._missing) <= MOST_MISSING:
            return missing
        asked = dict(islice(missing.items(), MOST_MISSING))
        for name in asked:
            missing[name] = missing.pop(name)
        return asked

    def _relayed(self, wanted: dict[str, float | None], now: float) -> list[Relayed]:
        reports = [self.newest[name] for name in wanted if name in self.newest]
        other = [report for report in reports if report.stamp != wanted[report.name]]
        first = self.sent % len(other) if other else 0
        return [
            Relayed(r.name, r.stamp, now - r.sent, News(r.news.state, "", r.news.lasting, r.news.place))
            for r in (other[first:] + other[:first])[:MOST_RELAYED]
        ]

    def _choose_partners(self, now: float) -> None:
        """The nearest are written to often anyway. The leader stands in where there are too few."""
        ranked = [
            (other.name == self._leader, other.need, other.index)
            for other in self._all
            if other.chased == math.inf and other.arrived > -math.inf
        ]
        self._partners = [self._all[rank[2]] for rank in nsmallest(_PARTNERS, ranked)]
        enough = len(self._partners) == min(_PARTNERS, len(self._all))
        self._partners_due = now + (_PARTNERS_KEPT if enough else self._quickest)
        for other in self._partners:
            self._schedule(other, now)
