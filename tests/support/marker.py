"""A source: it rests at (5, 7) for two seconds, and then moves along x at 0.2. Its third output is a heading."""

import numpy as np


class Marker:
    def __init__(self, noise=0.0, wild=(), nan=(0, 0)):
        """Each of `wild` is (from, until, by how much)."""
        self.t, self.noise, self.wild, self.nan = 0.0, noise, wild, nan
        self.random = np.random.default_rng(3)

    def advance(self, dt):
        self.t += dt

    def read(self):
        t = self.t + 1e-9
        y = np.array([5 + 0.2 * max(t - 2, 0), 7, 0]) + self.noise * self.random.standard_normal(3)
        y += sum(size for start, end, size in self.wild if start <= t < end)
        return [], y * (np.nan if self.nan[0] <= t < self.nan[1] else 1)
