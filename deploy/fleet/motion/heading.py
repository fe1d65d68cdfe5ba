"""frame = "path": the direction of travel, as one more axis of the reference, by which every offset is turned.

It is planned with the path, so all followers have the same, and one that restarts at rest knows it too. Where the
direction jumps, as after a stop, the formation swings round no faster than keeps its outermost follower to the
path's own speed.
"""

import math
from itertools import pairwise

import numpy as np

from coopreg.agents.core.steering.braking import PEAK_SPEED, glide, stop
from coopreg.agents.core.steering.curve import Curve, Pace, PathModel
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.spline import through
from coopreg.design.arrays import Array

_STEP = 0.5  # seconds between the heading's own knots
_MOST_STEPS = 200  # in one piece of the path
_UNDER_WAY = 0.5  # of the peak speed: from here on, however fast the path turns is meant
_STILL = 1e-9  # of the peak speed
_INSIDE = 1e-3  # of a step: where a path starts or stops, its direction is that of a moment away


def reach_of(fleet: Fleet) -> float:
    """The longest offset in the plane that the file gives any follower."""
    offsets = [entry.offset or [0.0] for entry in fleet.followers.values()]
    offsets += [place for e in fleet.settings.events if e.formation for place in e.formation.offsets.values()]
    return max(math.hypot(*offset[:2]) for offset in offsets)


def along_path(moves: list[Move], model: PathModel, reach: float) -> list[Move]:
    """The pieces of a path of waypoints, as `model` has them: with the heading."""
    path = Curve(PathModel.of_offset(model.axes - 1), [Move(move.at, move.v[model.lead :]) for move in moves])
    t = _grid([move.at for move in moves])
    angles = _followed(path, t, reach)
    turning = np.append(True, np.diff(angles) != 0) | np.append(np.diff(angles) != 0, True)
    starts, pieces, _ = through(t[turning], angles[turning, None], _STEP / 2)
    turns = [Move(at, v) for at, v in zip(starts.tolist(), pieces[:, :, 0].T.tolist(), strict=True)]
    first, *later = _side_by_side(model, path, Curve(PathModel.of_offset(1), turns))
    return [*([model.rest(0.0, model.state(first, first.at)[0].tolist())] if first.at else []), first, *later]


def along_goto(way: Curve, state: Array, model: PathModel, reach: float, period: float) -> list[Move]:
    """The pieces of a goto, with a heading that goes on from `state` (3, 1) to the direction in which it arrives."""
    at, end, one = way.moves[0].at, way.moves[-1].at, PathModel.of_offset(1)
    velocities = way.along(np.linspace(at, end, 33)[:-1])[:, 1, :2]
    speeds = np.hypot(*velocities.T)
    if not speeds.any():
        return _side_by_side(model, way, Curve(one, stop(one, at, state, Pace(), period)))
    x, y = velocities[np.flatnonzero(speeds > _STILL * speeds.max())[-1]]
    turn = math.remainder(math.atan2(y, x) - state[0, 0], math.tau)
    over = min(max(PEAK_SPEED * abs(turn) * reach / speeds.max(), 2 * _STEP), end - at)
    return _side_by_side(model, way, Curve(one, glide(one, at, state, state[0] + turn, over, Pace(), period)))


def _grid(knots: list[float]) -> Array:
    parts = (
        np.linspace(a, b, min(math.ceil((b - a) / _STEP), _MOST_STEPS), endpoint=False)
        for a, b in pairwise(knots)
    )
    return np.concatenate([*parts, knots[-1:]])


def _followed(path: Curve, t: Array, reach: float) -> Array:
    """The heading at these times. It turns towards the direction of travel, and only while the path moves."""
    steps = np.diff(t)
    before = t[1:] - _INSIDE * steps
    if not len(steps) or not (speeds := np.hypot(*(velocities := path.along(before)[:, 1, :2]).T)).any():
        return np.zeros(len(t))
    middles = np.hypot(*path.along(t[:-1] + steps / 2)[:, 1, :2].T)
    fastest = max(speeds.max(), middles.max())
    moving, wanted = middles > _STILL * fastest, np.arctan2(velocities[:, 1], velocities[:, 0])
    own_rates = np.abs(np.diff(np.unwrap(wanted))) / steps[1:]
    meant = own_rates[np.minimum(speeds[:-1], speeds[1:]) >= _UNDER_WAY * fastest].max(initial=0.0)
    rate = max(fastest / reach if reach else math.inf, meant)
    first = int(moving.argmax())
    x, y = path.at(t[first] + _INSIDE * steps[first])[1, :2]
    angles = [math.atan2(y, x)]
    for direction, step, moves in zip(wanted.tolist(), steps.tolist(), moving.tolist(), strict=True):
        turn = math.remainder(direction - angles[-1], math.tau) if moves else 0.0
        angles.append(angles[-1] + max(-rate * step, min(turn, rate * step)) * (abs(turn) > _STILL))
    return np.array(angles)


def _side_by_side(model: PathModel, *curves: Curve) -> list[Move]:
    """One curve with the axes of all these."""
    t = np.unique([move.at for curve in curves for move in curve.moves])
    v = np.concatenate([curve.v_along(t).reshape(len(t), DERIVATIVES, -1) for curve in curves], axis=2)
    return [model.piece(at, derivatives) for at, derivatives in zip(t.tolist(), v, strict=True)]
