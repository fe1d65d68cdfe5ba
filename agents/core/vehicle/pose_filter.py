"""An extended Kalman filter of the pose, and of how the drive has drifted from its model."""

import cmath
import math

import numpy as np

from coopreg.agents.core.vehicle.drive import Drive, wrapped
from coopreg.agents.core.vehicle.odometry import Reckoning

# Standard deviations at the start, which are also what each may drift by in _DRIFT_SECONDS of driving:
# of the two gains as a share, of the curvature that it has when told to go straight as a share of the
# sharpest that it is asked for, and of the angle from its heading to its motion in rad.
_GAIN_DOUBT, _TRIM_DOUBT, _SLIP_DOUBT = 0.1, 0.1, 0.03
_DRIFT_SECONDS = 3.0
_CREEP, _CREEP_DOUBT = (
    0.15,
    0.3,
)  # the share of the top speed below which it creeps, and the doubt of its gain there
_ODOMETRY_ERROR = 0.05  # the share of a second's motion by which the model may be off at random
_RESTING_MEMORY = 1.5  # seconds over which the pose of a vehicle at rest is averaged
_GAIN_RANGE, _MOST_SLIP = (0.4, 2.5), 0.35  # beyond these it is a fault, and not a drift
_FINEST = 1e-3  # rad, and rooms: a sensor without noise is still not believed exactly


class PoseFilter:
    """The state is x, y, the heading, a factor on each gain, the trim, the slip, and the speed's factor at a creep.

    The last takes up a dead band that was too small to be learned, which would otherwise pass for a lower gain.
    """

    def __init__(
        self, drive: Drive, room: float, top: float, sharpest: float, place: complex, heading: float
    ) -> None:
        """`top` is the top speed, and `sharpest` the curvature of a tight turn."""
        noise = [max(drive.position_noise, _FINEST * room)] * 2 + [max(drive.heading_noise, _FINEST)]
        self._R = np.diag(np.square(noise))
        self._drift = np.square([_GAIN_DOUBT, _GAIN_DOUBT, _TRIM_DOUBT * sharpest, _SLIP_DOUBT, _CREEP_DOUBT])
        self._room, self._sharpest, self._wheelbase = room, sharpest, drive.wheelbase
        self._creep = _CREEP * top
        self._at_speed = self._at_a_creep = self.turn_factor = 1.0
        self.trim = self.slip = 0.0
        self.restart(place, heading)

    def restart(self, place: complex, heading: float) -> None:
        """Believe this pose, and forget the earlier ones."""
        self.place, self.heading = place, heading
        self._P = np.diag([*self._R.diagonal(), *self._drift])

    def speed_factor(self, speed: float) -> float:
        """The true speed over this one of the model's."""
        return self._at_speed + self._creeping(speed) * (self._at_a_creep - self._at_speed)

    def ahead(self, before: Reckoning, after: Reckoning) -> tuple[complex, float]:
        """The place, and the direction of forward motion, after that much more of the model's motion."""
        course, factor = self.heading + self.slip, self.speed_factor((before.speed + after.speed) / 2)
        step = factor * (after.place - before.place) * cmath.rect(1, course - before.heading)
        turned = (after.heading - before.heading) * (1.0 if self._wheelbase is None else factor)
        veered = self.trim * factor * (after.distance - before.distance)
        return self.place + step, course + self.turn_factor * turned + veered

    def _creeping(self, speed: float) -> float:
        return 1 / (1 + (speed / self._creep) ** 4)

    def predict(self, before: Reckoning, after: Reckoning) -> None:
        if (dt := after.time - before.time) <= 0:
            return
        distance, turned = after.distance - before.distance, after.heading - before.heading
        place, course = self.ahead(before, after)
        step, swing = place - self.place, course - self.slip - self.heading
        self.place, self.heading = place, course - self.slip
        mean = (before.speed + after.speed) / 2
        factor, creeping, car = self.speed_factor(mean), self._creeping(mean), self._wheelbase is not None
        F = np.eye(8)
        F[0, 2] = F[0, 6] = -step.imag
        F[1, 2] = F[1, 6] = step.real
        F[:3, 7] = step.real / factor, step.imag / factor, swing / factor * car
        F[:3, 3] = (1 - creeping) * F[:3, 7]
        F[:3, 7] *= creeping
        F[2, 4], F[2, 5] = turned * (factor if car else 1.0), distance * factor
        P = F @ self._P @ F.T
        speed, turn_rate = abs(distance) / dt, abs(turned) / dt
        turn_doubt = after.turn_doubt * (1 if self._wheelbase is None else speed / self._wheelbase)
        astray = _ODOMETRY_ERROR * (speed + turn_rate * self._room) + abs(after.speed_doubt)
        askew = _ODOMETRY_ERROR * (turn_rate + speed * self._sharpest) + abs(turn_doubt)
        resting = self._R.diagonal() * (dt / _RESTING_MEMORY) ** 2
        pose = resting + np.array([astray * astray * dt] * 2 + [askew * askew * dt])
        # What is not seen does not grow doubtful without end.
        drift = np.maximum(self._drift - P.diagonal()[3:], 0) * min(dt / _DRIFT_SECONDS, 1)
        self._P = P + np.diag(np.concatenate([pose, drift]))

    def correct(self, place: complex, heading: float) -> None:
        P, miss = self._P, place - self.place
        K = np.linalg.solve(P[:3, :3] + self._R, P[:3]).T
        change = (K @ [miss.real, miss.imag, wrapped(heading - self.heading)]).tolist()
        P = P - K @ P[:3]
        self._P = (P + P.T) / 2
        self.place += complex(change[0], change[1])
        self.heading += change[2]
        self._at_speed = _within(self._at_speed + change[3], *_GAIN_RANGE)
        self._at_a_creep = _within(self._at_a_creep + change[7], _GAIN_RANGE[0] / 2, _GAIN_RANGE[1])
        self.turn_factor = _within(self.turn_factor + change[4], *_GAIN_RANGE)
        self.trim = _within(self.trim + change[5], -self._sharpest, self._sharpest)
        self.slip = _within(self.slip + change[6], -_MOST_SLIP, _MOST_SLIP)


def following_rate(speed: float, noise: float, period: float) -> float:
    """1/s: how quickly the filter follows the measurements of a coordinate that changes at this speed."""
    return _ODOMETRY_ERROR * speed / (noise * math.sqrt(period)) if noise else math.inf


def _within(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))
