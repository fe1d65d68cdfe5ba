"""A wheeled robot, steered by a point ahead of its axle: u is that point's velocity (m/s), y its position (m).

A robot on two wheels cannot move sideways, but a point ahead of the axle can, so that point is a linear
plant but for the wheels' lag. For a real robot, keep write(), send it the two speeds, and drop advance().
"""

import math


class Robot:
    def __init__(self, start=(0.0, 0.0), heading=0.0, ahead=0.1, lag=0.05):
        """The point is `ahead` metres before the axle, at `start`. The wheels follow their command in `lag` s."""
        self.ahead, self.lag, self.heading = ahead, lag, heading
        self.x, self.y = start[0] - ahead * math.cos(heading), start[1] - ahead * math.sin(heading)
        self.speed = self.turn_rate = self.wanted_speed = self.wanted_turn_rate = 0.0

    def read(self):
        return [], [
            self.x + self.ahead * math.cos(self.heading),
            self.y + self.ahead * math.sin(self.heading),
        ]

    def write(self, u):
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        self.wanted_speed = cos * u[0] + sin * u[1]
        self.wanted_turn_rate = (cos * u[1] - sin * u[0]) / self.ahead

    def advance(self, dt):
        """Only a simulation has this method."""
        steps = int(dt / 0.005) + 1
        h = dt / steps
        share = 1 - math.exp(-h / self.lag)
        for _ in range(steps):
            self.speed += share * (self.wanted_speed - self.speed)
            self.turn_rate += share * (self.wanted_turn_rate - self.turn_rate)
            self.x += h * self.speed * math.cos(self.heading)
            self.y += h * self.speed * math.sin(self.heading)
            self.heading += h * self.turn_rate
