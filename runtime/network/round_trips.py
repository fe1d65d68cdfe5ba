"""Both ends of the round trips that relate an agent's clock to its neighbours'."""

from collections.abc import Callable, Mapping

from coopreg.runtime.network.link import Link
from coopreg.runtime.network.wire import TimeReply, TimeRequest, decode_or_none, encode
from coopreg.runtime.timing.clock import Clock, unique_number

_OUTSTANDING = 1024
_URGENT = 0.1  # seconds between round trips


class ClockRoundTrips:
    """The `RoundTrips` of an agent that reads `clock`. `links` gives those that it has just now."""

    def __init__(self, clock: Clock, links: Callable[[], Mapping[str, Link]]) -> None:
        self._clock, self._links = clock, links
        self._due: dict[str, float] = {}
        self._asked: dict[tuple[str, int], float] = {}

    def ask_due(self, ask: Callable[[str, bytes], None]) -> bool:
        """Start a round trip to each neighbour that reads another clock and whose turn it is.

        Returns whether that is urgent: some neighbour's clock is not known well yet, or not at all.
        """
        urgent = False
        for name, link in self._links().items():
            now, foreign = self._clock.now(), link.foreign_clock
            urgent |= not link.received if foreign is None else link.sync.interval(foreign) < _URGENT
            if foreign is None or now < self._due.get(name, now):
                continue
            self._due[name] = now + link.sync.interval(foreign)
            if len(self._asked) >= _OUTSTANDING:
                self._asked = {}
            nonce = unique_number()
            self._asked[name, nonce] = self._clock.now()
            ask(name, encode(TimeRequest(nonce)))
        return urgent

    def answer(self, request: bytes) -> bytes | None:
        if (asked := decode_or_none(request, TimeRequest)) is None:
            return None
        return encode(TimeReply(asked.nonce, self._clock.identity, self._clock.now()))

    def answered(self, neighbour: str, reply: bytes) -> None:
        now, reading, link = self._clock.now(), decode_or_none(reply, TimeReply), self._links().get(neighbour)
        if reading and link and (asked := self._asked.pop((neighbour, reading.nonce), None)) is not None:
            link.add_round_trip(asked, reading.clock, reading.time, now)
