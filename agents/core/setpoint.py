"""What a follower's output is to do at one instant."""

import numpy as np

from coopreg.agents.core.linear_map import LinearMap, plus
from coopreg.agents.settings.quintics import at_rest
from coopreg.design.arrays import Array


class OutputMaps:
    """F v and its first two derivatives, for a v with v' = S v."""

    def __init__(self, S: Array, F: Array) -> None:
        self.value, self.derivatives = LinearMap(F), LinearMap(np.vstack([F @ S, F @ S @ S]))


class Setpoint:
    """The target is offset - F v, or the offset alone while the follower is `staying`. Never change one: make another.

    `offset` is [o, o', ..., o^(5)], with an entry per output each, or None for zero. It holds the leader's
    path, the follower's place in the formation, and whatever a filter has added.
    """

    def __init__(
        self,
        t: float,
        eta: list[float],
        v: list[float],
        offset: list[float] | None,
        maps: OutputMaps,
        staying: bool = False,
    ) -> None:
        self.t = t  # the leader's time
        self.eta, self.v = eta, v  # the observer's state, and the part of it that S describes
        self.offset, self.staying, self._maps = offset, staying, maps
        self.trusted = True  # false while eta is far from the neighbours', so that nothing is learned from v
        Fv = maps.value.times(v)
        self._Fv = [0.0] * len(Fv) if staying else Fv

    def target(self) -> list[float]:
        """Where y should be."""
        Fv, offset = self._Fv, self.offset
        return [(0.0 if offset is None else offset[i]) - Fv[i] for i in range(len(Fv))]

    def error(self, y: list[float]) -> list[float]:
        """y less the target. A vehicle's heading has none, and is left out."""
        e = plus(self._Fv, 1.0, y)
        return e if self.offset is None else plus(e, -1.0, self.offset)

    def motion(self) -> list[list[float]]:
        """The target, its rate and its acceleration."""
        p = len(self._Fv)
        both = [0.0] * (2 * p) if self.offset is None else self.offset[p : 3 * p]
        if not self.staying:
            both = plus(both, -1.0, self._maps.derivatives.times(self.v))
        return [self.target(), both[:p], both[p:]]

    def shifted(self, by: list[float]) -> "Setpoint":
        """The target moved by [d, d', ...], with an entry per output each. Derivatives that are left out are zero."""
        offset = list(self.offset or at_rest([0.0] * len(self._Fv)))
        for i in range(len(by)):
            offset[i] += by[i]
        return self._with(offset, self.staying)

    def resting_at(self, place: list[float]) -> "Setpoint":
        """A target that stands still at `place`, whatever the leader does."""
        return self._with(at_rest(place), True)

    def _with(self, offset: list[float], staying: bool) -> "Setpoint":
        other = Setpoint(self.t, self.eta, self.v, offset, self._maps, staying)
        other.trusted = self.trusted
        return other
