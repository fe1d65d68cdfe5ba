"""The `ReferenceSource` of kind = "live". It is not compiled, and so cannot inherit from that.

It makes each piece of the path a moment before its time, just long enough for it to reach every follower. No
piece says what comes after it, so a follower that hears no more brakes to rest.
"""

import math

import numpy as np

from coopreg.agents.core.joints import Course
from coopreg.agents.core.live.goal import QUICKEST, GoalFilter
from coopreg.agents.core.live.smoother import RAMP, Smoother
from coopreg.agents.core.steering.braking import stop
from coopreg.agents.core.steering.curve import Curve, Pace, PathModel
from coopreg.agents.core.steering.plan import BRIEF_PIECES
from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.settings.live_setup import LiveSetup
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES, in_force
from coopreg.design.arrays import Array

_SHORTEST_PIECE = 0.02  # seconds, so that a fast loop does not fill its messages with pieces
_TRAVELLING = 0.05  # of the speed limit: slower motion has no direction for the formation to turn to
_SIGMAS = 5.0  # of the velocity's noise, likewise
_HITCH = 20.0  # times the samples' noise: the way over which a direction of travel is averaged
_TURNING = 6.0  # rad/s: the bandwidth with which the heading follows the direction of travel


def live_pace(setup: LiveSetup) -> Pace:
    return Pace(setup.acceleration, setup.acceleration / RAMP)


