"""What an agent knows of the leader's plan.

A piece is [start, end, *v]: from `start` until `end` on the leader's time, v' = S v from this v. Each stands
by itself, so pieces may come in any order, and some may be missing.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence

from coopreg.agents.settings.plant_specs import Move

Piece = list[float]
FOREVER = 1e15  # the end of the last piece; a message holds only finite numbers
BRIEF_PIECES = (
    6  # of a live reference in one message, even beyond a packet, so that a lost message loses none
)


def pieces_of(moves: Sequence[Move], until: float = FOREVER) -> list[Piece]:
    """Each move lasts until the next, and the last `until` this time."""
    ends = [*(move.at for move in moves[1:]), min(until, FOREVER)]
    return [[move.at, end, *move.v] for move, end in zip(moves, ends, strict=False) if move.at < end]


class Plan:
    """Pieces in the order of their starts. Times are seconds since the leader's start."""

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self._pieces = sorted(pieces)
        self._starts = [piece[0] for piece in self._pieces]

    def __contains__(self, piece: Piece) -> bool:
        index = bisect_left(self._starts, piece[0])
        return self._pieces[index : index + 1] == [piece]

    def splice(self, pieces: list[Piece]) -> None:
        """These take the place of whatever was planned from the first of them on."""
        index = bisect_left(self._starts, start := pieces[0][0])
        if index and (before := self._pieces[index - 1])[1] > start:
            self._pieces[index - 1] = [before[0], start, *before[2:]]
        self._pieces[index:], self._starts[index:] = pieces, [piece[0] for piece in pieces]

    def runs(self, t: float) -> Iterator[list[Piece]]:
        """The pieces that are not over at `t`, in stretches without a gap."""
        run: list[Piece] = []
        for piece in self._pieces[self._over(t) :]:
            if run and run[-1][1] != piece[0]:
                yield run
                run = []
            run.append(piece)
        if run:
            yield run

    def add(self, piece: Piece) -> bool:
        """Whether it was new."""
        index = bisect_left(self._starts, piece[0])
        if index < len(self._starts) and self._starts[index] == piece[0]:
            return False
        self._starts.insert(index, piece[0])
        self._pieces.insert(index, piece)
        return True

    def at(self, t: float) -> tuple[Piece | None, float]:
        """The piece that holds at `t`, if it is known, and the time at which that answer changes."""
        index = bisect_right(self._starts, t)
        if index and t < self._pieces[index - 1][1]:
            return self._pieces[index - 1], self._pieces[index - 1][1]
        return None, self._starts[index] if index < len(self._starts) else math.inf

    def between(self, start: float, end: float) -> list[Piece]:
        """The pieces that hold at some time between these."""
        return self._pieces[self._over(start) : bisect_right(self._starts, end)]

    def forget(self, t: float) -> None:
        """Drop the pieces that are over at `t`."""
        over = self._over(t)
        del self._starts[:over], self._pieces[:over]

    def _over(self, t: float) -> int:
        index = bisect_right(self._starts, t)
        return index - 1 if index and t < self._pieces[index - 1][1] else index
