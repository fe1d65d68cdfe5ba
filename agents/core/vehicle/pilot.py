"""Drives a vehicle whose drive is known: estimate, predict past the delay, steer, and watch."""

import cmath
import math

from coopreg.agents.core.vehicle.drive import Drive, curvature, input_ranges, room_of
from coopreg.agents.core.vehicle.monitor import Monitor
from coopreg.agents.core.vehicle.odometry import Odometry
from coopreg.agents.core.vehicle.pose import Pose
from coopreg.agents.core.vehicle.pose_filter import PoseFilter
from coopreg.agents.core.vehicle.servo import Servo, response_time
from coopreg.agents.core.vehicle.tracking import CarLaw, DifferentialLaw, Law, View
from coopreg.agents.settings.options import FollowerConfig

# How near to a target at rest it parks: a share of the sensor's noise, so that the filtered pose stays put,
# and at least a share of its room or of a car's wheelbase, unless that is more than a share of the tolerance.
_OF_NOISE, _OF_ROOM, _OF_WHEELBASE, _OF_TOLERANCE = 0.7, 0.01, 0.04, 0.125
_INTERVAL_SAMPLES = 10  # over which the time between samples is averaged


class Pilot:
    """`observe` each sample, whether it drives or not, and then `steer` if it does."""

    def __init__(self, config: FollowerConfig, drive: Drive, pose: Pose, now: float) -> None:
        self._config, self._drive = config, drive
        self._inputs, self._room = input_ranges(config), room_of(config)
        slew = config.limits.slew or [math.inf] * 2
        self._speed = Servo(drive.speed, self._inputs[0], slew[0])
        self._turn = Servo(drive.turn, self._inputs[1], slew[1])
        near = _parking_distance(config, drive)
        if drive.wheelbase is None:
            self._law: Law = DifferentialLaw(self._speed, self._turn, drive.bandwidth, near)
            sharpest = self._turn.top / self._speed.top
        else:
            self._law = CarLaw(self._speed, self._turn, drive.bandwidth, near, drive.wheelbase)
            sharpest = curvature(self._turn.top, drive.wheelbase)
        self.odometry = Odometry(drive, now)
        self._seen = self.odometry.seen_at(pose.time)
        self._filter = PoseFilter(drive, self._room, self._speed.top, sharpest, pose.place, pose.heading)
        self._watches, self._interval, self._steered = config.limits.monitor, config.period, math.nan
        self._watch_from(pose)

    @property
    def fault(self) -> str | None:
        return self._monitor.fault if self._watches else None

    def with_drive(self, drive: Drive, pose: Pose) -> "Pilot":
        """One that takes over, at the speed that this one has."""
        model, estimate = self.odometry.newest, self._filter
        other = Pilot(
            self._config, drive, Pose(pose.time, estimate.place, estimate.heading, False), model.time
        )
        other.odometry.assume(
            model.speed * estimate.speed_factor(model.speed), model.turn * estimate.turn_factor
        )
        other.find_itself(Pose(pose.time, estimate.place, estimate.heading, False))
        return other

    def observe(self, pose: Pose, driven: bool) -> None:
        """The odometry must have been advanced."""
        read, pose = pose, pose.at_axle(self._drive.lever)
        before, self._seen = self._seen, self.odometry.seen_at(pose.time)
        self._filter.predict(before, self._seen)
        if pose.held:
            return
        if self._monitor.believes(read, self._seen, driven):
            self._filter.correct(pose.place, pose.heading)
        elif self._monitor.jumped and not self._watches:
            self.find_itself(pose)

    def find_itself(self, pose: Pose) -> None:
        """Start afresh from this pose, wherever it was before."""
        self._seen = self.odometry.seen_at(pose.time)
        self._filter.restart(pose.place, pose.heading)
        self._watch_from(pose)

    def stopping_place(self) -> complex:
        """Where it comes to rest if it brakes now."""
        place, course = self._filter.ahead(self._seen, self.odometry.newest)
        speed = self.odometry.newest.speed
        speed *= self._filter.speed_factor(speed)
        seconds = abs(speed) / self._speed.acceleration / 2 + response_time(self._drive.speed, self._interval)
        return place + cmath.rect(speed * seconds, course)

    def steer(self, motion: list[list[float]], dither: tuple[float, float] | None = None) -> list[float]:
        """The inputs for the target's `motion` at the last sample. `dither` is added to the speed and the turn."""
        drive, estimate, model = self._drive, self._filter, self.odometry.newest
        if (interval := model.time - self._steered) < _INTERVAL_SAMPLES * self._interval:
            self._interval += (interval - self._interval) / _INTERVAL_SAMPLES
        self._steered, interval = model.time, self._interval
        place, course = estimate.ahead(self._seen, model)
        target, velocity, acceleration = (complex(*row) for row in motion)
        ahead = model.time - self._seen.time
        target += ahead * (velocity + ahead * acceleration / 2)
        velocity += acceleration * ahead
        to_own = cmath.rect(1, -course)
        view = View((target - place) * to_own, velocity * to_own, acceleration * to_own)
        speed = turn = 0.0
        if dither is not None or not self._law.parks(view):
            speed, turn = self._responses(view)
            speed += view.acceleration.real * (response_time(drive.speed, interval) + interval / 2)
        if dither is not None:
            speed, turn = speed + dither[0], turn + dither[1]
        return [
            self._speed.input(speed, model.speed, view.acceleration.real, interval),
            self._turn.input(turn, model.turn, 0.0, interval),
        ]

    def _responses(self, view: View) -> tuple[float, float]:
        """What the law wants, in the model's terms: less the drift that the filter has found."""
        estimate, model, wheelbase = self._filter, self.odometry.newest, self._drive.wheelbase
        on_speed, on_turn, trim = estimate.speed_factor(model.speed), estimate.turn_factor, estimate.trim
        if wheelbase is None:
            speed, turn = self._law.steer(view, on_speed * model.speed, on_turn * model.turn)
            return speed / on_speed, (turn - trim * on_speed * model.speed) / on_turn
        bend = on_turn * curvature(model.turn, wheelbase) + trim
        speed, bend = self._law.steer(view, on_speed * model.speed, bend)
        return speed / on_speed, math.atan(wheelbase * (bend - trim) / on_turn)

    def _watch_from(self, pose: Pose) -> None:
        self._monitor = Monitor(self._drive, self._inputs, self._room, pose.place, pose.heading, self._seen)


def _parking_distance(config: FollowerConfig, drive: Drive) -> float:
    fine = _OF_ROOM * room_of(config) if drive.wheelbase is None else _OF_WHEELBASE * drive.wheelbase
    if (tolerance := config.tolerance) is not None:
        fine = min(fine, _OF_TOLERANCE * (min(tolerance) if isinstance(tolerance, list) else tolerance))
    return max(_OF_NOISE * drive.position_noise, fine)
