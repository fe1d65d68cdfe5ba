"""Dead reckoning from the inputs alone: the motion that the drive's model makes of them."""

import cmath
import math
from collections import deque
from typing import NamedTuple

from coopreg.agents.core.vehicle.drive import Drive, clip

_KEPT = 1.0  # seconds of the past beyond the delay, for samples that arrive late
_ASSUMED_STEPS = 20


class Reckoning(NamedTuple):
    """Where the model has got to, from an arbitrary start."""

    time: float
    distance: float  # along the heading, with its sign
    heading: float
    place: complex
    speed: float
    turn: float  # the turn rate, or a car's steering angle
    # How far each of these two is ahead of a drive that accelerates no harder than this one was seen to.
    speed_doubt: float
    turn_doubt: float


class Odometry:
    """It runs ahead of the vehicle by the delay, so the difference predicts the pose as Smith's predictor does."""

    def __init__(self, drive: Drive, now: float) -> None:
        self._drive = drive
        self.newest = Reckoning(now, 0.0, 0.0, 0j, 0.0, 0.0, 0.0, 0.0)
        self._past = deque([self.newest])

    def assume(self, speed: float, turn: float) -> None:
        """It has been moving like this for a while."""
        drive, now = self._drive, self.newest.time
        seconds = drive.delay + _KEPT
        self.newest = Reckoning(now - seconds, 0.0, 0.0, 0j, speed, turn, 0.0, 0.0)
        self._past = deque([self.newest])
        for left in range(_ASSUMED_STEPS - 1, -1, -1):
            held = [drive.speed.input_for(speed), drive.turn.input_for(turn)]
            self.advance(now - seconds * left / _ASSUMED_STEPS, held)

    def advance(self, now: float, applied: list[float]) -> None:
        """`applied` has been held since the last call."""
        drive, last = self._drive, self.newest
        if (dt := now - last.time) <= 0:
            return
        ends, means, doubts = [], [], []
        for channel, u, value, doubt in (
            (drive.speed, applied[0], last.speed, last.speed_doubt),
            (drive.turn, applied[1], last.turn, last.turn_doubt),
        ):
            steady = channel.steady(u)
            change = (value - steady) * math.expm1(-dt / channel.lag)
            ends.append(value + change)
            means.append(steady - change * channel.lag / dt)
            doubts.append(doubt + change - clip(doubt + change, channel.acceleration * dt))
        step, turned = means[0] * dt, drive.turn_rate(*means) * dt
        place = last.place + cmath.rect(step, last.heading + turned / 2)
        self.newest = Reckoning(now, last.distance + step, last.heading + turned, place, *ends, *doubts)
        self._past.append(self.newest)
        while len(self._past) > 2 and self._past[1].time < now - drive.delay - _KEPT:
            self._past.popleft()

    def seen_at(self, time: float) -> Reckoning:
        """As much of the motion as shows in a sample of that time."""
        time -= self._drive.delay
        later = self.newest
        for earlier in reversed(self._past):
            if earlier.time <= time:
                if earlier is later:
                    break
                share = (time - earlier.time) / (later.time - earlier.time)
                return Reckoning._make(a + share * (b - a) for a, b in zip(earlier, later, strict=True))
            later = earlier
        return later
