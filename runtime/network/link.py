"""The receiving end of one link: frames in, and out the newest sound message, dated on our clock."""

import math
from collections import Counter
from heapq import heappop, heappush
from typing import Any, Final, NamedTuple

from coopreg.runtime.network.decoding import Rejected, decode
from coopreg.runtime.network.emulation import PERFECT, Emulator, LinkModel
from coopreg.runtime.network.wire import Estimate, Message
from coopreg.runtime.timing.sync import ClockSync

# Stamps may lead our clock by this many seconds, beyond the offset's own uncertainty.
FUTURE_SLACK: Final = 0.05
# Seconds without news that count as a stall. TCP's shortest is 0.2 s.
_STALL: Final = 0.15
# A message that is overtaken by more than this many is taken for a replay.
_REORDERING: Final = 64


class Heard:
    """A neighbour's estimate, and when it held. What every tick reads of it is at hand without a look-up by name."""

    __slots__ = ("era", "estimate", "eta", "leader_time", "quiet", "sent", "time")

    def __init__(self, sent: float, estimate: Estimate) -> None:
        self.sent = sent  # on the listener's clock
        self.estimate = estimate
        self.eta: list[float] = estimate.eta
        self.time: float = estimate.time
        self.era: int = estimate.era
        self.leader_time: float = estimate.leader_time
        self.quiet: float = estimate.quiet


class Listener(NamedTuple):
    """What all links into one agent share."""

    fleet: str
    name: str
    clock: int
    order: int
    period: float
    seed: int
    transport: str = "zmq"


class _Stalls:
    def __init__(self, number: int = 0, total: float = 0.0, longest: float = 0.0) -> None:
        self.number, self.total, self.longest = number, total, longest

    def plus(self, silence: float) -> "_Stalls":
        return _Stalls(self.number + 1, self.total + silence, max(self.longest, silence))


