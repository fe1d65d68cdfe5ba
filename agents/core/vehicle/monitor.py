"""Compares a vehicle's measured motion with what its inputs should have made of it."""

import cmath
import math
from typing import Generic, TypeVar

from coopreg.agents.core.vehicle.drive import Channel, Drive, top_of, wrapped
from coopreg.agents.core.vehicle.odometry import Reckoning
from coopreg.agents.core.vehicle.pose import Pose

_SIGMAS = 6.0  # of noise: once in a year of samples at 100 Hz
_SMOOTHING = 0.06  # seconds
_MEMORY = 1.0  # seconds for which a drive may go on with a motion that its model has ended
_OUTLIERS = 3  # so many in a row are a jump. Fewer are passed over.
_STRETCH = 0.2  # seconds of firm motion that are judged together, at the least
_CLEAR = 12.0  # and their motion, in what the smoothing leaves of the noise
_STRETCHES = 2  # so many in a row must be wrong. The first may hold the fault's onset, so the last names it.
_FIRM = 0.3  # of the top response: what surely moves a drive, whatever friction or trim it has gained
_SURE = 0.3  # the model counts while it is within this share of a drive with the least acceleration
# The measured motion as a multiple of the model's: healthy between these, and within this angle of it.
_SLOWEST, _FASTEST, _WIDEST_ANGLE = 0.3, 3.0, 0.6
_HARDLY = 0.45  # noise alone can make this much of no motion, in any direction
_SMALL_TURN = 0.1  # rad: with the noise, what a heading may jump by, and the least turn that is judged
_STALLED = "it is blocked or stalled"

_Signal = TypeVar("_Signal", float, complex)


class _Comparison(Generic[_Signal]):
    """The place or the heading, beside the sum of the model's steps."""

    def __init__(self, measured: _Signal, noise: float, small: float) -> None:
        self._noise = noise
        self.least = max(_SIGMAS * noise, small)
        self.expected: _Signal = measured
        self._smooth: tuple[_Signal, _Signal] = (measured, measured)
        self._start: tuple[float, _Signal, _Signal] | None = None
        self._wrong = 0

    def step(self, measured: _Signal) -> float:
        """How far it is from where the last samples and the model put it."""
        return abs(measured - self._smooth[0] - (self.expected - self._smooth[1]))

    def judge(self, time: float, dt: float, measured: _Signal, firm: bool) -> complex | None:
        """The measured motion over the model's, if that has been wrong for long enough."""
        seen, expected = self._smooth
        share = -math.expm1(-dt / _SMOOTHING)
        seen, expected = self._smooth = (
            seen + share * (measured - seen),
            expected + share * (self.expected - expected),
        )
        if not firm or self._start is None:
            self._start = (time, seen, expected) if firm else None
            self._wrong = 0
            return None
        began, seen_then, expected_then = self._start
        enough = max(self.least, _CLEAR * self._noise * math.sqrt(share / (2 - share)))
        if time - began < _STRETCH or abs(expected - expected_then) < enough:
            return None
        self._start = (time, seen, expected)
        ratio = complex((seen - seen_then) / (expected - expected_then))
        healthy = _SLOWEST < abs(ratio) < _FASTEST and abs(cmath.phase(ratio)) < _WIDEST_ANGLE
        self._wrong = 0 if healthy else self._wrong + 1
        return ratio if self._wrong >= _STRETCHES else None


