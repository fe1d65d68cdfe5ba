"""How followers that can both move get past each other: keep to the right, and make way for an earlier claim."""

import math
from typing import Final

from coopreg.agents.core.avoidance.place import Other, Place
from coopreg.agents.core.avoidance.surroundings import Surroundings
from coopreg.agents.core.avoidance.vectors import (
    ZERO,
    Vec,
    along,
    clipped,
    distance,
    dot,
    minus,
    nearest_on,
    norm,
    right_of,
    scaled,
    unit,
)

_BERTH: Final = 1.15  # of what must be kept: passing at just that much is slow
_WIDEST: Final = 2.7  # radians by which the way is turned at most
_HABIT: Final = 0.5  # radians in favour of the right, and twice that in favour of the side that was chosen
_COMPANY: Final = 0.7  # one who goes the same way at this share of the speed is followed, not passed
_FORESIGHT: Final = 0.5  # seconds for which another's velocity is taken to last
_STEEP: Final = 0.7  # the sine of the climb from which a claimed way is not left by a level step
_DEEPEST: Final = 5  # followers through whom a claim is passed on
_URGENCY: Final = 2.0  # 1/s at which a claimed way is cleared


def outranks(a: Place, b: Place) -> bool:
    return a.depth > 0 and (b.depth == 0 or a.rank < b.rank or (a.rank == b.rank and a.depth < b.depth))


def queues(around: Surroundings, own: Place) -> bool:
    """Whether it stands behind one who wants to go the same way, and whom pushing would not help."""
    ahead = unit(minus(own.way, own.centre))
    for other in around.near.values():
        theirs, offset = minus(other.place.way, other.place.centre), minus(other.place.centre, own.centre)
        if other.yields and norm(theirs) > other.keep / 2 and norm(offset) < 2 * other.keep:
            theirs = unit(theirs)
            if dot(theirs, ahead) > 0 and dot(offset, ahead) > max(-dot(offset, theirs), norm(offset) / 3):
                return True
    return False


def sidestep(
    around: Surroundings, own: Place, wanted: Vec, reach: float, side: int, acceleration: float
) -> tuple[Vec, int]:
    """`wanted`, turned until it is free for `reach`, and the side: 1 for right, -1 for left, 0 if not turned."""
    speed = norm(wanted)
    if speed == 0 or reach <= 0:
        return wanted, 0
    ahead = scaled(1 / speed, wanted)
    right = right_of(ahead)
    end = scaled(reach, ahead)
    barred: list[tuple[float, float]] = []
    for other in around.near.values():
        place = other.place
        if dot(place.velocity, ahead) > _COMPANY * speed and not other.silent:
            continue
        if other.yields and outranks(own, place):
            continue
        lead = other.run(acceleration) / 2 if other.silent else other.coasted + _FORESIGHT
        offset = along(minus(place.centre, own.centre), lead, place.velocity)
        keep = other.keep + min(other.spread(acceleration), other.keep)
        if distance(offset, end) > keep or reach > 2 * keep:  # else there is no way round: it is on the spot
            _bar(barred, offset, min(_BERTH * keep, max(distance(offset, end), keep)), ahead, right, reach)
    for post in around.posts:
        if not post.shape.upright:
            _bar(barred, post.offset, _BERTH * post.keep, ahead, right, reach)
    if _free_from(barred, 1) == 0:
        return wanted, 0
    for post in around.posts:
        _bar(barred, post.offset, post.keep, ahead, right, reach)
    to_right, to_left = _free_from(barred, 1), _free_from(barred, -1)
    if min(to_right, to_left) > _WIDEST:
        return wanted, side
    side = (
        1
        if to_left > _WIDEST or (to_right <= _WIDEST and to_right - _HABIT * (1 + 2 * side) < to_left)
        else -1
    )
    angle = to_right if side > 0 else -to_left
    return along(scaled(speed * math.cos(angle), ahead), speed * math.sin(angle), right), side


