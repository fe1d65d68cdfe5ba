"""Where the plan has each follower under a `reference`, at times that miss nothing of it."""

from collections.abc import Iterator

import numpy as np

from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.moves import leader_curve, offset_curve
from coopreg.deploy.fleet.motion.tables import Circle, Sine
from coopreg.design.arrays import Array

_SAMPLES, _LEAST_PER_PIECE, _MOST_PER_PIECE = 5000, 4, 200


def sample_times(fleet: Fleet, names: list[str], since: float = 0.0) -> Array:
    """Several in each piece of the reference and of these followers' offsets."""
    curves = [leader_curve(fleet), *(offset_curve(fleet, name) for name in names)]
    knots = {since, *(move.at for curve in curves for move in curve.moves)}
    if isinstance(reference := fleet.settings.leader.reference, Sine | Circle):
        knots |= {knot + reference.period for knot in knots}
    edges = np.array(sorted(knot for knot in knots if knot >= since))
    count = np.clip(_SAMPLES // len(edges), _LEAST_PER_PIECE, _MOST_PER_PIECE)
    return np.append(np.linspace(edges[:-1], edges[1:], count, endpoint=False).T, edges[-1])


def targets(
    fleet: Fleet, names: list[str] | None = None, t: Array | None = None
) -> Iterator[tuple[str, Array, Array]]:
    """For each follower, the times, and its target's position, velocity and acceleration: (times, 3, axes)."""
    names = list(fleet.followers) if names is None else names
    t = sample_times(fleet, names) if t is None else t
    common = leader_curve(fleet).along(t)[:, :3]
    for name in names:
        offset = offset_curve(fleet, name).along(t)[:, :3]
        if fleet.settings.leader.frame == "path":
            offset[:, :, :2] = _turned(offset, common[:, :, -1])
        yield name, t, common[:, :, : offset.shape[2]] + offset


def _turned(offset: Array, heading: Array) -> Array:
    (z, dz, ddz), (angle, rate, change) = (offset[:, :, 0] + 1j * offset[:, :, 1]).T, heading.T
    turned = np.exp(1j * angle) * [z, dz + 1j * rate * z, ddz + 2j * rate * dz + (1j * change - rate**2) * z]
    return np.stack([turned.real.T, turned.imag.T], axis=2)
