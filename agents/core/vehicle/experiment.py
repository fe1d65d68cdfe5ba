"""The two ways in which a vehicle gathers data on its drive: from rest within its room, and while it tracks."""

import cmath
import math
from statistics import fmean, stdev

import numpy as np

from coopreg.agents.core.jobs import DriveJob
from coopreg.agents.core.vehicle.drive import Drive, input_ranges, room_of, top_of, wheelbase_of, wrapped
from coopreg.agents.core.vehicle.pose import Pose
from coopreg.agents.core.vehicle.shuttle import Shuttle
from coopreg.agents.settings.options import FollowerConfig

_REST, _FEWEST_AT_REST = 0.6, 12  # the seconds, and the samples, in which the noise is measured
_DRIVES, _TURNS = 7, 5  # pulses of a round, after the first that is answered
# A car's steering behind the middle and ahead of it, for two pulses each, so that it drives back the way it came.
# An arc shows the gain and an S the lag. Each S leaves it turned a little, which the next one undoes.
_STEERING = ((1.0, 1.0), (1.0, -1.0), (-0.5, -0.5), (-1.0, 1.0))
_ROUNDS = 4  # the most that are made if the fit asks for more data
_SWING = 0.8  # rad: the heading's room, for turns on the spot
_AMPLITUDE = 0.8  # of the input's limit, since a drive may saturate before that
_TO_A_LIMIT = 0.5  # the share of the way to limits.output that counts as room
_ROOM_IN_SIGMAS = 5.0  # of the noise: the least in which anything can be seen
_SMOOTHING = 0.1  # seconds over which the pose is averaged, to tell whether it is within its room
_OUTLIERS, _CROSSING = (
    2,
    0.15,
)  # so many samples in a row are passed over; seconds in which no room is crossed
_DITHER_SECONDS = 12.0
_DITHER_PERIODS = (1.6, 1.1)  # seconds, for the speed and the turn: they never fall into step
_DITHER_SHARE = 0.3  # of each channel's range, at the most
_WIRING = "Check that the plant takes (speed, {}) and gives (x, y, heading), with the heading in radians"


class _Record:
    """Poses, and the inputs that followed each. The vehicle goes no further than `reach` in a moment."""

    def __init__(self, config: FollowerConfig, reach: float) -> None:
        self.config, self._reach, self._outliers = config, reach, 0
        self.poses: list[Pose] = []
        self._inputs: list[list[float]] = []

    def add(self, now: float, pose: Pose, applied: list[float]) -> None:
        self._outliers = self._outliers + 1 if self.is_outlier(pose) else 0
        if not self._outliers:
            self.poses.append(pose)
        self._inputs.append([now, *applied])

    def is_outlier(self, pose: Pose) -> bool:
        """Further from the last pose than any pulse could take it, unless it stays there."""
        if not self.poses or self._outliers >= _OUTLIERS:
            return False
        last = self.poses[-1]
        share = max(1 / 2, (pose.time - last.time) / _CROSSING)
        turned = abs(wrapped(pose.heading - last.heading))
        return abs(pose.place - last.place) > share * self._reach or turned > share * _SWING

    def job(self, restless: bool, running: Drive | None, may_go_on: bool) -> DriveJob:
        poses = [[p.time, p.place.real, p.place.imag, p.heading] for p in self.poses if not p.held]
        return DriveJob(self.config, np.array(poses), np.array(self._inputs), restless, running, may_go_on)


