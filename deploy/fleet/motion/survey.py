"""What the plan asks of the followers, for `coopreg check`: how fast, how hard, and whether within their limits."""

import numpy as np

from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.bounds import beyond_limits
from coopreg.deploy.fleet.motion.references import path_moves
from coopreg.deploy.fleet.motion.short_way import long_way_warnings, unwrapped
from coopreg.deploy.fleet.motion.spline import SAMPLE_TOLERANCE
from coopreg.deploy.fleet.motion.tables import Live, Waypoints
from coopreg.deploy.fleet.motion.targets import targets


def motion_of(fleet: Fleet) -> dict[str, float] | None:
    """The largest speed and acceleration of any follower's target. None for a leader with S."""
    if fleet.settings.leader.reference is None:
        return None
    peaks = np.max([np.linalg.norm(target, axis=2).max(axis=0) for _, _, target in targets(fleet)], axis=0)
    if isinstance(live := fleet.settings.leader.reference, Live):
        peaks[1:] += live.speed, live.acceleration
    return {"speed": float(peaks[1]), "acceleration": float(peaks[2])}


def motion_warnings(fleet: Fleet) -> list[str]:
    """What of the plan will not happen as it is written."""
    reference, warnings = unwrapped(fleet), long_way_warnings(fleet)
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
