"""What a follower's output is to follow: -F v + o, where o is its offset plus the leader's path."""

import math
from operator import add

from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES, at_rest, chain

_ROUNDING = 1e-13  # averaging equal estimates moves their last digits


class Target:
    """Splits eta into the v that the gains were designed for, and a quintic o per output."""

    def __init__(self, config: FollowerConfig) -> None:
        p = self._p = config.axes
        self._q = config.order if config.S is None else len(config.S)
        self._has_path = config.order > self._q
        self._offsets = Reference(chain(p).tolist(), at_rest(config.offset or [0.0] * p))
        self._offset: list[float] | None = None
        self._constant = (math.inf, -math.inf)  # the times between which `_offset` holds
        self._resting = [math.nan] * (DERIVATIVES * p)
        self._seen: tuple[object, object] = (None, None)  # at rest the observer hands out the same list
        self._parts: tuple[list[float], list[float]] = ([], [])

    def shift(self, moves: list[list[float]]) -> None:
        """Replace the offset from the first of these on. Each is [start, o, o', ..., o^(5)]."""
        self._offsets.revise([Move(move[0], move[1:]) for move in moves])
        self._constant = (math.inf, -math.inf)

    def split(self, t: float, eta: list[float]) -> tuple[list[float], list[float] | None]:
        """v, and [o, o', ..., o^(5)] with an entry per output each, at the leader's time `t`.

        o is None where it is zero throughout, and the same list for as long as it is constant.
        """
        since, until = self._constant
        offset = self._offset if since <= t < until else self._offset_at(t)
        if not self._has_path:
            return eta, offset
        if eta is not self._seen[0] or offset is not self._seen[1]:
            self._seen, self._parts = (eta, offset), self._with_path(eta, offset)
        return self._parts

    def _with_path(self, eta: list[float], offset: list[float] | None) -> tuple[list[float], list[float]]:
        q, p = self._q, self._p
        path = eta[q:]
        if len(path) > DERIVATIVES * p:  # each derivative has the heading's after it
            offset = None if offset is None else _turned(offset, path[p :: p + 1], p)
            del path[p :: p + 1]
        o = path if offset is None else list(map(add, path, offset))
        if any(o[p:]):
            return eta[:q], o
        if not math.dist(o, self._resting) <= _ROUNDING * math.hypot(*o[:p]):
            self._resting = o
        return eta[:q], self._resting

    def _offset_at(self, t: float) -> list[float] | None:
        move = self._offsets.move_at(t)
        if any(move.v[self._p :]):
            return self._offsets.at(t)
        self._offset = move.v if any(move.v) else None
        self._constant = (move.at, self._offsets.next_move(t))
        return self._offset


def _turned(offset: list[float], heading: list[float], p: int) -> list[float]:
    """The offset with its first two axes turned by the heading, and each derivative by Leibniz's rule."""
    turn = [complex(math.cos(heading[0]), math.sin(heading[0]))]  # exp(i heading), and its derivatives
    turned, zs = list(offset), [complex(offset[k * p], offset[k * p + 1]) for k in range(DERIVATIVES)]
    for n in range(DERIVATIVES):
        z, next_turn = 0j, 0j
        for k in range(n + 1):
            term = math.comb(n, k) * turn[n - k]
            z += term * zs[k]
            if n + 1 < DERIVATIVES:
                next_turn += term * heading[k + 1]
        turned[n * p], turned[n * p + 1] = z.real, z.imag
        turn.append(1j * next_turn)
    return turned