class Link:
    """From `sender` to one agent, with `model` emulated on it. Times are seconds on the listener's clock."""

    def __init__(self, listener: Listener, sender: str, model: LinkModel = PERFECT) -> None:
        self.sender = sender
        self.sync = ClockSync()
        self.foreign_clock: int | None = None  # set while the sender's clock needs round trips
        self.dropped: Counter[str] = Counter()
        self.received = self.lost = 0
        self.age = math.nan  # of the newest message when it was taken
        self._fleet, self._clock, self._order = listener.fleet, listener.clock, listener.order
        self._period = listener.period
        seed = f"{listener.seed}/{sender}/{listener.name}"
        # Round trips run on another thread, so they draw from generators of their own.
        self._emulators = [
            Emulator(model, listener.period, f"{seed}/{way}", listener.transport) for way in range(3)
        ]
        self._emulated = model != PERFECT
        self._in_flight: list[tuple[float, float, int, Message]] = []
        self._seen_clock, self._seen_stamp = 0, -math.inf  # of the newest frame
        self._taken_stamp = self._not_before = -math.inf
        self._sequence: int | None = None
        self._seen_sequence = -1
        self._skipped: list[int] = []  # the sequence numbers that may still come
        self._stall = max(_STALL, 3.5 * listener.period)
        self._stalls = _Stalls()
        self._now = self._arrived = math.nan  # at the last `take`, and at the last that brought news

    def set_model(self, model: LinkModel) -> None:
        """Emulate this from now on."""
        self._emulated = model != PERFECT
        for emulator in self._emulators:
            emulator.set_model(model)

    def take(self, frames: list[bytes], now: float, wall: float | None) -> Heard | None:
        """The newest message that has arrived since the last call, if it holds an estimate."""
        newest, in_flight = None, self._in_flight
        self._now = now
        for frame in frames:
            try:
                message = decode(frame, self._fleet, self.sender, self._order)
                sent = self._date(message, now, wall)
            except Rejected as rejection:
                self.dropped[rejection.args[0]] += 1
                continue
            if not self._emulated:
                newest = self._arrive(message, sent, now) or newest
                continue
            emulator = self._emulators[0]
            leaves, delay = emulator.leaves(sent, len(frame)), emulator.delay(now)
            if leaves is not None and delay is not None:
                heappush(in_flight, (leaves + delay, sent, id(message), message))
        while in_flight and in_flight[0][0] <= now:
            _, sent, _, message = heappop(in_flight)
            newest = self._arrive(message, sent, now) or newest
        if newest is not None:
            self.age = now - newest.sent
        return newest

    def forget_backlog(self, now: float) -> None:
        """After the agent was held up: what queued up meanwhile may still be trickling in, and must not be used."""
        usual_age = 0.0 if math.isnan(self.age) else self.age
        self._not_before = now - usual_age - 3 * self._period
        self._arrived += now - self._now  # that silence was not the link's

    def add_round_trip(self, asked: float, clock: int, remote: float, answered: float) -> None:
        """Emulation widens a round trip just as real delays would have."""
        there, back = (_transit(emulator, asked) for emulator in self._emulators[1:])
        if there is not None and back is not None and math.isfinite(remote):
            self.sync.add(asked - there, clock, remote, answered + back)

    def health(self) -> dict[str, Any]:
        """For the status and the log. A stall that is still going on counts."""
        relation = self.sync.relation if self.foreign_clock is not None else None
        silence = self._now - self._arrived
        stalls = self._stalls.plus(silence) if silence > self._stall else self._stalls
        return {
            "age": None if math.isnan(self.age) else self.age,
            "received": self.received,
            "lost": self.lost,
            "dropped": dict(self.dropped),
            "stalls": stalls.number,
            "stalled": stalls.total,
            "longest_stall": stalls.longest,
            "clock_uncertainty": relation.uncertainty if relation else None,
            "clock_drift_ppm": relation.drift * 1e6 if relation else None,
        }

    def _date(self, message: Message, now: float, wall: float | None) -> float:
        """When the message was sent, on our clock. Nothing is remembered of one that is rejected."""
        clock, stamp, slack, foreign = message.clock, message.stamp, FUTURE_SLACK, None
        if wall is not None and message.wall is not None:
            sent = now - (wall - message.wall)
        elif clock == self._clock:
            sent = stamp
        else:
            relation, foreign = self.sync.relation, clock
            if relation is None or relation.clock != foreign:
                self.foreign_clock = foreign
                raise Rejected("unsynchronised")
            sent, slack = relation.to_local(stamp), slack + relation.uncertainty
        if sent > now + slack:
            raise Rejected("future")
        if clock != self._seen_clock:
            self._seen_clock, self._taken_stamp = clock, -math.inf
            self._in_flight.clear()
        elif stamp <= self._seen_stamp:
            if message.sequence not in self._skipped:
                raise Rejected("replayed")
            self._skipped.remove(message.sequence)
            return sent
        sequence: int = message.sequence
        if sequence > self._seen_sequence + 1 > 0:
            self._skipped.extend(range(max(self._seen_sequence + 1, sequence - _REORDERING), sequence))
            del self._skipped[:-_REORDERING]
        self._seen_stamp, self._seen_sequence, self.foreign_clock = stamp, sequence, foreign
        return sent

    def _arrive(self, message: Message, sent: float, now: float) -> Heard | None:
        self.received += 1
        if (stamp := message.stamp) <= self._taken_stamp:
            self.lost = max(self.lost - 1, 0)
            self.dropped["overtaken"] += 1
            return None
        sequence: int = message.sequence
        if self._sequence is not None and sequence > self._sequence + 1:
            self.lost += sequence - self._sequence - 1
        if now - self._arrived > self._stall:
            self._stalls = self._stalls.plus(now - self._arrived)
        self._taken_stamp, self._sequence, self._arrived = stamp, sequence, now
        if sent < self._not_before:
            self.dropped["backlog"] += 1
            return None
        return None if (estimate := message.estimate) is None else Heard(sent, estimate)


def _transit(emulator: Emulator, sent: float) -> float | None:
    leaves, delay = emulator.leaves(sent), emulator.delay(sent)
    return None if leaves is None or delay is None else leaves - sent + delay
