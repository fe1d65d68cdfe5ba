"""The filter: a target that chases the planned one as a double integrator, within the speed limits."""

import math
from typing import Final

from coopreg.agents.core.avoidance.body import Body
from coopreg.agents.core.avoidance.pilot import Pilot
from coopreg.agents.core.avoidance.place import RUN_ON, Place, Sighting
from coopreg.agents.core.avoidance.speed_limits import Limit, nearest_allowed, reachable, worst_breach
from coopreg.agents.core.avoidance.surroundings import Surroundings
from coopreg.agents.core.avoidance.vectors import (
    ZERO,
    Vec,
    along,
    clipped,
    distance,
    dot,
    minus,
    norm,
    padded,
    scaled,
    unit,
)
from coopreg.agents.core.avoidance.wheels import Wheels
from coopreg.agents.core.joints import SetpointFilter
from coopreg.agents.core.lifecycle import Contact
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.core.state import State
from coopreg.agents.settings.avoid_options import AvoidSetup
from coopreg.agents.settings.options import LEADER, FollowerConfig

_REACTION: Final = 0.1  # seconds, or two samples if that is longer
_EASING: Final = 0.15  # seconds in which the velocity goes over to the wanted one
_LAG: Final = (
    0.25  # seconds by which a plant may trail a detour, and twice that the plan, before the target waits
)
_TAUT: Final = 0.8  # of the leash
_SAME: Final = 0.002  # of its size: this near to its plan, a follower is on it
_BERTH: Final = (
    0.6  # of its size: how far off its course it may get while it does not know that it is unheard
)
_SLUGGISH: Final = 0.4  # but this share of the acceleration is always left to it
_UNPLACED: Final = 0.2  # seconds between letters, while one of the two has no place yet
_STUCK: Final = 2.0  # seconds for which a body stands well behind its target, after which others go round it
_BLOCKED: Final = 4.0  # seconds without progress, after which its status says so
_LASTING: Final = 8.0  # and after which that is a warning
_CONDITIONS: Final = {int(state): state.label for state in State} | {
    int(State.REGULATING): "not moving",
    int(State.SAFE): "in its safe state",
}
_OWN_PLANT: Final = "its own plant, which does not follow its target"


