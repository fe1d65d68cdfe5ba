"""What stands in the way, as outlines with a thickness."""

import math

from coopreg.agents.core.avoidance.vectors import Vec, distance, nearest_on, padded
from coopreg.agents.settings.avoid_options import Obstacle


class Shape:
    """All within `radius` of a point, a segment or a polygon. One that is `upright` has every height."""

    def __init__(self, name: str, corners: list[Vec], radius: float, upright: bool = True) -> None:
        self.name, self.corners, self.radius, self.upright = name, corners, radius, upright
        ends = corners[1:] + corners[:1]
        self.edges = [(corners[i], ends[i]) for i in range(len(corners) if len(corners) > 2 else 1)]
        xs, ys = [corner[0] for corner in corners], [corner[1] for corner in corners]
        self.low_x, self.high_x, self.low_y, self.high_y = min(xs), max(xs), min(ys), max(ys)
        self.wake = -math.inf  # until when it is too far to matter

    def level(self, point: Vec) -> Vec:
        """The point as this shape's corners are measured against it."""
        return (point[0], point[1], 0.0) if self.upright else point

    def nearest(self, point: Vec) -> Vec:
        """On the outline. `point` is a `level` one, here and below."""
        best, least = point, math.inf
        for start, end in self.edges:
            found = nearest_on(start, end, point)
            if (apart := distance(found, point)) < least:
                best, least = found, apart
        return best

    def encloses(self, point: Vec) -> bool:
        x, y, inside = point[0], point[1], False
        if len(self.corners) > 2 and self.low_x < x < self.high_x and self.low_y < y < self.high_y:
            for a, b in self.edges:
                if (a[1] > y) != (b[1] > y) and x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]):
                    inside = not inside
        return inside

    def gap(self, point: Vec) -> float:
        """From its surface, negative within."""
        apart = distance(self.nearest(point), point)
        return (-apart if self.encloses(point) else apart) - self.radius

    def bars(self, start: Vec, end: Vec, gap: float) -> bool:
        """Whether the straight way between two level points comes within `gap` of its surface."""
        reach = self.radius + gap
        if (
            min(start[0], end[0]) > self.high_x + reach
            or max(start[0], end[0]) < self.low_x - reach
            or min(start[1], end[1]) > self.high_y + reach
            or max(start[1], end[1]) < self.low_y - reach
        ):
            return False
        for corner in self.corners:
            if distance(nearest_on(start, end, corner), corner) < reach:
                return True
        if len(self.corners) == 1:
            return False
        for a, b in self.edges:
            if _side(a, b, start) * _side(a, b, end) < 0 and _side(start, end, a) * _side(start, end, b) < 0:
                return True
        return min(distance(self.nearest(start), start), distance(self.nearest(end), end)) < reach


def shape_of(number: int, obstacle: Obstacle) -> Shape:
    """`number` counts from 1, as in the fleet file's errors."""
    points = [obstacle.centre] if obstacle.centre is not None else obstacle.corners or []
    corners = [padded(point, len(point)) for point in points]
    return Shape(f"avoid.obstacles[{number}]", corners, obstacle.radius or 0.0, len(points[0]) < 3)


def _side(a: Vec, b: Vec, point: Vec) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])
