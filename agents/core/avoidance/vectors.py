"""Places and velocities as three numbers. A fleet with fewer axes leaves the last at zero."""

import math

Vec = tuple[float, float, float]
ZERO: Vec = (0.0, 0.0, 0.0)  # not Final, which mypyc fails to set for such a tuple


def padded(values: list[float], axes: int) -> Vec:
    return values[0], values[1] if axes > 1 else 0.0, values[2] if axes > 2 else 0.0


def along(a: Vec, k: float, b: Vec) -> Vec:
    """a + k b."""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]


def minus(a: Vec, b: Vec) -> Vec:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def scaled(k: float, a: Vec) -> Vec:
    return k * a[0], k * a[1], k * a[2]


def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def norm(a: Vec) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


def distance(a: Vec, b: Vec) -> float:
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return math.sqrt(x * x + y * y + z * z)


def unit(a: Vec) -> Vec:
    """Zero stays zero."""
    length = norm(a)
    return scaled(1 / length, a) if length > 0 else a


def clipped(a: Vec, most: float) -> Vec:
    length = norm(a)
    return scaled(most / length, a) if length > most else a


def right_of(ahead: Vec) -> Vec:
    """A level unit vector to the right of this one. Two who meet head on get opposite ones, also vertically."""
    if ahead[0] * ahead[0] + ahead[1] * ahead[1] > 0.01 * ahead[2] * ahead[2]:
        return unit((ahead[1], -ahead[0], 0.0))
    return unit((ahead[2], 0.0, -ahead[0]))


def nearest_on(start: Vec, end: Vec, point: Vec) -> Vec:
    """The point of this segment that is nearest to `point`."""
    way = minus(end, start)
    squared = dot(way, way)
    share = dot(minus(point, start), way) / squared if squared > 0 else 0.0
    return along(start, min(max(share, 0.0), 1.0), way)
