"""The shortest way round what will not move: A* on a visibility graph, seen from above.

A shape's corners join the graph only once it has barred some way, so far ones cost nothing.
"""

import math
from heapq import heappop, heappush
from typing import Final

from coopreg.agents.core.avoidance.shapes import Shape
from coopreg.agents.core.avoidance.vectors import Vec, along, distance, minus, norm, unit

_SIDES: Final = 8  # of the polygon that stands in for the circle round a corner
_OUTSIDE: Final = 1.02 / math.cos(math.pi / _SIDES)  # so that its sides clear that circle
_LEFT: Final = 1.02  # a way to the left counts as this much longer, so that two who meet choose alike
_ACROSS: Final = 6  # gaps: the furthest beyond a shape's thickness that a moving goal is put ahead
_PUSHES: Final = 4  # out of one shape may be into the next


def barring(shapes: list[Shape], start: Vec, end: Vec, gap: float) -> Shape | None:
    """The first shape that the straight way comes within `gap` of. One who is that near already may leave."""
    for shape in shapes:
        if shape.bars(start, end, gap):
            least = min(gap, shape.gap(start), shape.gap(end))
            if least == gap or shape.bars(start, end, least - 0.01 * gap):
                return shape
    return None


def way_out(shapes: list[Shape], goal: Vec, heading: Vec, here: Vec, gap: float) -> tuple[Vec, Shape | None]:
    """The goal, or a free point in its place and what covers it: ahead of a moving goal, else the nearest."""
    cover: Shape | None = None
    for _ in range(_PUSHES):
        for shape in shapes:
            if shape.bars(goal, goal, gap) or shape.encloses(goal):
                cover, goal = cover or shape, _outside(shape, goal, heading, here, gap)
                break
        else:
            break
    return goal, cover


def _outside(shape: Shape, goal: Vec, heading: Vec, here: Vec, gap: float) -> Vec:
    ahead, way = goal, 0.0
    # Not along a wall, or it would run far ahead of its plan.
    while norm(heading) > 0 and way < 2 * shape.radius + _ACROSS * gap:
        if (depth := gap - shape.gap(ahead)) <= 0:
            return ahead
        way += depth + (gap + shape.radius) / 4
        ahead = along(goal, way, heading)
    edge = shape.nearest(goal)
    outward = minus(edge, goal) if shape.encloses(goal) else minus(goal, edge)
    return along(edge, 1.01 * (shape.radius + gap), unit(outward if norm(outward) > 0 else minus(here, edge)))


class Search:
    """From `start` to `goal`, keeping `gap` from the shapes. It is done in slices, so that no tick is long."""

    def __init__(self, shapes: list[Shape], start: Vec, goal: Vec, gap: float) -> None:
        self.route: list[Vec] | None = None  # the turning points between the two, if there is a way
        self._shapes, self._gap = shapes, gap
        self._points, self._unused = [start, goal], dict.fromkeys(shapes)
        self._reached: dict[int, tuple[float, int]] = {0: (0.0, 0)}  # the length of the way, and from where
        self._edges: list[tuple[float, float, int, int]] = []
        self._offer(0, 1)

    def advance(self, work: int) -> bool:
        """Returns whether it has ended. `work` counts tests of a way against a shape."""
        while self._edges and work > 0:
            _, length, source, point = heappop(self._edges)
            work -= 1
            if point in self._reached:
                continue
            work -= len(self._shapes)
            shape = barring(self._shapes, self._points[source], self._points[point], self._gap)
            if shape is None:
                self._reach(point, length, source)
                work -= len(self._points)
            elif shape in self._unused:
                del self._unused[shape]
                work -= self._add_corners(shape)
        return not self._edges

    def _reach(self, point: int, length: float, source: int) -> None:
        self._reached[point] = length, source
        if point != 1:
            for other in range(len(self._points)):
                if other not in self._reached:
                    self._offer(point, other)
            return
        route: list[Vec] = []
        while source:
            route.insert(0, self._points[source])
            source = self._reached[source][1]
        self.route, self._edges = route, []

    def _add_corners(self, shape: Shape) -> int:
        reach = _OUTSIDE * (shape.radius + self._gap)
        for index, corner in enumerate(shape.corners):
            edge = minus(shape.corners[index - 1], corner)
            first = math.atan2(edge[1], edge[0])
            for side in range(_SIDES):
                angle = first + 2 * math.pi * side / _SIDES
                self._add_point(along(corner, reach, (math.cos(angle), math.sin(angle), 0.0)))
        return _SIDES * len(shape.corners) * (len(self._shapes) + len(self._reached))

    def _add_point(self, point: Vec) -> None:
        for shape in self._shapes:
            if shape.bars(point, point, self._gap) or shape.encloses(point):
                if shape in self._unused:  # the way may lead round this one instead
                    del self._unused[shape]
                    self._add_corners(shape)
                return
        self._points.append(point)
        for source in self._reached:
            self._offer(source, len(self._points) - 1)

    def _offer(self, source: int, point: int) -> None:
        start, goal, there = self._points[0], self._points[1], self._points[point]
        left = (goal[0] - start[0]) * (there[1] - start[1]) > (goal[1] - start[1]) * (there[0] - start[0])
        length = self._reached[source][0] + distance(self._points[source], there) * (_LEFT if left else 1.0)
        heappush(self._edges, (length + distance(there, goal), length, source, point))
