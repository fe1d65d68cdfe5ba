"""The leader's signal v(t), as a function of time alone, so that a restart continues it."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from coopreg.agents.core.propagator import Propagator
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.schema import Matrix, Vector
from coopreg.design.arrays import Array


class Reference:
    def __init__(self, S: Matrix, v0: Vector, moves: Sequence[Move] = ()) -> None:
        self._flow = Propagator(np.array(S, dtype=float))
        self._moves = [Move(0.0, v0), *moves]
        self._times = [move.at for move in moves]

    def at(self, t: float) -> Array:
        move = self._moves[bisect_right(self._times, t)]
        return self._flow.advance(move.v, t - move.at)

    def next_move(self, t: float) -> float:
        index = bisect_right(self._times, t)
        return self._times[index] if index < len(self._times) else math.inf

    def along(self, t: Array) -> Array:
        """v at many times, a row each; NaN where the time is."""
        v = np.full((len(t), len(self._moves[0].v)), np.nan)
        which = np.where(np.isfinite(t), np.searchsorted(self._times, t, side="right"), -1)
        for index, move in enumerate(self._moves):
            v[which == index] = self._flow.trace(move.v, t[which == index] - move.at)
        return v
