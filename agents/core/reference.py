"""The leader's signal v(t), as a function of time alone, so that a restart continues it."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from coopreg.agents.core.propagator import Propagator
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import spliced
from coopreg.agents.settings.schema import Matrix, Vector
from coopreg.design.arrays import Array


class Reference:
    """v' = S v from v0 at time zero, and from each move's v at its time. Times are in seconds."""

    def __init__(self, S: Matrix, v0: Vector, moves: Sequence[Move] = ()) -> None:
        self._flow = Propagator(np.array(S, dtype=float))
        self.moves = [Move(0.0, v0)]
        self.revise(moves)

    def revise(self, moves: Sequence[Move]) -> None:
        """From the first of these on, they take the place of the moves so far."""
        self.replace(spliced(self.moves, moves))

    def replace(self, moves: Sequence[Move]) -> None:
        """These are all the moves. The first also holds before its time."""
        self.moves = list(moves)
        self._times = [move.at for move in self.moves[1:]]

    def move_at(self, t: float) -> Move:
        """The move that holds at `t`."""
        return self.moves[bisect_right(self._times, t)]

    def at(self, t: float) -> list[float]:
        """v(t)."""
        move = self.moves[bisect_right(self._times, t)]
        return self._flow.advance(move.v, t - move.at)

    def next_move(self, t: float) -> float:
        """The time of the first move after `t`; infinite if there is none."""
        index = bisect_right(self._times, t)
        return self._times[index] if index < len(self._times) else math.inf

    def along(self, t: Array) -> Array:
        """v at many times, a row each; NaN where the time is."""
        v = np.full((len(t), len(self.moves[0].v)), np.nan)
        dated = np.flatnonzero(np.isfinite(t))
        which = np.searchsorted(self._times, t[dated], side="right")
        used, rows = np.unique(which, return_inverse=True)
        moves = [self.moves[index] for index in used.tolist()]
        if moves:
            starts = np.array([move.at for move in moves])
            v[dated] = self._flow.trace(np.array([move.v for move in moves])[rows], t[dated] - starts[rows])
        return v
