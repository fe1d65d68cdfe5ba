"""Whether a vehicle can drive its planned path: a car's least turning radius, and everyone's top speed."""

import math
from collections.abc import Iterator

import numpy as np

from coopreg.agents.settings.schema import bad_key
from coopreg.agents.settings.vehicle_specs import Ackermann
from coopreg.deploy.fleet.definition import Fleet, FollowerEntry
from coopreg.deploy.fleet.motion.targets import sample_times, targets
from coopreg.design.arrays import Array

_AT_REST = 1e-3  # of the path's top speed: slower than this, its direction means nothing
_CORNER = 0.02  # of its least radius: a sharper bend is called a turn on the spot
# A car at full lock that would leave its path by more wheelbases than these is warned of, and refused. A
# `path_tolerance` takes the place of the second. Curvature alone will not do: at rest it may be without bound.
_NOTICEABLE, _TOO_FAR = 0.05, 0.5


def check_steering(fleet: Fleet, since: float = 0.0) -> None:
    """Raises BadInput if a car's path bends more than it can steer, from the leader's time `since` on."""
    for name, wheelbase, off, why in _cut_corners(fleet, since):
        tolerance = fleet.followers[name].path_tolerance
        if off > (_TOO_FAR * wheelbase if tolerance is None else np.min(tolerance)):
            raise bad_key(f"followers.{name}.vehicle", f"cannot steer its path, {why}")


def driving_warnings(fleet: Fleet) -> list[str]:
    """The first of each kind, since a formation's paths are alike."""
    corners = [
        f"followers.{name}.vehicle cannot quite steer its path, {why}"
        for name, wheelbase, off, why in _cut_corners(fleet, 0.0)
        if off > _NOTICEABLE * wheelbase
    ]
    return corners[:1] + _too_fast(fleet)


def _cut_corners(fleet: Fleet, since: float) -> Iterator[tuple[str, float, float, str]]:
    """Each car, its wheelbase, how far it must leave its path, and why."""
    cars = {name: radius for name, entry in fleet.followers.items() if (radius := _least_radius(entry))}
    for name, t, target in _paths(fleet, list(cars), since):
        vehicle = fleet.followers[name].vehicle
        assert isinstance(vehicle, Ackermann)
        off, radius, when = _furthest_off(t, target, cars[name])
        bend = (
            "turns on the spot" if radius < _CORNER * cars[name] else f"bends with a radius of {radius:.2g}"
        )
        yield (
            name,
            vehicle.wheelbase,
            off,
            (
                f"which {bend} at {when:.4g} s. With its wheelbase and limits.input its least turning radius is "
                f"{cars[name]:.3g}, so it would leave the path by {off:.2g}. Widen the bend, and begin each move along "
                "the line on which the last one ended."
            ),
        )


def _too_fast(fleet: Fleet) -> list[str]:
    """A drive's gain is not known until it is learned, so this is no reason to refuse."""
    limited = [name for name, entry in fleet.followers.items() if entry.vehicle and entry.limits.input]
    for name, t, target in _paths(fleet, limited, 0.0):
        low, high = (fleet.followers[name].limits.input or [])[0]
        speed = np.linalg.norm(target[:, 1], axis=1)
        if speed.max() > max(-low, high):
            return [
                f"the plan asks {name} for a speed of {speed.max():.3g} at {t[speed.argmax()]:.4g} s, and its "
                f"limits.input allow {max(-low, high):g}. It will fall behind there."
            ]
    return []


def _paths(fleet: Fleet, names: list[str], since: float) -> Iterator[tuple[str, Array, Array]]:
    if names and fleet.settings.leader.reference is not None:
        yield from targets(fleet, names, sample_times(fleet, names, since))


def _least_radius(entry: FollowerEntry) -> float | None:
    """None where nothing says how far it steers, in rad."""
    if not isinstance(entry.vehicle, Ackermann) or entry.limits.input is None:
        return None
    lock = max(map(abs, entry.limits.input[1]))
    return entry.vehicle.wheelbase / math.tan(lock) if 0 < lock < math.pi / 2 else None


def _furthest_off(t: Array, target: Array, radius: float) -> tuple[float, float, float]:
    """How far a car gets off the path while it catches up with its direction at full lock, forwards or backwards.

    Also the least radius of the bend that does it, and its time.
    """
    velocity = target[:, 1] @ [1, 1j]
    moving = np.abs(velocity) > _AT_REST * np.abs(velocity).max()
    t, place, velocity = t[moving], (target[:, 0] @ [1, 1j])[moving], velocity[moving]
    # Squared, a reversal is no turn.
    turns, ways = np.angle((velocity[1:] / velocity[:-1]) ** 2) / 2, np.abs(np.diff(place))
    behind = off = 0.0
    sharpest, furthest = (math.inf, 0.0), (0.0, math.inf, 0.0)
    for turn, way, time in zip(turns.tolist(), ways.tolist(), t[1:].tolist(), strict=True):
        behind = math.copysign(max(abs(behind + turn) - way / radius, 0.0), behind + turn)
        if not behind:
            off, sharpest = 0.0, (math.inf, 0.0)
            continue
        off += abs(math.sin(behind)) * way
        sharpest = min(sharpest, (way / abs(turn) if turn else math.inf, time))
        furthest = max(furthest, (off, *sharpest))
    return furthest
