"""One other agent on the places channel: its letters checked, emulated and dated on our clock."""

import math
from typing import Final

import msgspec

from coopreg.runtime.network.decoding import Rejected, version_of
from coopreg.runtime.network.emulation import PERFECT, Emulator, LinkModel
from coopreg.runtime.network.link import FUTURE_SLACK, Listener
from coopreg.runtime.network.places.letter import VERSION, Letter, News
from coopreg.runtime.network.wire import DECODE_ERRORS, LARGEST_FRAME
from coopreg.runtime.timing.sync import ClockSync

_decode_letter: Final = msgspec.msgpack.Decoder(Letter).decode


class Report:
    """A follower's news, and when it held, on the listener's clock.

    It is `silent` once the follower has stopped writing and nobody has newer news of it.
    """

    __slots__ = ("name", "news", "sent", "silent", "stamp")

    def __init__(self, name: str, sent: float, stamp: float, news: News, silent: bool = False) -> None:
        self.name, self.sent, self.stamp, self.news, self.silent = name, sent, stamp, news, silent

    def age(self, now: float) -> float:
        """In seconds. Between two clocks it is the most that the age can be."""
        return now - self.sent


class Correspondent:
    """Times are seconds on the listener's clock. There is one for each pair of agents, so it is kept small."""

    __slots__ = (
        "arrived",
        "chased",
        "clock",
        "doubted",
        "due",
        "emulator",
        "index",
        "name",
        "need",
        "relayed",
        "silent",
        "stamp",
        "sync",
        "unanswered",
        "undated",
        "wish",
        "written",
    )

    def __init__(self, name: str, index: int) -> None:
        self.name, self.index = name, index
        self.clock, self.stamp, self.arrived = 0, -math.inf, -math.inf  # of its newest letter
        self.undated = False  # its clock is not known well enough yet
        self.wish = self.need = math.inf  # seconds between letters: as it asks, and as we do
        self.written = self.due = -math.inf
        self.unanswered = 0
        self.chased = math.inf  # since when it is overdue
        self.doubted = math.inf  # since when others are asked for its news, and have brought none
        self.silent = False
        self.relayed: dict[str, float | None] | None = None  # what it misses
        self.emulator: Emulator | None = None
        self.sync: ClockSync | None = None

    def emulate(self, model: LinkModel, listener: Listener) -> None:
        """From now on."""
        if model == PERFECT:
            self.emulator = None
        elif self.emulator is None:
            seed = f"{listener.seed}/{self.name}/{listener.name}/places"
            self.emulator = Emulator(model, listener.period, seed, listener.transport)
        else:
            self.emulator.set_model(model)

    def date(self, letter: Letter, clock: int, now: float, wall: float | None) -> float:
        """The earliest that the letter can have been sent. Raises Rejected.

        One from an unknown clock is still echoed, which is how that clock comes to be known.
        """
        stamp: float = letter.stamp
        if letter.clock == self.clock and stamp <= self.stamp:
            raise Rejected("overtaken")
        if wall is not None and letter.wall is not None:
            sent = now - (wall - letter.wall)
        else:
            sent = stamp if letter.clock == clock else self._on_our_clock(letter, clock, now)
        if sent > now + FUTURE_SLACK:
            raise Rejected("future")
        self.clock, self.stamp, self.arrived, self.undated = letter.clock, stamp, now, math.isnan(sent)
        return min(sent, now)

    def _on_our_clock(self, letter: Letter, clock: int, now: float) -> float:
        if (sync := self.sync) is None:
            sync = self.sync = ClockSync()
        if (echo := letter.echo) is not None and echo[0] == clock and echo[1] + echo[2] <= now:
            sync.add(echo[1] + echo[2], letter.clock, letter.stamp, now)
        if (relation := sync.relation) is None or relation.clock != letter.clock:
            return math.nan
        return relation.to_local(letter.stamp) - relation.uncertainty


def read_letter(frame: bytes, fleet: str, sender: str, size: int) -> Letter:
    """The letter that `sender` of `fleet` wrote, whose places have `size` numbers or none. Raises only Rejected."""
    if len(frame) > LARGEST_FRAME:
        raise Rejected("oversized")
    try:
        letter: Letter = _decode_letter(frame)
    except DECODE_ERRORS:
        raise Rejected("malformed" if version_of(frame) in (None, VERSION) else "version") from None
    if letter.version != VERSION:
        raise Rejected("version")
    if letter.fleet != fleet:
        raise Rejected("fleet")
    if letter.sender != sender:
        raise Rejected("impostor")
    total: float = letter.stamp + (letter.wall or 0.0) + _checked_sum(letter.news, size)
    if (echo := letter.echo) is not None:
        total += echo[1] + echo[2]
    for relayed in letter.relayed:
        total += relayed.stamp + relayed.age + _checked_sum(relayed.news, size)
    if not math.isfinite(total):
        raise Rejected("non_finite")
    return letter


def _checked_sum(news: News | None, size: int) -> float:
    if news is None or not news.place:
        return 0.0
    if size and len(news.place) != size:
        raise Rejected("size")
    return sum(news.place)
