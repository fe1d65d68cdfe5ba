"""Kinematic tracking laws: from the target's motion, as the vehicle sees it, to a speed and a turn.

Both aim the vehicle along the target's velocity plus a correction, forwards or backwards. For small errors
that is Kanayama's law, and unlike his it also reaches a target that stands still.
"""

import math
from typing import NamedTuple

from coopreg.agents.core.vehicle.drive import clip, curvature
from coopreg.agents.core.vehicle.servo import Servo

ALONG, ACROSS = 0.6, 0.35  # the bandwidths of the position's loops, as shares of the heading's
_CRUISE = 0.7  # the share of the top speed or turn rate that a correction may add
_WAKE = 2.5  # a parked vehicle sets off again this many times its `near` from the target
_CLEAR_TURN = 0.6  # of full lock: a car makes room until this will do
_MISS = 1.5  # of its `near`: a car that would pass the target further off makes room
_LOOSE = 0.1  # the share of full lock, and of the way, that a car may drive with its wheels still turning
_IN_LANE = math.cos(math.radians(50))  # a car whose heading is further from the path's has to get back first


class View(NamedTuple):
    """The target from the vehicle: real parts are ahead, and imaginary ones to the left."""

    error: complex
    velocity: complex
    acceleration: complex


def closing(distance: float, bandwidth: float, servo: Servo) -> float:
    """The speed at which to close a distance, so that half of the servo's acceleration stops there."""
    size = abs(distance)
    speed = min(bandwidth * size, math.sqrt(servo.acceleration * size), _CRUISE * servo.top)
    return math.copysign(speed, distance)


def _beyond(value: float, band: float) -> float:
    return value - clip(value, band)


class Law:
    """`near` is as close as it tries to get to a target at rest."""

    aside = 1.0  # it parks this many times as far to the side

    def __init__(self, speed: Servo, turn: Servo, bandwidth: float, near: float) -> None:
        self._speed, self._turn, self._bandwidth, self._near = speed, turn, bandwidth, near
        self._creep = ACROSS * bandwidth * near  # a speed that is as good as none
        self._parked = False

    def parks(self, view: View) -> bool:
        """Whether to stand still. The gap between stopping and setting off is wider than the noise."""
        moving = abs(view.velocity) + abs(view.acceleration) / self._bandwidth
        within = self._near * (_WAKE if self._parked else 1)
        distance = math.hypot(view.error.real, view.error.imag / self.aside)
        self._parked = moving < self._creep / 2 and distance < within
        return self._parked

    def steer(self, view: View, speed: float, turn: float) -> tuple[float, float]:
        """The wanted speed, and the wanted turn rate or curvature, given the present ones."""
        raise NotImplementedError


class DifferentialLaw(Law):
    """It turns on the spot first if it faces away."""

    def steer(self, view: View, speed: float, turn: float) -> tuple[float, float]:
        error, velocity, bandwidth, creep = view.error, view.velocity, self._bandwidth, self._creep
        # A standing robot would swing right round for a hair's breadth to its side.
        standing = creep / (creep + abs(velocity))
        felt = error - 1j * standing * clip(error.imag, self._near / 2)
        pull = closing(abs(felt), ACROSS * bandwidth, self._speed) / abs(felt) if felt else 0.0
        aim = velocity + pull * felt
        if (
            view.acceleration * velocity.conjugate()
        ).real >= 0:  # it turns early to where the target sets off
            aim += standing * view.acceleration / (ACROSS * bandwidth)
        gear = -1 if aim.real < 0 and self._may_reverse(view) else 1
        angle = math.atan2(gear * aim.imag, gear * aim.real + creep / 2)
        aims_rate = view.acceleration + pull * (velocity - speed)
        swing = (aim.conjugate() * aims_rate).imag / (abs(aim) ** 2 + 4 * creep**2)
        facing = max(math.cos(angle), 0.0) ** 2
        along = closing(abs(error), ALONG * bandwidth, self._speed) * error.real / (abs(error) or 1)
        return velocity.real + facing * along, swing + closing(angle, bandwidth, self._turn)

    def _may_reverse(self, view: View) -> bool:
        """Not for a way that takes longer than turning round, nor for a target that it could not keep up with."""
        backward = _CRUISE * self._speed.backward
        half_turn = math.pi / (_CRUISE * self._turn.top)
        slower = self._speed.backward < self._speed.forward and abs(view.velocity) > backward
        return abs(view.error) < backward * half_turn and not slower


