"""Where a follower that is off its plan tries to go. Whether it may is for the speed limits to say."""

import math
import zlib
from typing import Final

from coopreg.agents.core.avoidance.manners import make_way, queues, sidestep
from coopreg.agents.core.avoidance.place import Place
from coopreg.agents.core.avoidance.route import Search, barring, way_out
from coopreg.agents.core.avoidance.shapes import Shape
from coopreg.agents.core.avoidance.surroundings import SPARE, Surroundings
from coopreg.agents.core.avoidance.vectors import (
    ZERO,
    Vec,
    along,
    clipped,
    distance,
    minus,
    norm,
    scaled,
    unit,
)

_RETURN: Final = 1.5  # 1/s at which the last of a detour fades
_GENTLE: Final = 0.5  # the share of the acceleration with which it plans to arrive
_LOOK_AGAIN: Final = 0.5  # seconds between two looks for a route
_WORK: Final = 50_000  # tests of a way against a shape in each second, about a fifth of the time
_PLAN_AHEAD: Final = 1.0  # seconds of the plan's velocity over which it steers
_STUCK: Final = 2.0  # seconds without progress, after which it claims the way
_QUEUE: Final = 20.0  # or this many, behind one who goes its way
_TURN: Final = 6.0  # and more of them, after which its claim goes to the back


