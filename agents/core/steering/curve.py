"""A target over time, piece by piece. A *state* is its position, velocity and acceleration: an array (3, axes)."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from coopreg.agents.core.propagator import Propagator
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES, at_rest, with_chain
from coopreg.agents.settings.schema import Matrix
from coopreg.design.arrays import Array

_AT = attrgetter("at")
_SHARES = np.linspace(0, 1, 15)  # of a piece, at which its peaks are looked for
_PIECES_SEEN = 500  # of a long path, which say enough of its pace
_ROUNDING = 1e-11  # of a position, after a piece has been evaluated at its end


class Pace(NamedTuple):
    """The largest acceleration and jerk of a plan. A follower can bear them, so they are what it brakes with."""

    acceleration: float = 0.0
    jerk: float = 0.0

    def at_least(self, other: "Pace") -> "Pace":
        return Pace(max(self.acceleration, other.acceleration), max(self.jerk, other.jerk))


class PathModel:
    """How a v gives a target: C times the part that S describes, plus the integrators after it."""

    def __init__(self, S: Matrix, C: Matrix, order: int) -> None:
        q = self.lead = len(S)
        axes = self.axes = (order - q) // DERIVATIVES
        whole, output = with_chain(np.reshape(S, (q, q)), order), np.eye(axes, order, k=q)
        output[: len(C), :q] = np.reshape(C, (len(C), q))
        self.flow = Propagator(whole)
        self.outputs = np.vstack(
            [output @ np.linalg.matrix_power(whole, k) for k in range(4)]
        )  # up to the jerk

    @staticmethod
    @cache
    def of_offset(axes: int) -> "PathModel":
        return PathModel([], [], DERIVATIVES * axes)

    def piece(self, at: float, derivatives: Array) -> Move:
        """The quintic that starts with these (6, axes)."""
        return Move(at, [*[0.0] * self.lead, *derivatives.ravel().tolist()])

    def rest(self, at: float, position: Sequence[float]) -> Move:
        return Move(at, [*[0.0] * self.lead, *at_rest(position)])

    def state(self, move: Move, t: float) -> Array:
        return np.reshape(self.outputs.dot(self.flow.advance(move.v, t - move.at)), (4, -1))[:3]

    def fitted(self, knots: Array, states: Array) -> list[Move]:
        """Quintics from each of these states (knots, 3, axes) to the next."""
        ends = states.transpose(1, 0, 2)
        pieces = quintic(ends[:, :-1], ends[:, 1:], np.diff(knots)[:, None])
        return [self.piece(at, pieces[:, k]) for k, at in enumerate(knots[:-1].tolist())]


class Curve:
    """Moves in the order of their times. The first also holds before its time, and the last for ever."""

    def __init__(self, model: PathModel, moves: list[Move]) -> None:
        self.model, self.moves = model, moves

    def index(self, t: float) -> int:
        """Of the move that holds at `t`."""
        return max(bisect_right(self.moves, t, key=_AT) - 1, 0)

    def at(self, t: float) -> Array:
        """The state."""
        return self.model.state(self.moves[self.index(t)], t)

    def along(self, t: Array) -> Array:
        """The state, and then the jerk, at each of these times: (times, 4, axes)."""
        return np.reshape(self.v_along(t) @ self.model.outputs.T, (len(t), 4, -1))

    def v_along(self, t: Array) -> Array:
        moves = self.moves[self.index(t.min()) : self.index(t.max()) + 1]
        starts = np.array([move.at for move in moves])
        which = np.maximum(np.searchsorted(starts, t, side="right") - 1, 0)
        return self.model.flow.trace(np.array([move.v for move in moves])[which], t - starts[which])

    def before(self, t: float) -> list[Move]:
        """The moves that start before `t`."""
        return self.moves[: bisect_left(self.moves, t, key=_AT)]

    def onward(self, t: float) -> list[Move]:
        """The same curve from `t` on, with a move that starts just then."""
        first, *later = self.moves[self.index(t) :]
        return [first if first.at == t else Move(t, self.model.flow.advance(first.v, t - first.at)), *later]

    def knots(self, start: float, end: float) -> list[float]:
        """The times strictly between these at which a move starts."""
        return [
            move.at for move in self.moves[self.index(start) : self.index(end) + 1] if start < move.at < end
        ]

    def pace(self, first: int = 0, last: int | None = None, axes: int | None = None) -> Pace:
        """Of these moves, or of the first few hundred of them, on the first so many axes."""
        edges = np.array([move.at for move in self.moves[first:last][:_PIECES_SEEN]])
        # Just short of each end, so that a piece is judged by its own jerk.
        t = np.append(edges[:-1, None] + np.diff(edges)[:, None] * _SHARES * (1 - 1e-9), edges[-1])
        acceleration, jerk = np.linalg.norm(self.along(t)[:, 2:, :axes], axis=2).max(axis=0).tolist()
        return Pace(acceleration, jerk)

    def pace_around(self, t: float, axes: int | None = None) -> Pace:
        """Of the motion that is under way at `t`, from the last rest to the next."""
        first = last = now = self.index(t)
        while first > max(now - _PIECES_SEEN // 2, 0) and not self.rests(first - 1):
            first -= 1
        while last < min(first + _PIECES_SEEN, len(self.moves)) - 1 and not self.rests(last):
            last += 1
        return self.pace(first, last + 1, axes)

    def rests(self, index: int) -> bool:
        v, model = self.moves[index].v, self.model
        return not (any(v[: model.lead]) or any(v[model.lead + model.axes :]))


def quintic(start: Array, end: Array, h: Array | float) -> Array:
    """r to r^(5), (6, ...), at the start of the quintic that joins two states (3, ...) in h seconds."""
    (y0, v0, a0), (y1, v1, a1) = start, end
    rise = y1 - y0
    jerk = (60 * rise - (36 * v0 + 24 * v1) * h - (9 * a0 - 3 * a1) * h**2) / h**3
    snap = (-360 * rise + (192 * v0 + 168 * v1) * h + (36 * a0 - 24 * a1) * h**2) / h**4
    crackle = (720 * rise - 360 * (v0 + v1) * h - 60 * (a0 - a1) * h**2) / h**5
    return np.array([y0, v0, a0, jerk, snap, crackle])


def joins(one: Array, other: Array, period: float) -> bool:
    """Whether two states are the same, as far as one tick can show."""
    gap = np.abs(one - other).max(axis=1).dot((1.0, period, period**2))
    return bool(gap <= _ROUNDING * (1 + np.abs(one[0]).max()))