def make_way(
    around: Surroundings, own: Place, wanted: Vec, speed: float, acceleration: float
) -> tuple[Vec, Other | None]:
    """`wanted`, changed to leave the stretches that others claim, and the best claim that this one stands in."""
    pusher: Other | None = None
    for other in around.near.values():
        place = other.place
        if not (place.depth and other.yields and outranks(place, own)) or place.depth >= _DEEPEST:
            continue
        ahead = unit(minus(place.way, place.centre))
        aside = minus(own.centre, nearest_on(place.centre, place.way, own.centre))
        depth = _BERTH * (other.keep + min(other.spread(acceleration), other.keep)) - norm(aside)
        outward = unit(aside)
        if depth > 0 and dot(minus(own.centre, place.centre), ahead) > 0:
            # Aside, and onward too, which is the only way out of a doorway.
            level = along(aside, -dot(aside, ahead), ahead)
            if abs(ahead[2]) < _STEEP:  # there may be ground below, or a rotor's wash
                level = (level[0], level[1], 0.0)
            side = unit(level) if norm(level) > 1e-6 * other.keep else right_of(ahead)
            if _walled(around, own, side, depth, acceleration):
                across = scaled(-1.0, side)
                side = side if _walled(around, own, across, depth + 2 * norm(level), acceleration) else across
            outward = unit(along(side, 0.5, ahead))
            if pusher is None or outranks(place, pusher.place):
                pusher, wanted = other, scaled(min(_URGENCY * depth + speed / 4, speed), outward)
                continue
        if (lacking := min(_URGENCY * depth, speed) - dot(wanted, outward)) > 0:
            wanted = clipped(along(wanted, lacking, outward), max(norm(wanted), speed))
    return wanted, pusher


def _walled(around: Surroundings, own: Place, side: Vec, way: float, acceleration: float) -> bool:
    """Whether something that will not move stops a step of this length to this side."""
    step = scaled(way, side)
    for post in around.posts:
        if (
            dot(post.offset, side) > 0
            and distance(nearest_on(ZERO, step, post.offset), post.offset) < post.keep
        ):
            return True
    for other in around.near.values():
        if not other.yields and dot(offset := minus(other.place.centre, own.centre), side) > 0:
            if other.silent:
                offset = nearest_on(
                    offset, along(offset, other.run(acceleration), other.place.velocity), ZERO
                )
            if distance(nearest_on(ZERO, step, offset), offset) < other.keep + other.spread(acceleration):
                return True
    return False


def _bar(
    barred: list[tuple[float, float]], offset: Vec, keep: float, ahead: Vec, right: Vec, reach: float
) -> None:
    """Add the angles to the right of `ahead` at which a way of length `reach` comes within `keep` of `offset`."""
    x, y = dot(offset, ahead), dot(offset, right)
    squared = x * x + y * y
    radius_squared = keep * keep - (
        dot(offset, offset) - squared
    )  # where the ball meets the plane of turning
    apart = math.sqrt(squared)
    if radius_squared <= 0 or apart == 0 or apart - math.sqrt(radius_squared) >= reach:
        return
    tangent_squared = squared - radius_squared
    if tangent_squared <= 0:
        half = math.pi / 2
    elif tangent_squared <= reach * reach:
        half = math.acos(math.sqrt(tangent_squared) / apart)
    else:
        half = math.acos(min((tangent_squared + reach * reach) / (2 * apart * reach), 1.0))
    middle = math.atan2(y, x)
    barred.append((middle - half, middle + half))
    if abs(middle) + half > math.pi:
        middle -= math.copysign(2 * math.pi, middle)
        barred.append((middle - half, middle + half))


def _free_from(barred: list[tuple[float, float]], side: int) -> float:
    """The least turn to this side that is not barred."""
    angle = 0.0
    for low, high in sorted(barred if side > 0 else [(-high, -low) for low, high in barred]):
        if low < angle < high:
            angle = high
    return angle
