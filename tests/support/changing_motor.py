"""A user's plant: a motor whose load changes, or whose sensor freezes, at a given time."""

import math
import random


class Motor:
    """angle'' = gain u - 2 angle'. From `at` on, the gain is `later`, or if that is None the sensor is frozen."""

    def __init__(self, at=math.inf, later=None, noise=1e-4, diary=None):
        self.angle = self.speed = self.u = self.t = self.furthest = 0.0
        self.at, self.later, self.noise, self.diary = at, later, noise, diary
        self.rng = random.Random(0)

    def advance(self, dt):
        self.t += dt
        top = self.u / 2 * (self.later if self.t >= self.at and self.later is not None else 4.0)
        kept = math.exp(-2 * dt)
        self.angle += top * dt + (self.speed - top) * (1 - kept) / 2
        self.speed = top + (self.speed - top) * kept
        self.furthest = max(self.furthest, abs(self.angle))

    def read(self):
        if self.t < self.at or self.later is not None:
            self.x = [value + self.rng.gauss(0, self.noise) for value in (self.angle, self.speed)]
        return self.x, self.x[:1]

    def write(self, u):
        self.u = float(u[0])

    def close(self):
        if self.diary:
            with open(self.diary, "w") as diary:
                print(self.furthest, file=diary)
