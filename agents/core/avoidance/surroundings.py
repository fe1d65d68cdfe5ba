"""The other followers and the obstacles, and the limits that they put on this follower's velocity.

Only those that are near are looked at in each tick. A far one sleeps for as long as the two could not
come near, both accelerating towards each other.
"""

import math
from heapq import heappop, heappush
from typing import Final

from coopreg.agents.core.avoidance.place import RUN_ON, Other, Place, Sighting
from coopreg.agents.core.avoidance.shapes import Shape, shape_of
from coopreg.agents.core.avoidance.speed_limits import Limit, stopping_speed
from coopreg.agents.core.avoidance.vectors import (
    Vec,
    along,
    distance,
    dot,
    minus,
    nearest_on,
    norm,
    scaled,
    unit,
)
from coopreg.agents.settings.avoid_options import AvoidSetup

# Of a clearance: for how the tracking error may grow before the margin has grown with it.
SPARE: Final = 1.1
_SETTLING: Final = 0.4  # seconds more of reaction, over the last of a stop
_CONVOY: Final = 0.25  # of the plan's speed: one whose velocity is nearer than this travels with it
_LETTERS: Final = 3  # that must have time to come before a far follower could matter


class Post:
    """The nearest point of an obstacle's edge, seen from the follower, and how far its centre must keep."""

    __slots__ = ("keep", "offset", "shape")

    def __init__(self, shape: Shape, offset: Vec, keep: float) -> None:
        self.shape, self.offset, self.keep = shape, offset, keep