class Avoidance(SetpointFilter):
    """In each tick: `take` the sightings, `observe`, perhaps `apply`, and then tell the others its `numbers`."""

    def __init__(self, config: FollowerConfig, setup: AvoidSetup, warnings: list[str]) -> None:
        self.reason = ""  # what holds it up
        self.staying = False  # it is cut off, and holds its place
        self._blocker = ""
        self._warnings = warnings
        self._warned: set[str] = set()
        self._axes: int = config.axes
        self._period: float = config.period
        self._speed: float = setup.speed
        self._acceleration: float = setup.acceleration
        self._own, self._body = Place(), Body()
        self._own.radius = config.radius or 0.0
        braking = self._speed * self._speed / (2 * self._acceleration)
        self._size = max(self._own.radius, (setup.spacing or 0.0) / 2) or braking
        self._around = Surroundings(setup, self._own, 4 * self._size + 2 * braking)
        self._pilot = Pilot(
            config.name, self._around, self._own, self._axes, self._size, self._speed, self._acceleration
        )
        room = config.experiment.room
        self._room = (
            math.hypot(*room[: self._axes])
            if isinstance(room, list)
            else (room or 0.0) * math.sqrt(self._axes)
        )
        self._wheels = None if config.vehicle is None else Wheels(config, self._speed)
        self._heard, self._missing = False, False
        self._doubt, self._agility = "", self._acceleration
        self._follows = self._running = self._hindered = False
        self._time = self._step = self._held = 0.0  # of the last sample; to the next; seconds on the leash
        self._rate = ZERO  # the acceleration until then

    def contact(self, contact: Contact) -> None:
        self._heard, self._missing, self._own.patience = contact.heard, contact.missing, contact.patience
        # The longer it may go on unheard, the more gently it must, or the others would leave it a wide berth.
        a, patience = self._acceleration, max(contact.patience, self._period)
        share = (math.sqrt(1 + 8 * _BERTH * self._size / (a * patience * patience)) - 1) / 2
        self._agility = a * min(max(share, _SLUGGISH), 1.0)

    def take(self, sighting: Sighting) -> None:
        self._around.take(sighting)

    def need(self, name: str) -> float:
        """See `Surroundings.need`."""
        if name == LEADER:
            return math.inf
        if name not in self._around.others or math.isnan(self._body.time):
            return _UNPLACED
        return self._around.need(name)

    def numbers(self) -> list[float]:
        """Its place, or nothing if it has never measured one."""
        own, error = self._own, self._body.error
        if math.isnan(self._body.time):
            return []
        own.body = along(own.centre, 1.0, error)
        if self._running and self._held >= _STUCK:  # the least ball round a body and a target that both stand
            return own.numbers(self._axes, along(own.centre, 0.5, error), norm(error) / 2 + self._size / 8)
        return own.numbers(self._axes, own.centre, own.margin)

    def observe(
        self, now: float, sample: Measurement | None, state: State, own: State, engaged: bool, quiet: float
    ) -> None:
        """`own` is the controller's state, and `quiet` the seconds without news of the leader."""
        body, place = self._body, self._own
        self._follows = own is State.REGULATING
        self._doubt = self._doubts(quiet)
        if sample is not None and sample.time != body.time:
            body.measure(sample.time, padded(sample.y, self._axes))
        if self._running and self._follows and engaged and sample is not None:
            place.margin = self._margin(now)
            return
        self.reset()
        if math.isnan(body.time):
            return
        body.recentre()
        blind = min(now - body.time, RUN_ON) * norm(body.velocity)
        learning = own < State.REGULATING and state < State.SAFE and self._room > 0
        if not (learning and State.EXCITING <= state <= State.DESIGNING):
            place.centre = place.goal = place.way = body.position
        place.agility = self._agility
        place.velocity = ZERO if learning else body.velocity
        place.margin = max(distance(body.measured, place.centre), self._room if learning else 0.0) + blind

    def reset(self) -> None:
        if self._running:
            self._running = self._own.yields = False
            self._pilot.rest()
            self.reason = ""

    def apply(self, now: float, setpoint: Setpoint, sample: Measurement, applied: list[float]) -> Setpoint:
        if not self._follows:  # an experiment does not follow a target
            return setpoint
        own, a, p = self._own, self._acceleration, self._axes
        motion = setpoint.motion()
        plan_velocity, plan_rate = padded(motion[1], p), padded(motion[2], p)
        own.goal = padded(motion[0], p)
        self._advance(now, sample.time)
        own.agility = min(self._agility + norm(plan_rate), a)
        step, reaction = self._step, max(_REACTION, 2 * self._step)
        limits = self._around.limits(now, plan_velocity, reaction)
        self._leash(limits, norm(plan_velocity))
        own.yields = not (self.staying or self._doubt) and self._held < _STUCK
        if self._on_plan(plan_velocity, plan_rate, limits):
            own.centre, own.velocity, self._rate = own.goal, plan_velocity, plan_rate
            self._hindered, self.reason, self._blocker = False, "", ""
            self._pilot.rest()
            return setpoint
        if self._doubt:
            self._pilot.rest()
            wanted = velocity = ZERO
        else:
            wanted = self._pilot.wanted(setpoint.t, step, plan_velocity, self._hindered, own.yields)
            if self._held >= _STUCK and (over := norm(self._body.error) / self._leash_length(0.0)) > _TAUT:
                # Steering would only swing the target round the body, and widen the berth that it needs.
                wanted = clipped(scaled(max(1 - 1 / over, 0.0) / _STUCK, self._body.error), self._speed)
                limits = []  # the body does not move, and is where the target goes
            allowed = nearest_allowed(limits, wanted)
            if self._wheels is not None:
                crowded = bool(self._around.posts or self._around.near)
                allowed = self._wheels.followable(
                    allowed, own.centre, sample.y[2], norm(plan_velocity), limits, crowded
                )
            velocity = along(own.velocity, step / max(_EASING, step), minus(allowed, own.velocity))
            velocity = along(velocity, step if self._pilot.direct else 0.0, plan_rate)
        velocity = self._tamed(velocity)
        self._rate = scaled(
            1 / step, minus(reachable(limits, own.velocity, velocity, a * step), own.velocity)
        )
        breach = worst_breach(limits, wanted)
        self._hindered = breach is not None
        self._explain(breach, norm(plan_rate))
        return self._detoured(setpoint, plan_velocity, plan_rate)

    def _advance(self, now: float, time: float) -> None:
        """Bring the target to the sample's time. It starts from the body, so an approach is a detour too."""
        own, body = self._own, self._body
        if self._running:
            dt = max(time - self._time, 0.0)
            pushed = min(dt, 1.5 * self._step)  # after a gap the acceleration has not lasted
            own.centre = along(along(own.centre, dt, own.velocity), pushed * (dt - pushed / 2), self._rate)
            own.velocity = along(own.velocity, pushed, self._rate)
            self._step += (max(dt, self._period) - self._step) / 4
            body.compare(own.centre)
        else:
            own.centre, own.velocity = body.position, body.velocity
            self._running, self._step, self._held, self._hindered = True, self._period, 0.0, False
            self._around.wake_all()
        self._time = time
        own.margin = self._margin(now)

    def _margin(self, now: float) -> float:
        error = self._body.margin
        growth = min(error / 2, self._size / 4)  # the next manoeuvre may be worse than the last
        return error + growth + max(now - self._time, 0.0) * norm(self._own.velocity)

    def _tamed(self, velocity: Vec) -> Vec:
        """The next velocity, with all but braking held to the agility that the others count on if it falls silent."""
        own = self._own
        change, ahead = minus(velocity, own.velocity), unit(own.velocity)
        braking = scaled(max(min(dot(change, ahead), 0.0), -norm(own.velocity)), ahead)
        return along(
            along(own.velocity, 1.0, braking), 1.0, clipped(minus(change, braking), own.agility * self._step)
        )

    def _leash_length(self, pace: float) -> float:
        return self._size / 2 + _LAG * (self._speed + 2 * pace)

    def _leash(self, limits: list[Limit], pace: float) -> None:
        """The target waits for a body that falls behind, which would else cut across whatever lies between."""
        body, length = self._body, self._leash_length(pace)
        behind = norm(body.error)
        if behind < length / 2:
            self._held = 0.0
            return
        direction = scaled(-1 / behind, body.error)
        following = dot(body.velocity, direction)
        speed = max(following + (length - behind) / (2 * _LAG), 0.0)
        limits.append(Limit(direction, speed, _OWN_PLANT))
        self._held = (
            self._held + self._step if following < self._speed / 4 else max(self._held - 4 * self._step, 0.0)
        )
        self._held = min(self._held, _BLOCKED)

    def _on_plan(self, plan_velocity: Vec, plan_rate: Vec, limits: list[Limit]) -> bool:
        own, step, a = self._own, self._step, self._acceleration
        if self._doubt or norm(plan_rate) > a or distance(own.goal, own.centre) > _SAME * self._size:
            return False
        if distance(plan_velocity, own.velocity) > a * step / 4:
            return False
        if worst_breach(limits, along(plan_velocity, step, plan_rate)) is not None:
            return False
        return self.staying or not any(
            other.place.depth for other in self._around.near.values()
        )  # to make way

    def _detoured(self, setpoint: Setpoint, plan_velocity: Vec, plan_rate: Vec) -> Setpoint:
        own, p = self._own, self._axes
        by: list[float] = []
        for part in (
            minus(own.centre, own.goal),
            minus(own.velocity, plan_velocity),
            minus(self._rate, plan_rate),
        ):
            by += [part[0], part[1], part[2]][:p]
        if setpoint.offset is not None:  # the acceleration holds until the next sample
            by += [-value for value in setpoint.offset[3 * p :]]
        return setpoint.shifted(by)

    def _doubts(self, quiet: float) -> str:
        """Why it must stop, whatever the limits allow."""
        around = self._around
        if around.awaited:
            return f"holding still: it has not heard where {next(iter(around.awaited))} is"
        if around.others and not self._heard:
            return "holding still: nobody acknowledges its place"
        if self._missing and quiet > self._own.patience:
            return "holding still: it hears neither the leader nor every follower"
        return ""

    def _explain(self, breach: Limit | None, asked: float) -> None:
        pilot, around = self._pilot, self._around
        if self._doubt:
            self.reason = self._doubt
        elif pilot.idle < _BLOCKED and self._held < _BLOCKED:
            self.reason = self._blocker = ""
        else:
            # The first in its way is kept to, or in a crowd the reason would change with every tick.
            first = self._blocker = self._blocker or (breach.cause if breach else self._nearest())
            cause = _OWN_PLANT if self._held >= _STUCK else pilot.obstruction or first
            self.reason = f"blocked by {cause}{self._condition(cause)}" if cause else ""
            if cause and pilot.idle > _LASTING:
                self._warn(f"{self.reason}.")
        if around.trapped:
            self._warn(
                f"it is inside {around.trapped}, which it therefore does not avoid. Check the corners."
            )
        if asked > self._acceleration:
            self._warn(
                "the plan accelerates harder than avoid.acceleration, so the follower falls behind it."
            )

    def _nearest(self) -> str:
        """Whoever is nearest to where it should be."""
        found = [
            (distance(other.place.centre, self._own.goal), name) for name, other in self._around.near.items()
        ]
        return min(found)[1] if found else ""

    def _condition(self, name: str) -> str:
        other = self._around.others.get(name)
        if other is None or other.yields:
            return ""
        if other.silent:
            return ", which is silent"
        return f", which is {_CONDITIONS.get(other.state, 'not moving')}"

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._warnings.append(warning)
