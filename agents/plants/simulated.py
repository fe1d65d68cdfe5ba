"""Wheeled robots to try a fleet on, for a `python` plant.

plant = { kind = "python", factory = "coopreg.agents.plants.simulated:Differential", inputs = 2, outputs = 3 }
"""

import math
import random
from collections import deque
from collections.abc import Sequence
from typing import Any

_STEP = 0.005  # seconds: the longest step of the integration


class Differential:
    """It takes (speed, turn rate) and gives (x, y, heading), in metres, radians and seconds.

    Each input passes the `delay`, a `dead_band`, its `gain`, a `lag` and a limit on its `acceleration`. `noise`
    is the standard deviation of each output. One number stands for all of a list. Robots with
    different starts get different noise from one `seed`. `pose` is the true one.
    """

    def __init__(
        self,
        start: Sequence[float] = (0.0, 0.0, 0.0),
        noise: float | Sequence[float] = 0.01,
        gain: float | Sequence[float] = 1.0,
        lag: float | Sequence[float] = 0.1,
        delay: float = 0.0,
        acceleration: float | Sequence[float] = (2.0, 8.0),
        dead_band: float | Sequence[float] = 0.0,
        seed: int = 0,
    ) -> None:
        self.pose = _numbers("start", start, 3, signed=True)
        self.gain, self.lag = _numbers("gain", gain, 2, signed=True), _numbers("lag", lag, 2)
        self.acceleration = _numbers("acceleration", acceleration, 2)
        self.dead_band, self.noise = _numbers("dead_band", dead_band, 2), _numbers("noise", noise, 3)
        self._delay = _numbers("delay", delay, 1)[0]
        self._random = random.Random(f"{seed} {self.pose}")
        self._time, self._response, self._input = 0.0, [0.0, 0.0], [0.0, 0.0]
        self._on_their_way: deque[tuple[float, list[float]]] = deque()

    def read(self) -> tuple[list[float], list[float]]:
        x, y, heading = (self._random.gauss(a, noise) for a, noise in zip(self.pose, self.noise, strict=True))
        return [], [x, y, math.remainder(heading, math.tau)]

    def write(self, u: Sequence[float]) -> None:
        self._on_their_way.append((self._time + self._delay, [float(u[0]), float(u[1])]))

    def advance(self, dt: float) -> None:
        steps = max(math.ceil(dt / _STEP - 1e-6), 1)
        for _ in range(steps):
            self._step(dt / steps)

    def turn_rate(self, speed: float, turn: float) -> float:
        return turn

    def _step(self, h: float) -> None:
        while self._on_their_way and self._on_their_way[0][0] <= self._time + h / 2:
            self._input = self._on_their_way.popleft()[1]
        self._time += h
        means = []
        for k, u in enumerate(self._input):
            steady = self.gain[k] * math.copysign(max(abs(u) - self.dead_band[k], 0.0), u)
            change = (steady - self._response[k]) * (-math.expm1(-h / self.lag[k]) if self.lag[k] else 1.0)
            change = math.copysign(min(abs(change), self.acceleration[k] * h), change)
            means.append(self._response[k] + change / 2)
            self._response[k] += change
        way, turned = means[0] * h, self.turn_rate(*means) * h
        x, y, heading = self.pose
        course = heading + turned / 2
        self.pose = [x + way * math.cos(course), y + way * math.sin(course), heading + turned]


class Ackermann(Differential):
    """A car. It takes (speed, steering angle), and gives the pose of its rear axle."""

    def __init__(self, wheelbase: float, **options: Any) -> None:
        super().__init__(**options)
        if not wheelbase > 0:
            raise ValueError("wheelbase must be above zero")
        self.wheelbase = wheelbase

    def turn_rate(self, speed: float, turn: float) -> float:
        return speed * math.tan(turn) / self.wheelbase


def _numbers(name: str, given: float | Sequence[float], count: int, signed: bool = False) -> list[float]:
    numbers = [given] * count if isinstance(given, int | float) else list(given)
    if len(numbers) != count or not all(isinstance(a, int | float) and (signed or a >= 0) for a in numbers):
        raise ValueError(
            f"{name} must be {count} number{'s' * (count > 1)}{'' if signed else ', zero or more'}"
        )
    return [float(a) for a in numbers]
