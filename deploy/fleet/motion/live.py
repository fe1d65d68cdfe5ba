"""What the leader needs to know of the fleet to steer it live."""

import math

import numpy as np

from coopreg.agents.settings.figures import figure
from coopreg.agents.settings.plant_specs import PlantSpec, SourceSpec
from coopreg.agents.settings.schema import Matrix, bad_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.moves import offset_curve
from coopreg.deploy.fleet.motion.tables import Live
from coopreg.design.arrays import Array

_MARGIN = 0.02  # of a limit's range: a plant that follows a target at its very limit would trip
_MARGIN_SECONDS = 0.05  # at full speed: the same, for a limit that is open on one side
_SAMPLES = 33  # of a change of formation


def source_of(fleet: Fleet) -> SourceSpec | None:
    live = fleet.settings.leader.reference
    return live.source if isinstance(live, Live) else None


def device_of(fleet: Fleet, name: str) -> PlantSpec | None:
    """What an agent opens: a follower its plant, and the leader its source."""
    return fleet.followers[name].plant if name in fleet.followers else source_of(fleet)


def live_box(fleet: Fleet, since: float = 0.0) -> Matrix | None:
    """The range of each axis that keeps every target within its `limits.output`, in all formations from `since` on.

    None if there is no limit, or no live reference. Raises BadInput if no place is within them all.
    """
    if not isinstance(live := fleet.settings.leader.reference, Live):
        return None
    bounded = {name: entry for name, entry in fleet.followers.items() if entry.limits.output}
    lows, highs = [], []
    for name, entry in bounded.items():
        low, high = np.transpose(entry.limits.output or [])[:, : entry.axes]
        usual = np.where(np.isfinite(high - low), _MARGIN * (high - low), _MARGIN_SECONDS * live.speed)
        margin = np.maximum(usual, np.minimum(entry.tolerance or 0.0, (high - low) / 4))
        least, most = _offset_range(fleet, name, since)
        lows.append(low + margin - least)
        highs.append(high - margin - most)
    if not bounded:
        return None
    low, high = np.max(lows, axis=0), np.min(highs, axis=0)
    for axis in np.flatnonzero(low >= high).tolist():
        one, other = (
            list(bounded)[k] for k in (np.argmax(lows, axis=0)[axis], np.argmin(highs, axis=0)[axis])
        )
        raise bad_key(
            f"followers.{one}.limits.output",
            f"needs the reference above {figure(round(low[axis], 6))} on axis {axis + 1}, and {other}'s needs it below "
            f"{figure(round(high[axis], 6))}. Widen the limits, or bring the offsets closer.",
        )
    return np.column_stack([low, high]).tolist()  # type: ignore[no-any-return]


def _offset_range(fleet: Fleet, name: str, since: float) -> tuple[Array, Array]:
    curve = offset_curve(fleet, name)
    edges = np.array([since, *curve.knots(since, math.inf)])
    offsets = curve.along(np.append(np.linspace(edges[:-1], edges[1:], _SAMPLES), edges[-1]))[:, 0]
    least, most = offsets.min(axis=0), offsets.max(axis=0)
    if fleet.settings.leader.frame == "path":  # it may point any way
        reach = np.hypot(offsets[:, 0], offsets[:, 1]).max()
        least[:2], most[:2] = -reach, reach
    return least, most
