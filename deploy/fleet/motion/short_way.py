"""Waypoints and gotos on an output that wraps go the short way round, unless their values count turns themselves."""

import math

import numpy as np

from coopreg.agents.settings.schema import Vector
from coopreg.deploy.fleet.definition import Fleet, FollowerEntry
from coopreg.deploy.fleet.motion.tables import ReferenceSpec, Waypoints
from coopreg.design.arrays import Array

_ROUNDED = 1e-3  # of a turn: -3.142 is still half a turn
_TIE = 1e-9  # of a turn: half a turn goes the way that it was written


def unwrapped(fleet: Fleet) -> ReferenceSpec | None:
    """The reference, with whole turns added to its waypoints."""
    reference, turns = fleet.settings.leader.reference, free_turns(fleet)
    if not (turns and isinstance(reference, Waypoints)):
        return reference
    points = np.array(reference.points, dtype=float)
    for axis, turn in turns.items():
        column = points[:, 1 + axis]
        if _within_a_turn(column.min(), turn) and _within_a_turn(column.max(), turn):
            steps = np.diff(column) / turn
            # From 0 straight to 360 is a whole turn.
            steps[np.abs(np.abs(steps) - 1) <= _TIE] = 0
            column[1:] -= turn * np.cumsum(np.round(steps * (1 - _TIE)))
    return Waypoints(points.tolist())


def nearest_goal(fleet: Fleet, position: Array, to: Vector) -> Array:
    """`to`, on the turn that is nearest to `position`."""
    goal = np.array(to)
    for axis, turn in free_turns(fleet).items():
        if _within_a_turn(goal[axis], turn) and goal[axis] < turn * (1 - _TIE):
            goal[axis] -= turn * round((goal[axis] - position[axis]) / turn * (1 - _TIE))
    return goal


def free_turns(fleet: Fleet) -> dict[int, float]:
    """The full turn of each axis on which every follower may go round and round."""
    first, *others = map(_free_turns_of, fleet.followers.values())
    return {axis: turn for axis, turn in first.items() if all(other.get(axis) == turn for other in others)}


def long_way_warnings(fleet: Fleet) -> list[str]:
    """For each axis that wraps for some followers and not for others."""
    if fleet.settings.leader.reference is None:
        return []
    some = {axis for entry in fleet.followers.values() for axis in _free_turns_of(entry)}
    return [
        f"y{axis + 1} turns freely for some followers only, so waypoints and gotos go as they are written, "
        "and not the short way round. Give all the same `wrap`, or count the turns in the values."
        for axis in sorted(some - free_turns(fleet).keys())
    ]


def _free_turns_of(entry: FollowerEntry) -> dict[int, float]:
    """An angle with `limits.output` has stops, so the way that was written is the only one."""
    turns = {int(name[1:]) - 1: turn for name, turn in entry.wrap.items() if name[0] == "y"}
    limits = entry.limits.output
    return {
        k: turn
        for k, turn in turns.items()
        if k < entry.axes and not (limits and math.isfinite(sum(limits[k])))
    }


def _within_a_turn(value: float, turn: float) -> bool:
    """In either of the usual ranges: from minus to plus half a turn, or from zero to a whole one."""
    return -0.5 - _ROUNDED <= value / turn <= 1 + _ROUNDED