class Pilot:
    """`size` is the follower's own scale of length, and `speed` the most that it adds to the plan's."""

    def __init__(
        self,
        name: str,
        around: Surroundings,
        own: Place,
        axes: int,
        size: float,
        speed: float,
        acceleration: float,
    ) -> None:
        self.direct = True  # it heads for its plan, with nothing to go round
        self.obstruction: str | None = None  # what covers its goal, or leaves no way there
        self.idle = 0.0  # seconds for which it has come no nearer
        self._around, self._own, self._axes, self._size = around, own, axes, size
        self._speed, self._acceleration = speed, acceleration
        self._lot = zlib.crc32(name.encode()) / 2**32 * 1e-3  # seconds that tell two claims of one tick apart
        self._route: list[Vec] = []  # the turning points, and then the goal's stand-in if it has one
        self._covered = False
        self._search: Search | None = None
        self._stand_in: list[Vec] = []
        self._cover: str | None = None
        self._barrier = ""
        self._due = -math.inf
        self._side = 0
        self._claim: float | None = None
        self._claimed = 0.0  # the `idle` at which it claimed
        self._best = math.inf  # the least that has remained of its way

    def rest(self) -> None:
        """It is on its plan, or has no say."""
        self._route, self._search, self._due, self.obstruction = [], None, -math.inf, None
        self._side, self._claim, self._best, self.idle, self._covered = 0, None, math.inf, 0.0, False
        self._own.depth, self._own.way, self.direct = 0, self._own.centre, True

    def wanted(self, t: float, dt: float, plan_velocity: Vec, hindered: bool, sociable: bool) -> Vec:
        """`t` is the leader's time. One that is not `sociable` neither claims the way nor makes it."""
        own, pace = self._own, norm(plan_velocity)
        lag = distance(own.goal, own.centre)
        astray = self._axes > 1 and (hindered or lag > self._size / 4 or bool(self._route))
        if astray:
            self._find_route(t, dt, plan_velocity)
        aim, left = self._next_point()
        self.direct = not self._route
        speed = min(self._speed, math.sqrt(2 * _GENTLE * self._acceleration * left), _RETURN * left)
        heading = unit(minus(aim, own.centre))
        if self.direct:
            wanted, reach = along(plan_velocity, speed, heading), left + _PLAN_AHEAD * pace
        else:
            wanted, reach = scaled(speed + min(pace, _RETURN * left), heading), distance(aim, own.centre)
        self._note_progress(t, dt, left, lag, pace)
        if self._axes == 1:
            return wanted
        reach = min(reach, 4 * self._size + norm(wanted) * norm(wanted) / self._acceleration)
        own.depth, own.rank = (0, 0.0) if self._claim is None or not sociable else (1, self._claim)
        own.way = along(own.centre, reach, unit(wanted))
        if astray:
            wanted, self._side = sidestep(self._around, own, wanted, reach, self._side, self._acceleration)
        if sociable:
            wanted, pusher = make_way(self._around, own, wanted, self._speed, self._acceleration)
            if pusher is not None:
                own.depth, own.rank, self.direct = pusher.place.depth + 1, pusher.place.rank, False
                own.way = along(own.centre, self._size, unit(wanted))
        return clipped(wanted, pace + self._speed)

    def _next_point(self) -> tuple[Vec, float]:
        """Where to head, and the length of the whole way."""
        own, route = self._own, self._route
        here = _level(own.centre)
        while len(route) > self._covered and distance(route[0], here) < self._size / 2 + own.margin:
            route.pop(0)
        if not route:
            return own.goal, distance(own.goal, own.centre)
        left, climb = 0.0, own.goal[2] - own.centre[2]
        for point in route if self._covered else [*route, _level(own.goal)]:
            left, here = left + distance(here, point), point
        first = distance(route[0], _level(own.centre))
        height = own.centre[2] + (climb * first / left if left > 0 else climb)
        return (route[0][0], route[0][1], height), math.hypot(left, climb)

    def _find_route(self, t: float, dt: float, plan_velocity: Vec) -> None:
        if self._search is None and not self._due - _LOOK_AGAIN <= t < self._due:
            self._due = t + _LOOK_AGAIN
            here, gap = (
                _level(self._own.centre),
                (SPARE + 0.1) * self._around.body + min(self._own.margin, self._size / 4),
            )
            shapes = [shape for shape in self._fixtures(t) if not shape.encloses(here)]
            heading = unit(_level(plan_velocity)) if norm(plan_velocity) > self._speed / 10 else ZERO
            goal, cover = way_out(shapes, _level(self._own.goal), heading, here, gap)
            if cover is not None and cover.gap(_level(self._own.goal)) > SPARE * self._around.body:
                goal, cover = _level(self._own.goal), None  # tight, but the limits may allow it
            self._stand_in, self._cover = ([], None) if cover is None else ([goal], cover.name)
            if (barrier := barring(shapes, here, goal, gap)) is None:
                self._take([], None)
            else:
                self._search, self._barrier = Search(shapes, here, goal, gap), barrier.name
        if (search := self._search) is not None and search.advance(math.ceil(_WORK * dt)):
            self._search, self._due = None, t + _LOOK_AGAIN
            self._take(search.route or [], self._barrier if search.route is None else None)

    def _take(self, route: list[Vec], barrier: str | None) -> None:
        self._route, self._covered = route + self._stand_in, bool(self._stand_in)
        self.obstruction = barrier or self._cover

    def _fixtures(self, t: float) -> list[Shape]:
        """What will not get out of the way. In three axes a body can be passed over, so it needs no route."""
        around, a = self._around, self._acceleration
        shapes = [shape for shape in around.shapes if shape.upright]
        for other in around.fixed.values() if self._axes == 2 else ():
            place = other.place
            radius = around.clearance(other) - SPARE * around.body
            if other.silent:
                other.age(t)
                end = along(place.centre, other.run(a), place.velocity)
                shapes.append(Shape(other.name, [place.centre, end], radius + other.spread(a)))
            else:
                shapes.append(Shape(other.name, [place.centre], radius + a * place.patience**2 / 4))
        return shapes

    def _note_progress(self, t: float, dt: float, left: float, lag: float, pace: float) -> None:
        self._best += pace * dt  # keeping up with a plan that moves is progress too
        self.idle += dt
        if left < self._best - self._size / 2 or lag < self._size / 10:
            self._best, self.idle, self._claimed = left, 0.0, 0.0
        elif self._own.depth > 1:  # it loses ground to another, and must not have to win that back first
            self._best = max(self._best, left)
        if left < self._size / 10 or self._contested():
            self._claim = None
        elif self.idle > (_STUCK if self._claim is None else self._claimed + _TURN):
            if self.idle < _QUEUE and queues(self._around, self._own):
                self._claim = None
            else:
                self._claim, self._claimed, self._side = t + self._lot, self.idle, -self._side

    def _contested(self) -> bool:
        """Whether the plan has another where this one should be. Pushing it away would never end."""
        if self._claim is None and self.idle <= _STUCK:
            return False
        own = self._own
        for other in self._around.near.values():
            if (
                other.yields
                and max(distance(other.place.goal, own.goal), distance(other.place.centre, own.goal))
                < other.keep
            ):
                return True
        return False


def _level(point: Vec) -> Vec:
    return point[0], point[1], 0.0
