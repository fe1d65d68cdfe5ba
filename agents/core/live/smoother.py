"""A path within a speed, an acceleration and a box, made a step at a time.

It is a cubic B-spline, which stays within the range of its control points and of their differences. So it keeps
every limit that those points keep, and its acceleration is continuous.
"""

import math
from collections import deque

import numpy as np

from coopreg.design.arrays import Array

RAMP = 0.1  # seconds in which the acceleration builds up. It also smooths out the beat of a stream of 10 Hz or more.
_APPROACH = (
    0.6  # of the acceleration: what an approach plans with, which leaves the rest for a goal that moves
)
_SPLINE = np.array([[1 / 6, 4 / 6, 1 / 6, 0], [-1 / 2, 0, 1 / 2, 0], [1, -2, 1, 0], [-1, 3, -3, 1]])


class Smoother:
    """`box` is (2, axes): the low and the high ends."""

    def __init__(self, start: Array, speed: float, acceleration: float, step: float) -> None:
        self.box = np.outer([-math.inf, math.inf], np.ones(len(start)))
        self.point, self.velocity = start, 0 * start  # of the newest control point, before they are averaged
        self._speed, self._acceleration, self._step = speed, acceleration, step
        self._averaged = max(round(RAMP / step), 1)
        self._points = deque([start] * (self._averaged + 3), maxlen=self._averaged + 3)

    @property
    def stopping_place(self) -> Array:
        return self._stop_from(self.point, self.velocity)

    def towards(self, goal: Array, velocity: Array, bandwidth: float) -> Array:
        """The velocity that closes on a moving goal as fast as braking allows, without swinging past it."""
        inside = np.clip(goal, *self.box)
        velocity = np.where(inside == goal, velocity, 0.0)
        rate = min(bandwidth, 1 / self._step / 2)
        gap = inside - self.point - (self.velocity - velocity) / rate
        distance = math.hypot(*gap.tolist())
        return np.asarray(velocity + gap * (self._closing(distance, rate) / distance if distance else 0.0))

    def advance(self, wanted: Array, bandwidth: float) -> Array:
        """One step nearer to this velocity. Returns the next piece: its position and three derivatives, (4, axes)."""
        h, rate = self._step, min(bandwidth, 1 / self._step / 2)
        room = np.maximum(
            [self.point - self.box[0], self.box[1] - self.point] - np.outer([-1, 1], self.velocity) / rate, 0
        )
        down, up = ([self._closing(distance, rate) for distance in side] for side in room.tolist())
        wanted = np.clip(_at_most(wanted, self._speed), np.negative(down), up)
        velocity = self.velocity + _at_most((wanted - self.velocity) * rate * h, self._acceleration * h)
        if self._beyond(self._stop_from(self.point + h * velocity, velocity)) > self._beyond(
            self.stopping_place
        ):
            velocity = self.velocity - _at_most(self.velocity, self._acceleration * h)
        if (
            max(np.abs(velocity).max(), np.abs(wanted).max()) < 1e-7 * self._speed
        ):  # so that it truly comes to rest
            velocity = 0 * velocity
        self.point, self.velocity = self.point + h * velocity, velocity
        self._points.append(self.point)
        points = np.array(self._points) - self.point  # near zero, where rounding is least
        means = np.array([points[k : k + self._averaged].mean(axis=0) for k in range(4)])
        piece = _SPLINE @ means / (h ** np.arange(4))[:, None]
        piece[0] += self.point
        return np.asarray(piece)

    def _closing(self, distance: float, rate: float) -> float:
        braking = _APPROACH * self._acceleration
        if distance <= braking / rate**2:
            return rate * distance
        return math.sqrt(2 * braking * distance - (braking / rate) ** 2)

    def _stop_from(self, point: Array, velocity: Array) -> Array:
        return point + velocity * math.hypot(*velocity.tolist()) / (2 * self._acceleration)

    def _beyond(self, point: Array) -> float:
        return float(np.maximum(self.box[0] - point, point - self.box[1]).max(initial=0.0))


def _at_most(vector: Array, size: float) -> Array:
    length = math.hypot(*vector.tolist())
    return vector * (size / length) if length > size else vector