class CarLaw(Law):
    """It follows the path if it is on it, and otherwise drives an arc to the target, after making room for one."""

    aside = 2.0  # since a step to the side costs a long manoeuvre

    def __init__(self, speed: Servo, turn: Servo, bandwidth: float, near: float, wheelbase: float) -> None:
        super().__init__(speed, turn, bandwidth, near)
        self._wheelbase = wheelbase
        self._sharpest = curvature(min(turn.backward, turn.forward), wheelbase)
        self._bending = turn.acceleration / wheelbase  # the quickest change of the curvature
        self._making_room = 0  # the gear in which it does

    def steer(self, view: View, speed: float, turn: float) -> tuple[float, float]:
        error, velocity = view.error, view.velocity
        # The distance within which it turns to a new heading.
        reach = max(abs(speed) / self._bandwidth, self._wheelbase / 2)
        if abs(velocity) > self._creep / 2 and abs(velocity.real) > _IN_LANE * abs(velocity):
            way = velocity / abs(velocity)
            off = error / way
            too_fast = velocity.real < -self._speed.backward > -self._speed.forward
            # It must not take longer to get back into its lane than a manoeuvre would.
            lane = min(1 / self._sharpest, self._wheelbase / 4 + abs(velocity) / (ACROSS * self._bandwidth))
            if abs(off.imag) < lane and not too_fast:
                self._making_room = 0
                return self._follow(view, way, speed, reach)
        return self._manoeuvre(view, turn, reach)

    def _follow(self, view: View, way: complex, speed: float, reach: float) -> tuple[float, float]:
        off, pace = view.error / way, abs(view.velocity)
        gear = math.copysign(1, way.real)
        along = pace + closing(off.real, ALONG * self._bandwidth, self._speed)
        bend = (view.acceleration / way).imag * pace**2 / (pace**4 + self._creep**4)
        # The angle to the path from which half of full lock still merges into it.
        merge = min(abs(off.imag) * ACROSS / reach, math.sqrt(self._sharpest * abs(off.imag)))
        direction = math.copysign(1, along)
        angle = math.atan(way.imag / way.real) + direction * math.copysign(merge, off.imag)
        # No sharper than the wheels can be turned back from in time.
        correction = clip(angle / reach, math.sqrt(self._bending * abs(angle) / max(abs(speed), self._creep)))
        return gear * along, clip(gear * (bend + direction * correction), self._sharpest)

    def _manoeuvre(self, view: View, turn: float, reach: float) -> tuple[float, float]:
        goal, sharpest = view.error + view.velocity / (ACROSS * self._bandwidth), self._sharpest
        distance = max(abs(goal), self._near)
        aside = _beyond(goal.imag, self._near / 2)
        arc = 2 * aside / distance**2
        # Backwards only if that is shorter than turning round, and quick enough.
        turning_round = math.pi / sharpest * self._speed.backward / self._speed.forward
        gear = -1 if goal.real < 0 and distance < turning_round else 1
        missed_by = 1 / sharpest - math.hypot(goal.real, abs(goal.imag) - 1 / sharpest)  # at full lock
        if missed_by > _MISS * self._near:
            self._making_room = self._making_room or -gear
        elif abs(arc) < _CLEAR_TURN * sharpest:
            self._making_room = 0
        if self._making_room:
            gear, bend = self._making_room, -math.copysign(sharpest, arc)
            distance = math.sqrt(abs(aside) / sharpest) / 2
        elif gear * goal.real < 0:
            bend = math.copysign(sharpest, goal.imag)
        else:
            bend = clip(arc * max(1, ACROSS * distance / reach), sharpest)
        # It waits for its wheels to turn, since on a short way there is no mending a wrong start.
        seconds = max(abs(bend - turn) - _LOOSE * sharpest, 0) / self._bending
        pace = closing(distance, ALONG * self._bandwidth, self._speed)
        return gear * pace / (1 + pace * seconds / (_LOOSE * distance + self._near)), bend
