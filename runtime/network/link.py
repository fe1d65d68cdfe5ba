"""The receiving end of one link: frames in, and out the newest sound message, dated on our clock."""

import heapq
import math
from collections import Counter
from typing import Any, NamedTuple

from coopreg.runtime.network.emulation import PERFECT, Emulator, LinkModel
from coopreg.runtime.network.wire import Estimate, Message, Rejected, decode
from coopreg.runtime.timing.sync import ClockSync

# Stamps may lead our clock by this many seconds, beyond the offset's own uncertainty.
_FUTURE_SLACK = 0.05


class Heard(NamedTuple):
    sent: float  # on the listener's clock
    estimate: Estimate


class Listener(NamedTuple):
    """What all links into one agent share."""

    fleet: str
    name: str
    clock: int
    order: int
    period: float
    seed: int
    transport: str = "zmq"


class Link:
    def __init__(self, listener: Listener, sender: str, model: LinkModel = PERFECT) -> None:
        self.sender = sender
        self.sync = ClockSync()
        self.foreign_clock: int | None = None  # set while the sender's clock needs round trips
        self.dropped: Counter[str] = Counter()
        self.received = self.lost = 0
        self.age = math.nan  # of the newest message when it was taken
        self._listener = listener
        seed = f"{listener.seed}/{sender}/{listener.name}"
        # Round trips run on another thread, so they draw from generators of their own.
        self._emulators = [Emulator(model, listener.period, f"{seed}/{way}") for way in range(3)]
        self._emulated = model != PERFECT
        self._in_flight: list[tuple[float, float, int, Message]] = []
        self._seen = (0, -math.inf)  # the clock and stamp of the newest frame
        self._taken_stamp = self._not_before = -math.inf
        self._sequence: int | None = None

    def set_model(self, model: LinkModel) -> None:
        self._emulated = model != PERFECT
        for emulator in self._emulators:
            emulator.model = model

    def take(self, frames: list[bytes], now: float, wall: float | None) -> Heard | None:
        """The newest message that has arrived since the last call, if it holds an estimate."""
        newest = None
        for frame in frames:
            try:
                message = decode(frame, self._listener.fleet, self.sender, self._listener.order)
                sent = self._date(message, now, wall)
            except Rejected as rejection:
                self.dropped[rejection.args[0]] += 1
                continue
            if not self._emulated:
                newest = self._arrive(message, sent) or newest
            elif (delay := self._emulators[0].delay(now)) is not None:
                heapq.heappush(self._in_flight, (sent + delay, sent, id(message), message))
        while self._in_flight and self._in_flight[0][0] <= now:
            _, sent, _, message = heapq.heappop(self._in_flight)
            newest = self._arrive(message, sent) or newest
        if newest is not None:
            self.age = now - newest.sent
        return newest

    def forget_backlog(self, now: float) -> None:
        """After a stall: what queued up meanwhile may still be trickling in, and must not be used."""
        usual_age = 0.0 if math.isnan(self.age) else self.age
        self._not_before = now - usual_age - 3 * self._listener.period

    def add_round_trip(self, asked: float, clock: int, remote: float, answered: float) -> None:
        """Emulation widens a round trip just as real delays would have."""
        there, back = self._emulators[1].delay(asked), self._emulators[2].delay(asked)
        if there is not None and back is not None and math.isfinite(remote):
            self.sync.add(asked - there, clock, remote, answered + back)

    def health(self) -> dict[str, Any]:
        relation = self.sync.relation if self.foreign_clock is not None else None
        return {
            "age": None if math.isnan(self.age) else self.age,
            "received": self.received,
            "lost": self.lost,
            "dropped": dict(self.dropped),
            "clock_uncertainty": relation.uncertainty if relation else None,
            "clock_drift_ppm": relation.drift * 1e6 if relation else None,
        }

    def _date(self, message: Message, now: float, wall: float | None) -> float:
        """When the message was sent, on our clock. Nothing is remembered of one that is rejected."""
        slack, foreign = _FUTURE_SLACK, None
        if wall is not None and message.wall is not None:
            sent = now - (wall - message.wall)
        elif message.clock == self._listener.clock:
            sent = message.stamp
        else:
            relation, foreign = self.sync.relation, message.clock
            if relation is None or relation.clock != foreign:
                self.foreign_clock = foreign
                raise Rejected("unsynchronised")
            sent, slack = relation.to_local(message.stamp), slack + relation.uncertainty
        if sent > now + slack:
            raise Rejected("future")
        if message.clock != self._seen[0]:
            self._taken_stamp = -math.inf
            self._in_flight.clear()
        elif message.stamp <= self._seen[1]:
            raise Rejected("replayed")
        self._seen, self.foreign_clock = (message.clock, message.stamp), foreign
        return sent

    def _arrive(self, message: Message, sent: float) -> Heard | None:
        self.received += 1
        if message.stamp <= self._taken_stamp:
            self.lost = max(self.lost - 1, 0)
            self.dropped["overtaken"] += 1
            return None
        if self._sequence is not None and message.sequence > self._sequence:
            self.lost += message.sequence - self._sequence - 1
        self._taken_stamp, self._sequence = message.stamp, message.sequence
        if sent < self._not_before:
            self.dropped["backlog"] += 1
            return None
        return None if message.estimate is None else Heard(sent, message.estimate)
