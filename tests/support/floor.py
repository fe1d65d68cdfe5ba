"""A light floor of round robots that take a velocity, as a `world`. It judges contacts by their true places."""

import math
import random

from coopreg.agents.plants.simulated import Differential

WATCHDOG = 0.5  # seconds after its last command at which a drive stops


class Floor:
    def __init__(self):
        self.robots, self.t, self.trace, self.file = [], 0.0, [], None

    def advance(self, dt):
        self.t += dt
        for robot in self.robots:
            robot.move(dt)
        self.trace.append([robot.place for robot in self.robots])
        if self.file is not None:
            with open(self.file, "a") as file:
                print(self.trace[-1], file=file)


class Robot:
    """Its drive has a gain and a lag. From `stalls` on it is stuck. From `dies` on no command reaches it."""

    def __init__(
        self, floor, start, seed=0, gain=1.0, lag=0.12, noise=0.01, stalls=math.inf, dies=math.inf, trace=None
    ):
        floor.file = trace or floor.file  # for a floor in a process of its own
        self.floor, self.place, self.gain, self.lag = floor, start, gain, lag
        self.stalls, self.dies = stalls, dies
        self.velocity = self.command = [0.0] * len(start)
        self.commanded, self.noise, self.random = 0.0, noise, random.Random(seed)
        floor.robots.append(self)

    def move(self, dt):
        if self.floor.t >= self.stalls:
            return
        gain = self.gain * (self.floor.t - self.commanded <= WATCHDOG)
        share = 1 - math.exp(-dt / self.lag)
        self.velocity = [v + share * (gain * u - v) for v, u in zip(self.velocity, self.command, strict=True)]
        self.place = [x + dt * v for x, v in zip(self.place, self.velocity, strict=True)]

    def read(self):
        return [], [self.random.gauss(x, self.noise) for x in self.place]

    def write(self, u):
        if self.floor.t < self.dies:
            self.command, self.commanded = u.tolist(), self.floor.t


class Wheeled:
    """The same with differential wheels."""

    def __init__(self, floor, start, seed=0, gain=1.0, lag=0.12, stalls=math.inf, dies=math.inf):
        self.floor, self.stalls, self.dies, self.commanded = floor, stalls, dies, 0.0
        self.body = Differential([*start, random.Random(seed).uniform(-3, 3)], gain=gain, lag=lag, seed=seed)
        self.read = self.body.read
        floor.robots.append(self)

    @property
    def place(self):
        return self.body.pose[:2]

    def move(self, dt):
        if self.floor.t - self.commanded > WATCHDOG:
            self.body.write([0.0, 0.0])
        if self.floor.t < self.stalls:
            self.body.advance(dt)

    def write(self, u):
        if self.floor.t < self.dies:
            self.commanded = self.floor.t
            self.body.write(u)


class Driver:
    """A controller for a plant that takes an acceleration, and shows its place and speed."""

    def update(self, tick):
        place, speed = tick.x.reshape(2, -1)
        return tick.target[2] + 4 * (tick.target[1] - speed) + 4 * (tick.target[0] - place)
