"""What the plan asks of the followers, for `coopreg check`: how fast, how hard, and whether within their limits."""

from collections.abc import Iterator

import numpy as np

from coopreg.agents.core.reference import Reference
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.moves import leader_model, leader_moves, offset_of
from coopreg.deploy.fleet.motion.references import path_moves
from coopreg.deploy.fleet.motion.spline import SAMPLE_TOLERANCE
from coopreg.deploy.fleet.motion.tables import Circle, Sine, Waypoints
from coopreg.design.arrays import Array

_SAMPLES, _LEAST_PER_PIECE, _MOST_PER_PIECE = 5000, 4, 200


def motion_of(fleet: Fleet) -> dict[str, float] | None:
    """The largest speed and acceleration of any follower's target. None for a leader with S."""
    if fleet.settings.leader.reference is None:
        return None
    peaks = np.max([np.linalg.norm(target, axis=2).max(axis=0) for _, _, target in _targets(fleet)], axis=0)
    return {"speed": float(peaks[1]), "acceleration": float(peaks[2])}


def motion_warnings(fleet: Fleet) -> list[str]:
    """What of the plan will not happen as it is written."""
    reference, warnings = fleet.settings.leader.reference, []
    if isinstance(reference, Waypoints):
        points = np.array(reference.points)
        if points[0, 0] >= fleet.duration and len(points) > 1:
            warnings.append(
                f"the first waypoint is at {points[0, 0]:g} s, after the run's end. Count seconds from its start."
            )
        elif points[-1, 0] > fleet.duration and fleet.settings.duration is None:
            warnings.append(
                f"the last waypoint is at {points[-1, 0]:g} s, and a run lasts {fleet.duration:g} s. Give a `duration`."
            )
        miss = path_moves(reference, 1 / fleet.settings.rate)[1]
        if (
            miss
            > SAMPLE_TOLERANCE * np.ptp(points[:, 1:], axis=0).max() + 1e-12 * np.abs(points[:, 1:]).max()
        ):
            warnings.append(
                f"the path misses a waypoint by {miss:.2g}, because the points turn within two ticks. "
                "Smooth them, start and end them at rest, or raise `rate`."
            )
    if beyond := beyond_limits(fleet):
        warnings.append(f"{beyond} It cannot follow there.")
    return warnings


def beyond_limits(fleet: Fleet, since: float = 0.0) -> str | None:
    """How the plan takes a follower out of its `limits.output` from the leader's time `since` on, if it does."""
    bounded = [name for name, entry in fleet.followers.items() if entry.limits.output]
    for name, t, target in _targets(fleet, bounded, since) if fleet.settings.leader.reference else ():
        low, high = np.transpose(fleet.followers[name].limits.output or [])
        excess = np.maximum(low - target[:, 0], target[:, 0] - high)
        row, axis = np.unravel_index(excess.argmax(), excess.shape)
        if excess[row, axis] > 1e-9 * abs(target[row, 0, axis]):
            return (
                f"the plan takes output {axis + 1} of {name} to {target[row, 0, axis]:.4g} at {t[row]:.4g} s, "
                f"outside its limits.output of [{low[axis]:g}, {high[axis]:g}]."
            )
    return None


def _targets(
    fleet: Fleet, names: list[str] | None = None, since: float = 0.0
) -> Iterator[tuple[str, Array, Array]]:
    """For each follower, some times, and its target's position, velocity and acceleration: (times, 3, outputs)."""
    if names == []:
        return
    leader, reference = fleet.settings.leader, Reference(*leader_model(fleet), leader_moves(fleet))
    offsets = {name: offset_of(fleet, name) for name in names or fleet.followers}
    knots = {since, *(move.at for part in (reference, *offsets.values()) for move in part.moves)}
    if isinstance(leader.reference, Sine | Circle):
        knots |= {knot + leader.reference.period for knot in knots}
    edges = np.array(sorted(knot for knot in knots if knot >= since))
    count = np.clip(_SAMPLES // len(edges), _LEAST_PER_PIECE, _MOST_PER_PIECE)
    t = np.append(np.linspace(edges[:-1], edges[1:], count, endpoint=False).T, edges[-1])
    S, C, v = np.array(leader.S), np.array(leader.C), reference.along(t)
    (p, q), derivatives = C.shape, np.vstack([C, C @ S, C @ S @ S])
    common = v[:, :q] @ derivatives.T + v[:, q : q + 3 * p]
    for name, offset in offsets.items():
        yield name, t, (common + offset.along(t)[:, : 3 * p]).reshape(-1, 3, p)
