"""The velocities from which a follower can still stop clear of everything.

Each limit is `velocity . direction <= speed`, with a speed of zero or more. Nobody owes more than to stop, so
rest is always allowed.
"""

import math
from typing import Final

from coopreg.agents.core.avoidance.vectors import ZERO, Vec, along, clipped, cross, distance, dot, minus, norm

_ROUNDING: Final = 1e-9


class Limit:
    __slots__ = ("cause", "direction", "speed")

    def __init__(self, direction: Vec, speed: float, cause: str) -> None:
        self.direction, self.speed, self.cause = direction, speed, cause


def stopping_speed(room: float, direction: Vec, velocity: Vec, acceleration: float, reaction: float) -> float:
    """The speed along `direction` from which braking in a straight line, after `reaction`, takes just `room`."""
    if room <= 0:
        return 0.0
    lead = reaction + (norm(velocity) - max(dot(velocity, direction), 0.0)) / (2 * acceleration)
    return 2 * room / (lead + math.sqrt(lead * lead + 2 * room / acceleration))


def worst_breach(limits: list[Limit], velocity: Vec) -> Limit | None:
    """The limit that this velocity exceeds by most, if any."""
    worst: Limit | None = None
    most = _ROUNDING
    x, y, z = velocity
    for limit in limits:
        n = limit.direction
        if (excess := x * n[0] + y * n[1] + z * n[2] - limit.speed) > most:
            worst, most = limit, excess
    return worst


def nearest_allowed(limits: list[Limit], wanted: Vec) -> Vec:
    """The allowed velocity that is nearest to `wanted`. A limit that the best so far breaks holds at the next."""
    best = wanted
    for i, first in enumerate(limits):
        if dot(best, first.direction) <= first.speed + _ROUNDING:
            continue
        best = along(wanted, first.speed - dot(wanted, first.direction), first.direction)
        for j in range(i):
            if dot(best, limits[j].direction) > limits[j].speed + _ROUNDING:
                best = _nearest_on_edge(first, limits[j], limits[:j], wanted)
    return best


def reachable(limits: list[Limit], velocity: Vec, wanted: Vec, most: float) -> Vec:
    """The next velocity, at `most` from this one. Getting back within the limits comes before all else."""
    wanted = along(velocity, 1.0, clipped(minus(wanted, velocity), most))
    if worst_breach(limits, wanted) is None:
        return wanted
    wanted = nearest_allowed(limits, wanted)
    if distance(wanted, velocity) <= most:
        return wanted
    braked = nearest_allowed(limits, velocity)
    if (spare := most - distance(braked, velocity)) > 0:
        return along(braked, 1.0, clipped(minus(wanted, braked), spare))
    return along(velocity, 1.0, clipped(minus(braked, velocity), most))


def _nearest_on_edge(a: Limit, b: Limit, others: list[Limit], wanted: Vec) -> Vec:
    edge = cross(a.direction, b.direction)
    if (squared := dot(edge, edge)) < _ROUNDING * _ROUNDING:
        return ZERO
    start = along(ZERO, a.speed / squared, cross(b.direction, edge))
    start = along(start, b.speed / squared, cross(edge, a.direction))
    low, high = -math.inf, math.inf
    for limit in others:
        slope, slack = dot(edge, limit.direction), limit.speed - dot(start, limit.direction)
        if slope > _ROUNDING:
            high = min(high, slack / slope)
        elif slope < -_ROUNDING:
            low = max(low, slack / slope)
    return along(start, min(max(dot(minus(wanted, start), edge) / squared, low), high), edge)