class ExperimentAtRest:
    """It stands, drives back and forth, and turns on the spot. A car steers while it drives instead.

    `middle` is that of an attempt that was interrupted, so that the room does not wander.
    """

    def __init__(self, config: FollowerConfig, middle: complex | None) -> None:
        self.failure: str | None = None
        self.middle, self.record = middle, _Record(config, room_of(config))
        self._config, self._car = config, wheelbase_of(config) is not None
        given = config.experiment.amplitude
        self._ceilings = [_AMPLITUDE * min(-low, high) for low, high in input_ranges(config)]
        if given is not None:
            self._ceilings = [abs(a) for a in (given if isinstance(given, list) else [given] * 2)]
        self._shuttles: list[Shuttle] = []
        self._round, self._room, self._noise = 1, room_of(config), (0.0, 0.0)
        self._restless, self._inputs = False, [0.0, 0.0]
        self._time = self._heading = self._turned = 0.0
        self._place = 0j  # smoothed, like `_turned`

    @property
    def over(self) -> bool:
        return bool(self._shuttles) and all(shuttle.over for shuttle in self._shuttles)

    @property
    def progress(self) -> str:
        if not self._shuttles:
            return "measuring the sensor's noise"
        doing = "turning on the spot" if self._shuttles[0].over else "driving back and forth"
        return "fitting the drive" if self.over else f"{doing}, round {self._round}"

    def job(self) -> DriveJob:
        return self.record.job(self._restless, None, self._round < _ROUNDS)

    def go_on(self) -> None:
        self._round += 1
        for shuttle, legs in zip(self._shuttles, (_DRIVES, _TURNS), strict=False):
            shuttle.extend(legs)

    def step(self, pose: Pose) -> list[float]:
        """The inputs for this sample."""
        if self.record.is_outlier(pose):
            return self._inputs
        self._inputs = self._step(pose)
        return self._inputs

    def _step(self, pose: Pose) -> list[float]:
        if not self._shuttles:
            rested = [p for p in self.record.poses if not p.held]
            if len(rested) >= _FEWEST_AT_REST and pose.time - rested[0].time >= _REST:
                self._begin(rested)
            return [0.0, 0.0]
        assert self.middle is not None
        share, self._time = -math.expm1((self._time - pose.time) / _SMOOTHING), pose.time
        turned = self._turned + wrapped(pose.heading - self._heading - self._turned)
        self._turned += share * (turned - self._turned)
        self._place += share * (pose.place - self.middle - self._place)
        along = ((pose.place - self.middle) * cmath.rect(1, -self._heading - self._turned)).real
        self.failure = self.failure or self._trouble()
        drive = self._shuttles[0]
        if self.failure or self.over:
            return [0.0, 0.0]
        if drive.over:
            return [0.0, self._shuttles[1].step(pose.time, turned)]
        speed = drive.step(pose.time, along)
        if not self._car:
            return [speed, 0.0]
        behind, ahead = _STEERING[drive.ended // 2 % len(_STEERING)]
        return [speed, (ahead if self._along_smoothly() > 0 else behind) * self._ceilings[1]]

    def _along_smoothly(self) -> float:
        """With the middle a little behind the start, so that noise does not shake the wheels of a car that stands."""
        along = (self._place * cmath.rect(1, -self._heading - self._turned)).real
        return along + _ROOM_IN_SIGMAS * self._noise[0] / 2

    def _begin(self, rested: list[Pose]) -> None:
        config, first = self._config, rested[0]
        x, y = [p.place.real for p in rested], [p.place.imag for p in rested]
        headings = [wrapped(p.heading - first.heading) for p in rested]
        self._restless = all(len(set(values)) == len(values) for values in (x, y, headings))
        self._noise = (math.hypot(stdev(x), stdev(y)) / math.sqrt(2), stdev(headings))
        self._heading, self._time, place = (
            first.heading + fmean(headings),
            rested[-1].time,
            complex(fmean(x), fmean(y)),
        )
        if self.middle is None or abs(place - self.middle) > self._room:
            self.middle = place
        self._place = place - self.middle
        for at, (low, high) in zip(
            (self.middle.real, self.middle.imag), config.limits.output or [], strict=False
        ):
            self._room = min(self._room, _TO_A_LIMIT * min(at - low, high - at))
        if self._room <= _ROOM_IN_SIGMAS * self._noise[0]:
            self.failure = (
                f"its position wanders by {self._noise[0]:.2g} while it is not driven, which hides any motion within "
                f"its room of {self._room:.2g}. Let it stand still, and give it a room of "
                f"{2 * _ROOM_IN_SIGMAS * self._noise[0]:.2g} or more, in experiment.room and limits.output."
            )
        if _ROOM_IN_SIGMAS * self._noise[1] >= _SWING:
            self.failure = (
                f"its heading wanders by {self._noise[1]:.2g} rad while it is not driven. If the heading is in "
                "degrees, add wrap.y3 = 360."
            )
        slew, interval = config.limits.slew or [math.inf] * 2, _interval(self.record.poses)
        channels = [(self._room, _DRIVES), (_SWING, _TURNS)][: 1 if self._car else 2]
        self._shuttles = [
            Shuttle(room, self._ceilings[k], self._noise[k], slew[k], interval, legs)
            for k, (room, legs) in enumerate(channels)
        ]

    def _trouble(self) -> str | None:
        wiring = _WIRING.format("steering angle" if self._car else "turn rate")
        driving = not self._shuttles[0].over
        if abs(self._place) > self._room:
            if not driving:
                return (
                    f"it left its room while it was to turn on the spot. {wiring}, at the middle of the axle."
                )
            return f"it left its room of {self._room:.3g}. {wiring}, or give a larger experiment.room."
        if driving and not self._car and abs(self._turned) > math.pi / 2:
            return f"the first input turns it, and should drive it straight. {wiring}."
        for shuttle, (verb, which) in zip(self._shuttles, (("move", 0), ("turn", 1)), strict=False):
            if shuttle.unanswered:
                return (
                    f"it did not {verb} for an input u{which + 1} of {self._ceilings[which]:.3g}, so it is blocked or "
                    f"stalled, or its sensor is frozen. {wiring}, and that its motors are on."
                )
        return None


class ExperimentUnderWay:
    """Square waves on top of the tracking law's speed and turn."""

    failure = None

    def __init__(self, config: FollowerConfig, drive: Drive) -> None:
        speeds, turns = input_ranges(config)
        reach = max(room_of(config), _CROSSING * top_of(drive.speed, speeds))
        self.record, self._drive, self._seconds = _Record(config, reach), drive, 0.0
        # Half a period at this speed covers half of the room.
        self._sizes = (
            min(_DITHER_SHARE * top_of(drive.speed, speeds), room_of(config) / _DITHER_PERIODS[0]),
            _DITHER_SHARE * top_of(drive.turn, turns),
        )

    @property
    def over(self) -> bool:
        return self._seconds >= _DITHER_SECONDS

    @property
    def progress(self) -> str:
        return f"relearning: {min(self._seconds, _DITHER_SECONDS):.0f} of {_DITHER_SECONDS:.0f} s"

    def job(self) -> DriveJob:
        return self.record.job(self._drive.restless, self._drive, False)

    def dither(self, pose: Pose) -> tuple[float, float] | None:
        poses = self.record.poses
        self._seconds = pose.time - poses[0].time if poses else 0.0
        if self.over:
            return None
        speed, turn = (
            math.copysign(size, math.cos(math.tau * self._seconds / period))
            for size, period in zip(self._sizes, _DITHER_PERIODS, strict=True)
        )
        return speed, turn


def _interval(poses: list[Pose]) -> float:
    return (poses[-1].time - poses[0].time) / (len(poses) - 1)