class Surroundings:
    """`own` is this follower's place, which its filter keeps up to date. `reach` is how far it looks to steer."""

    def __init__(self, setup: AvoidSetup, own: Place, reach: float) -> None:
        self.awaited = dict.fromkeys(setup.others)  # not heard of yet
        self.others: dict[str, Other] = {}
        self.near: dict[str, Other] = {}
        self.fixed: dict[str, Other] = {}  # those that do not yield
        self.posts: list[Post] = []
        self.shapes = [shape_of(number, obstacle) for number, obstacle in enumerate(setup.obstacles, 1)]
        self.trapped: str | None = None  # an obstacle that it is inside of, and which it may therefore leave
        self._own, self._reach = own, reach
        self._acceleration: float = setup.acceleration
        self._spacing: float = setup.spacing or 0.0
        self.body = own.radius or self._spacing / 2  # what must stay clear of an obstacle
        self._sleeping: list[tuple[float, str]] = []

    def take(self, sighting: Sighting) -> None:
        if (other := self.others.get(name := sighting.name)) is None:
            other = self.others[name] = Other(name)
            self.awaited.pop(name, None)
        other.take(sighting)
        other.wake, self.near[name] = -math.inf, other
        if other.yields:
            self.fixed.pop(name, None)
        else:
            self.fixed[name] = other

    def wake_all(self) -> None:
        """This follower may be anywhere."""
        self.near, self._sleeping = dict(self.others), []
        for shape in self.shapes:
            shape.wake = -math.inf

    def clearance(self, other: Other) -> float:
        """Between the two centres, without this follower's margin."""
        return SPARE * max(self._own.radius + other.place.radius, self._spacing) + other.place.margin

    def need(self, name: str) -> float:
        """The seconds that may pass between two letters of this follower, before doubt about it would bind."""
        other = self.others[name]
        own, a = self._own, self._acceleration
        speed = norm(own.velocity)
        slack = distance(other.place.centre, own.centre) - self.clearance(other) - own.margin
        slack -= (speed * speed + other.speed * other.speed) / (2 * a)
        return max(_time_to_use(slack, 2 * other.speed + speed, a) - own.patience, 0.0) / _LETTERS

    def limits(self, now: float, plan_velocity: Vec, reaction: float) -> list[Limit]:
        """Also brings `near` and `posts` up to date."""
        own, a, sleeping = self._own, self._acceleration, self._sleeping
        while sleeping and sleeping[0][0] <= now:
            wake, name = heappop(sleeping)
            if (other := self.others[name]).wake == wake:
                self.near[name] = other
        speed = norm(own.velocity)
        stop = (speed + a * reaction) * (reaction + (speed + a * reaction) / (2 * a))
        stop += min((speed + a * reaction) * _SETTLING, self.body)
        stop = max(stop, (speed + a * reaction) * RUN_ON)
        limits: list[Limit] = []
        for other in list(self.near.values()):
            other.age(now)
            other.keep = self.clearance(other) + own.margin
            slack = distance(other.place.centre, own.centre) - other.keep - stop - other.spread(a)
            slack -= other.speed * (other.run(a) + other.steered)
            if slack > self._reach:
                closing = 2 * (speed + other.speed + a * (other.steered + reaction))
                other.wake = now + _time_to_use(slack - self._reach / 2, closing, 2 * a)
                heappush(sleeping, (other.wake, other.name))
                del self.near[other.name]
            elif slack < 0:
                limits.append(self._limit(other, plan_velocity, reaction))
                if distance(other.place.centre, own.centre) < other.keep:
                    limits.append(self._limit_within(other, reaction))
        self.posts, self.trapped = [], None
        for shape in self.shapes:
            if now >= shape.wake:
                slack = self._look_at(shape, stop, reaction, limits)
                shape.wake = now + _time_to_use(slack - self._reach, 2 * (speed + a * reaction), a)
        return limits

    def _limit(self, other: Other, plan_velocity: Vec, reaction: float) -> Limit:
        """Along the line between the two, this one must stop short of the nearest that the other could stop."""
        own, place, a = self._own, other.place, self._acceleration
        offset = minus(place.centre, own.centre)
        course = along(offset, other.run(a) if other.silent else other.coasted, place.velocity)
        line = nearest_on(offset, course, (0.0, 0.0, 0.0))  # it may be anywhere on that
        if (apart := norm(line)) == 0:
            return Limit((0.0, 0.0, 0.0), 0.0, other.name)
        direction = scaled(1 / apart, line)
        leaving = 0.0
        if other.silent:
            room = apart - other.spread(a)
        else:
            leaving = dot(place.velocity, direction)
            advance = leaving * other.speed / (2 * a)
            if leaving < 0:
                advance += 2 * leaving * other.steered - other.spread(a)
            else:
                advance -= max(a * other.steered - leaving, 0.0) ** 2 / a
            credit = self._credit(other, advance, direction, plan_velocity, reaction) if advance > 0 else 0.0
            room = dot(offset, direction) + min(advance, credit)
        return Limit(direction, self._allowed(room - other.keep, direction, reaction, leaving), other.name)

    def _limit_within(self, other: Other, reaction: float) -> Limit:
        """Its margin has grown over this follower. The way out of that may lead right into its body."""
        offset = minus(other.place.body, self._own.centre)
        room = norm(offset) - (other.keep - other.place.margin) - other.spread(self._acceleration)
        return Limit(unit(offset), self._allowed(room, unit(offset), reaction), other.name)

    def _allowed(self, room: float, direction: Vec, reaction: float, leaving: float = 0.0) -> float:
        """The speed towards something that is `leaving` at this speed."""
        velocity, a = self._own.velocity, self._acceleration
        # The last stretch is taken gently: a plant overshoots as it stops, and the margin must have time to grow.
        speed = stopping_speed(room, direction, velocity, a, reaction + _SETTLING)
        if room > self.body:
            speed = max(speed, stopping_speed(room - self.body, direction, velocity, a, reaction))
        # This follower may die at any moment, and its drive then runs on without braking.
        return min(speed, max(room, 0.0) / RUN_ON + max(leaving, 0.0))

    def _credit(
        self, other: Other, advance: float, direction: Vec, plan_velocity: Vec, reaction: float
    ) -> float:
        """How much of its braking distance, the `advance`, one who leaves is trusted to need.

        None as a rule, since it may stall on the spot. A convoy is trusted with as much as its plan relies on.
        """
        own, place = self._own, other.place
        speed = dot(plan_velocity, direction)
        planned = dot(minus(place.goal, own.goal), direction)
        if (
            speed <= 0
            or planned + speed * other.coasted < other.keep
            or distance(place.velocity, plan_velocity) > _CONVOY * norm(plan_velocity)
        ):
            return 0.0
        stop = speed * (norm(plan_velocity) / (2 * self._acceleration) + reaction + own.patience / 2)
        needed = other.keep + stop + min(speed * _SETTLING, self.body) - planned
        # A body that falls behind its target is not braking by that target's rules.
        return max(min(needed, advance) - max(place.margin - own.margin, 0.0), 0.0)

    def _look_at(self, shape: Shape, stop: float, reaction: float, limits: list[Limit]) -> float:
        """Returns how much further the follower could go before it had to brake for this."""
        own = self._own
        here, keep, least = shape.level(own.centre), shape.radius + SPARE * self.body + own.margin, math.inf
        if shape.encloses(here):
            self.trapped = shape.name
            return 0.0
        for start, end in shape.edges:
            offset = minus(nearest_on(start, end, here), here)
            apart = norm(offset)
            least = min(least, slack := apart - keep - stop)
            if apart > 0 and slack < self._reach:
                self.posts.append(Post(shape, offset, keep))
            if apart > 0 and slack < 0:
                direction = scaled(1 / apart, offset)
                speed = self._allowed(apart - keep, direction, reaction)
                limits.append(Limit(direction, speed, shape.name))
        return least


def _time_to_use(slack: float, rate: float, growth: float) -> float:
    """The t at which rate t + growth t^2 is the slack."""
    return 2 * slack / (rate + math.sqrt(rate * rate + 4 * growth * slack)) if slack > 0 else 0.0
