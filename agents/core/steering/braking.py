"""Ways to rest: as soon as a pace allows, or at a goal at a given time."""

import math

import numpy as np

from coopreg.agents.core.steering.curve import Curve, Pace, PathModel, quintic
from coopreg.agents.settings.plant_specs import Move
from coopreg.design.arrays import Array

# From rest to rest over a distance of 1 in 1 s, the move of least jerk peaks at these.
PEAK_SPEED, PEAK_ACCELERATION, PEAK_JERK = 15 / 8, 10 / math.sqrt(3), 60.0
_USUAL_STOP = 1.0  # seconds, where nothing is known of the pace
_LONGEST_RAMP = 0.5  # seconds in which the braking builds up, however gently the plan itself changes
_ROUNDS = 8  # in which the direction and the time of a stop's first ramp settle
_SHARES = np.linspace(0, 1, 65)  # of a move, at which its overshoot is looked for


def stop(model: PathModel, at: float, state: Array, pace: Pace, period: float) -> list[Move]:
    """The shortest way to rest within this acceleration and jerk: ramp the braking up, hold it, and ramp it down."""
    position, velocity, acceleration = state
    if not (velocity.any() or acceleration.any()):
        return [model.rest(at, position.tolist())]
    limit = max(pace.acceleration, _size(acceleration)) or _size(velocity) / _USUAL_STOP
    jerk = max(pace.jerk, limit / _LONGEST_RAMP)
    rise = period
    for _ in range(_ROUNDS):
        to_lose = velocity + acceleration * rise / 2
        speed = _size(to_lose)
        braking = min(limit, jerk * (math.sqrt(rise**2 / 4 + 2 * speed / jerk) - rise / 2))
        wanted = _size(acceleration + to_lose * (braking / speed if speed else 0.0)) / jerk
        rise = max((rise + wanted) / 2, period)
    to_lose, fall = velocity + acceleration * rise / 2, max(braking / jerk, period)
    hold = _size(to_lose) / limit - (rise + fall) / 2
    hold = max(hold, period) if hold > 0 else 0.0
    held = -to_lose / (hold + (rise + fall) / 2)
    moves = []
    for span, then in ((rise, held), (hold, held), (fall, 0 * held)):
        if span:
            slope = (then - acceleration) / span
            moves.append(
                model.piece(at, np.array([position, velocity, acceleration, slope, 0 * slope, 0 * slope]))
            )
            position = position + span * (velocity + span * (acceleration / 2 + span * slope / 6))
            velocity, acceleration, at = velocity + span * (acceleration + then) / 2, then, at + span
    return [*moves, model.rest(at, position.tolist())]


def glide(
    model: PathModel, at: float, state: Array, to: Array, over: float, pace: Pace, period: float
) -> list[Move]:
    """To rest at `to`, `over` seconds later, overshooting by no more than a stop at this `pace` would.

    One quintic has the least jerk, but spreads the speed that it starts with over all of its time. Where that
    takes it too far, a stop and a move from rest to rest are laid over each other instead.
    """
    goal, end = np.array([to, 0 * to, 0 * to]), model.rest(at + over, to.tolist())
    direct = [model.piece(at, quintic(state, goal, over)), end]
    if not state[1:].any():
        return direct
    way = _size(to - state[0])
    own = Pace(PEAK_ACCELERATION * way / over**2, PEAK_JERK * way / over**3)
    stopping = Curve(model, stop(model, at, state, pace.at_least(own), period))
    if (halted := stopping.moves[-1].at) > at + over - period:
        return direct
    passed = np.vstack([stopping.along(at + (halted - at) * _SHARES)[:, 0], to])
    reached, low, high = (
        Curve(model, direct).along(at + over * _SHARES)[:, 0],
        passed.min(axis=0),
        passed.max(axis=0),
    )
    if np.maximum(low - reached, reached - high).max() <= 1e-9 * (high - low).max():
        return direct
    onward = Curve(model, [model.piece(at, quintic(0 * goal, goal - stopping.at(halted), over))])
    return [*(Move(m.at, np.add(m.v, onward.onward(m.at)[0].v).tolist()) for m in stopping.moves), end]


def _size(vector: Array) -> float:
    return math.hypot(*vector.tolist())
