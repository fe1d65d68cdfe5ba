"""Keeps a vehicle's detour to what its wheels can follow: it moves along its heading, and never sideways."""

import math
from typing import Final

from coopreg.agents.core.avoidance.speed_limits import Limit
from coopreg.agents.core.avoidance.vectors import Vec, clipped, distance, dot, norm, scaled
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.vehicle_specs import Ackermann

_DRIVE: Final = 0.8  # the share of the top speed that a detour may use; the rest is the controller's
_FACING, _ASKEW = (
    0.2,
    0.7,
)  # radians off the heading: up to the first it drives freely, and from the second it turns
_CREEP: Final = 0.08  # the share of the speed that shows a turning robot the way
_SHUNT: Final = 1.5  # wheelbases that a car backs when it cannot steer past
_LOCK: Final = 0.15  # radians off a car's heading, which its controller makes up for by steering


class Wheels:
    """`speed` is `avoid.speed`."""

    def __init__(self, config: FollowerConfig, speed: float) -> None:
        low, high = config.limits.input[0] if config.limits.input else [-math.inf, math.inf]
        self._top, self._reverses = _DRIVE * max(-low, high), -low >= min(high, speed) / 2
        self._to_radians = math.tau / config.wrap.get("y3", math.tau)
        self._wheelbase = config.vehicle.wheelbase if isinstance(config.vehicle, Ackermann) else 0.0
        self._speed, self._creep = speed, _CREEP * speed
        self._backing: tuple[Vec, float, float] | None = (
            None  # from where, on which course, and with which lock
        )

    def followable(
        self, allowed: Vec, place: Vec, heading: float, pace: float, limits: list[Limit], crowded: bool
    ) -> Vec:
        """A velocity within the `limits`, for one that is. `pace` is the plan's speed, which is never refused."""
        allowed = clipped(allowed, max(self._top, 1.05 * pace))
        speed, heading = norm(allowed), heading * self._to_radians
        off = math.remainder(
            math.atan2(allowed[1], allowed[0]) - heading, math.pi if self._reverses else math.tau
        )
        if not self._wheelbase:
            share = min(max((_ASKEW - abs(off)) / (_ASKEW - _FACING), 0.0), 1.0)
            return clipped(allowed, max(share * speed, self._creep))
        if not crowded or (
            abs(off) <= _LOCK and self._backing is None
        ):  # with room, its controller may shunt
            self._backing = None
            return allowed
        course = math.atan2(allowed[1], allowed[0]) - off + math.copysign(_LOCK, off)
        onward = _within(limits, course, speed)
        if self._backing is None and self._reverses and norm(onward) < self._creep < speed:
            self._backing = place, course + math.pi, math.copysign(_LOCK, off)
        if self._backing is not None:
            start, back, lock = self._backing
            course = back + math.remainder(heading - back, math.pi) + lock
            backward = _within(limits, course, self._speed / 2)
            if distance(place, start) < _SHUNT * self._wheelbase and norm(backward) > self._creep:
                return backward
            self._backing = None
        return onward


def _within(limits: list[Limit], course: float, speed: float) -> Vec:
    """As much of this speed on this course as is allowed."""
    direction = (math.cos(course), math.sin(course), 0.0)
    for limit in limits:
        if (towards := dot(direction, limit.direction)) * speed > limit.speed:
            speed = limit.speed / towards
    return scaled(speed, direction)