class Monitor:
    """It leans on no estimate, since a filter would explain a fault away as a change of the drive."""

    def __init__(
        self,
        drive: Drive,
        inputs: list[tuple[float, float]],
        room: float,
        place: complex,
        heading: float,
        seen: Reckoning,
    ) -> None:
        self.fault: str | None = None
        self.jumped = False
        self._drive, self._seen, self._outliers = drive, seen, 0
        top = top_of(drive.speed, inputs[0])
        # A robot that shows its drive within its room moves firmly at a room a second.
        self._firm_speed = _firm(drive.speed, min(top, room / _FIRM))
        self._firm_turn = _firm(drive.turn, top_of(drive.turn, inputs[1]))
        self._place = _Comparison(place, drive.position_noise, min(room / 3, top * _STRETCH / 2))
        self._heading = _Comparison(heading, drive.heading_noise, _SMALL_TURN)
        self._pose, self._turned = [place.real, place.imag, heading], heading
        self._time, self._changed = seen.time, [seen.time] * 3
        self._briskest = (0.0, 0.0)  # the speed and the turn rate of late
        self._leeway = [0.0, 0.0]
        self._since = (seen.distance, seen.heading)  # at the last sample that was believed

    def believes(self, read: Pose, seen: Reckoning, driven: bool) -> bool:
        """Take a pose as it was read, and say whether to use it. Unless `driven`, only a jump is a fault."""
        place, heading = read.at_axle(self._drive.lever).place, read.heading
        last, self._seen = self._seen, seen
        turned = seen.heading - last.heading
        course = self._turned + last.heading - self._since[1] + turned / 2
        self._place.expected += cmath.rect(seen.distance - last.distance, course)
        self._heading.expected += turned
        speed, fading = abs(seen.speed) + abs(seen.speed_doubt), math.exp((last.time - seen.time) / _MEMORY)
        turn_rate = abs(self._drive.turn_rate(speed, abs(seen.turn) + abs(seen.turn_doubt)))
        self._briskest = (max(speed, fading * self._briskest[0]), max(turn_rate, fading * self._briskest[1]))
        unwrapped = self._turned + wrapped(heading - self._turned)
        if jump := self._jump(place, unwrapped, seen):
            self._outliers += 1
            if self._outliers >= _OUTLIERS:
                self.jumped, self.fault = True, self.fault or jump
            return False
        dt, self._time, self._outliers = seen.time - self._time, seen.time, 0
        self._since, self._turned = (seen.distance, seen.heading), unwrapped
        pose = [read.place.real, read.place.imag, heading]
        self._changed = [
            t if a == b else seen.time for t, a, b in zip(self._changed, pose, self._pose, strict=True)
        ]
        self._pose = pose
        rolling = driven and _sure(seen.speed, seen.speed_doubt, self._firm_speed)
        turning = driven and _sure(seen.turn, seen.turn_doubt, self._firm_turn)
        moved = self._place.judge(seen.time, dt, place, rolling)
        turn = self._heading.judge(
            seen.time, dt, unwrapped, turning and (rolling or self._drive.wheelbase is None)
        )
        if self.fault is None and (moved is not None or turn is not None):
            self.fault = self._diagnosis(_moves(moved) if moved is not None else _turns(turn or 0j))
        return True

    def _jump(self, place: complex, heading: float, seen: Reckoning) -> str | None:
        """More than a drive that has stalled or turned round would make of it."""
        if not self._outliers:  # a jump is sudden, so the samples that confirm it get no more leeway
            recent = _SMOOTHING + min(seen.time - self._time, _STRETCH)
            ways = (seen.distance - self._since[0], seen.heading - self._since[1])
            self._leeway = [
                2 * rate * recent + abs(way) / 2 for rate, way in zip(self._briskest, ways, strict=True)
            ]
        if (step := self._place.step(place)) > self._place.least + self._leeway[0]:
            return f"the sensor jumped: the position moved by {step:.3g} at once, which the drive cannot do"
        if (step := self._heading.step(heading)) > self._heading.least + self._leeway[1]:
            return (
                f"the sensor jumped: the heading moved by {step:.3g} rad at once, which the drive cannot do"
            )
        return None

    def _diagnosis(self, symptom: str) -> str:
        """A sensor with noise that repeats itself is frozen. Without noise there is no telling that from a stall."""
        stuck = [f"y{k + 1}" for k in range(3) if self._time - self._changed[k] >= _STRETCH]
        if stuck and self._drive.restless:
            return f"the sensor is frozen: {' and '.join(stuck)} did not change while the vehicle was driven"
        if stuck and symptom.startswith(_STALLED):
            return f"{symptom}. A frozen sensor would look the same, since this one has no noise"
        return symptom


def _firm(channel: Channel, top: float) -> float:
    return max(_FIRM * top, abs(channel.steady(channel.least)))


def _sure(response: float, doubt: float, firm: float) -> bool:
    return abs(response) >= firm and abs(doubt) < _SURE * abs(response)


def _moves(ratio: complex) -> str:
    if abs(ratio) <= _HARDLY:
        return f"{_STALLED}: it is driven, and its position hardly changes"
    if abs(cmath.phase(-ratio)) < _WIDEST_ANGLE:
        return "it moves against its input: the sensor or the drive is reversed, or it is being pushed"
    if abs(cmath.phase(ratio)) < _WIDEST_ANGLE:
        return f"it moves {abs(ratio):.2g} times as fast as it is told to: the drive or the sensor's scale has changed"
    return (
        f"it moves at {abs(math.degrees(cmath.phase(ratio))):.0f} degrees to its heading: "
        "a signal of the sensor is reversed or frozen, or it slides"
    )


def _turns(ratio: complex) -> str:
    if abs(ratio) <= _SLOWEST:
        return f"{_STALLED}: it is steered, and its heading hardly changes"
    if ratio.real < 0:
        return "it turns against its input: the heading's sensor or the drive is reversed, or one wheel has stalled"
    return f"it turns {abs(ratio):.2g} times as fast as it is told to: the drive or the sensor's scale has changed"
