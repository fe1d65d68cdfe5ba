"""Changes over from one curve to another without a step."""

import math

import numpy as np

from coopreg.agents.core.steering.braking import PEAK_ACCELERATION, PEAK_JERK
from coopreg.agents.core.steering.curve import Curve, Pace, joins
from coopreg.design.arrays import Array

_SPANS = 8  # quintics that stand for one fade, besides those that the curves' own knots make
_SHORTEST = 4  # ticks


class Fader:
    """What a follower is given of a curve that may change after its time has come, as when news is late.

    It is a mean of the old and the new curve, whose weight moves over smoothly, so it stays between the two.
    """

    def __init__(self, period: float, longest: float) -> None:
        self._period, self._longest = period, longest
        self._wanted: Curve | None = None
        self._given: Curve | None = None
        self._old: Curve | None = None
        self._start = self._end = -math.inf

    def follow(self, t: float, wanted: Curve, pace: Pace) -> Curve:
        """From `t` on. The first curve is given as it is."""
        before, given, self._wanted = self._wanted, self._given, wanted
        if before is not None and given is not None and not joins(before.at(t), wanted.at(t), self._period):
            self._old, self._start = given, t
            self._end = t + self._time_for(wanted.at(t) - given.at(t), pace)
        if given is None or self._old is None or t >= self._end:
            self._given = wanted
            return wanted
        knots = self._knots(t, self._old, wanted)
        states = self._mean(knots, self._old, wanted)
        states[0] = given.at(t)
        self._given = Curve(
            wanted.model, [*wanted.model.fitted(knots, states), *wanted.onward(float(knots[-1]))]
        )
        return self._given

    def _time_for(self, gap: Array, pace: Pace) -> float:
        """As long as a move over that gap takes at the plan's own pace."""
        if not (pace.acceleration and pace.jerk):
            return self._longest
        way, speed, acceleration = np.linalg.norm(gap, axis=1).tolist()
        needs = (
            math.sqrt(PEAK_ACCELERATION * way / pace.acceleration),
            math.cbrt(PEAK_JERK * way / pace.jerk),
            PEAK_ACCELERATION * speed / pace.acceleration,
            PEAK_ACCELERATION * acceleration / pace.jerk,
        )
        return float(max(min(max(needs), self._longest), _SHORTEST * self._period))

    def _knots(self, t: float, old: Curve, new: Curve) -> Array:
        end, knots = max(self._end, t + self._period), [t]
        even = np.linspace(self._start, self._end, _SPANS + 1).tolist()
        for knot in sorted([*even, *old.knots(t, end), *new.knots(t, end)]):
            if (
                knots[-1] + self._period / 2 < knot < end - self._period / 2
            ):  # a shorter one magnifies rounding
                knots.append(knot)
        return np.array([*knots, end])

    def _mean(self, t: Array, old: Curve, new: Curve) -> Array:
        span = self._end - self._start
        s = np.minimum((t - self._start) / span, 1.0)[:, None]
        weight = s**3 * (10 - 15 * s + 6 * s**2)
        rate, curvature = 30 * (s * (1 - s)) ** 2 / span, 60 * s * (1 - s) * (1 - 2 * s) / span**2
        states = old.along(t)[:, :3]
        way, speed, acceleration = (new.along(t)[:, :3] - states).transpose(1, 0, 2)
        shares = [
            weight * way,
            weight * speed + rate * way,
            weight * acceleration + 2 * rate * speed + curvature * way,
        ]
        return np.asarray(states + np.stack(shares, axis=1))