class LiveReference:
    """`start` has the heading last, if there is one. Without it, nothing is known before the source's first reading."""

    def __init__(self, setup: LiveSetup, model: PathModel, start: list[float] | None, period: float) -> None:
        self.box = setup.box
        self._setup, self._model, self._period = setup, model, period
        self._axes = model.axes - (setup.reach is not None)
        self._step = period * max(
            math.ceil(_SHORTEST_PIECE / period - 1e-9), setup.lead / (BRIEF_PIECES - 1) // period
        )
        self._pace = live_pace(setup)
        self._goal = GoalFilter(setup.speed, setup.acceleration, setup.timeout)
        self._lever = max(
            setup.reach or 0.0, setup.speed / _TURNING
        )  # the heading's limits are those of a point so far out
        self._bearing = GoalFilter(
            _TURNING, setup.acceleration / self._lever, setup.timeout
        )  # of a lead robot
        self._read_heading = 0.0  # unwrapped
        self._joystick: tuple[float, Array] | None = None  # a velocity, and when it was given
        self._start = start
        self._path: Smoother | None = None
        self._heading: Smoother | None = None
        self._direction = 0.0  # that the heading is turning to
        self._moves: list[Move] = []
        self._until = math.inf  # the end of the last piece; infinite while it rests
        self._clock: PlanClock | None = None

    @property
    def stopping_place(self) -> list[float] | None:
        """Where it would come to rest if it braked now."""
        parts = [part.stopping_place.tolist() for part in (self._path, self._heading) if part is not None]
        return [value for part in parts for value in part] or None

    def goal(self, t: float) -> list[float]:
        """What it is chasing: NaN if that is no place."""
        known = self._joystick is None and self._goal.known
        return (
            self._goal.at(t, self._setup.source is not None)[0].tolist() if known else [math.nan] * self._axes
        )

    def steer(self, t: float, to: list[float] | None, velocity: list[float] | None) -> None:
        """The operator's goal or velocity, given at `t`."""
        self._joystick = None if velocity is None else (t, np.array(velocity))
        if to is not None:
            self._goal.take(t, np.array(to))

    def measure(self, t: float, y: list[float]) -> None:
        """The source's reading, taken at `t`."""
        if not np.isfinite(reading := np.array(y[: self._axes + self._setup.pose])).all():
            return
        self._goal.measure(t, reading[: self._axes])
        if self._setup.pose:
            near = float(self._bearing.at(t)[0][0]) if self._bearing.known else self._read_heading
            self._read_heading = near + math.remainder(reading[-1] - near, math.tau)
            self._bearing.measure(t, np.array([self._read_heading]))

    def revise(self, t: float, clock: PlanClock) -> Course | None:
        if self._path is None and not self._begin(t):
            return None
        changed, self._clock = clock is not self._clock, clock
        if t > self._until:  # the leader has stalled, and its followers have begun to brake
            self._give_up(t)
            changed = True
        free = clock.running and not math.isinf(clock.began) and t >= clock.began - self._setup.lead
        due = t + self._setup.lead
        if math.isinf(self._until):
            changed |= (
                self._extend(t, max(due, self._moves[-1].at), free) if self._moves[-1].at <= due else False
            )
        while self._until < due + self._step * (1 - 1e-6):
            changed |= self._extend(t, self._until, free)
        if not changed:
            return None
        self._moves = in_force(self._moves, t)
        return Course(list(self._moves), self._pace, self._until)

    def at(self, t: float) -> list[float] | None:
        if not self._moves:
            return None
        move = in_force(self._moves, t)[0]
        return self._model.flow.advance(move.v, t - move.at)

    def _begin(self, t: float) -> bool:
        if (start := self._start) is None:
            if not self._goal.known:
                return False
            goal = self._goal.at(t)[0]
            goal = goal if self.box is None else np.clip(goal, *np.transpose(self.box))
            start = [*goal.tolist(), *[self._read_heading] * (self._model.axes - self._axes)]
        self._rest_at(start)
        self._moves = [self._model.rest(t, start)]
        return True

    def _rest_at(self, place: list[float]) -> None:
        setup, self._until = self._setup, math.inf
        self._path = Smoother(np.array(place[: self._axes]), setup.speed, setup.acceleration, self._step)
        if setup.reach is not None:
            self._direction = self._read_heading = place[-1]
            lever = self._lever
            self._heading = Smoother(
                np.array(place[-1:]), setup.speed / lever, setup.acceleration / lever, self._step
            )

    def _give_up(self, t: float) -> None:
        """Stop just as they do, so that the path goes on from where they are."""
        state = Curve(self._model, self._moves).at(self._until)
        self._moves += stop(self._model, self._until, state, self._pace, self._period)
        self._rest_at(self._model.state(self._moves[-1], t)[0].tolist())

    def _extend(self, t: float, at: float, free: bool) -> bool:
        """Add the piece that starts `at`. Returns whether that changes the course."""
        path, heading = self._path, self._heading
        assert path is not None
        if self.box is not None:
            path.box = np.transpose(self.box)
        wanted, bandwidth = self._wanted(t, path) if free else (0 * path.point, QUICKEST)
        pieces = [path.advance(wanted, bandwidth)]
        if heading is not None:
            pieces.append(heading.advance(*self._turn(t, heading) if free else (np.zeros(1), QUICKEST)))
        piece = np.hstack(pieces)
        resting = not piece[1:].any()
        if resting and math.isinf(self._until):
            return False
        self._moves.append(self._model.piece(at, np.pad(piece, ((0, DERIVATIVES - len(piece)), (0, 0)))))
        self._until = math.inf if resting else at + self._step
        return True

    def _wanted(self, t: float, path: Smoother) -> tuple[Array, float]:
        """The velocity to make for, and how briskly."""
        setup, goal, sourced = self._setup, self._goal, self._setup.source is not None
        if self._joystick is not None:
            given, velocity = self._joystick
            velocity = velocity * (t - given <= setup.timeout)
            self._note_direction(velocity)
            return velocity, QUICKEST
        if not goal.known or (sourced and goal.silent(t)):
            return 0 * path.point, QUICKEST
        position, velocity = goal.at(t, sourced)
        wanted = path.towards(position, velocity, goal.bandwidth)
        # Closing the last of a gap, as after the goal has stopped short, is no change of direction.
        far = math.dist(position, path.point) > setup.speed**2 / setup.acceleration
        self._note_direction(path.velocity if far else velocity)
        return wanted, goal.bandwidth

    def _note_direction(self, velocity: Array) -> None:
        speed, goal = math.hypot(*velocity[:2]), self._goal
        if self._heading is not None and speed > max(
            _TRAVELLING * self._setup.speed, _SIGMAS * goal.speed_noise
        ):
            way = speed * self._step
            turn = math.remainder(math.atan2(velocity[1], velocity[0]) - self._direction, math.tau)
            self._direction += turn * way / (way + _HITCH * goal.noise)
            now = float(self._heading.point[0])
            self._direction = now + math.remainder(self._direction - now, math.tau)

    def _turn(self, t: float, heading: Smoother) -> tuple[Array, float]:
        """As `_wanted`, for the heading: a lead robot's own, or else the direction of travel."""
        if not self._setup.pose:
            bandwidth = min(self._goal.bandwidth, _TURNING)
            return heading.towards(np.array([self._direction]), np.zeros(1), bandwidth), self._goal.bandwidth
        if not self._bearing.known or self._bearing.silent(t):
            return np.zeros(1), QUICKEST
        return heading.towards(*self._bearing.at(t, True), self._bearing.bandwidth), self._bearing.bandwidth
