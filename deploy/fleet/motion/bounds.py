"""Whether a plan keeps each follower's target within its `limits.output`."""

import math
from typing import NamedTuple

import numpy as np

from coopreg.agents.settings.figures import beside, figure
from coopreg.deploy.fleet.definition import Event, Fleet
from coopreg.deploy.fleet.motion.live import source_of
from coopreg.deploy.fleet.motion.spline import Mask
from coopreg.deploy.fleet.motion.tables import Live
from coopreg.deploy.fleet.motion.targets import sample_times, targets
from coopreg.design.arrays import Array

_ROUNDING = 1e-12  # of a position


class _Excess(NamedTuple):
    """By how much one follower's target is beyond a limit: (times, axes, 2), for the low and the high one."""

    name: str
    t: Array
    target: Array
    amount: Array


def beyond_limits(fleet: Fleet) -> str | None:
    """How the plan takes a follower out of its limits, if it does."""
    if not (names := _bounded(fleet)) or source_of(fleet) is not None:
        return None
    found = _excesses(fleet, names, sample_times(fleet, names))
    return next(filter(None, (_told(fleet, excess, excess.amount > 0) for excess in found)), None)


def newly_beyond_limits(before: Fleet, after: Fleet, move: Event) -> str | None:
    """The same for a `move` that is sent. What the plan had done wrong without it neither counts nor excuses it.

    So it may bring a follower back from beyond a limit, but neither leave one there nor take it further.
    """
    if not (names := _bounded(after)) or isinstance(after.settings.leader.reference, Live):
        return None
    t = np.union1d(*(sample_times(fleet, names, move.at) for fleet in (before, after)))
    later = [e.at for e in after.events if e.at > move.at and (e.goto or e.formation)]
    arrival = move.at + max(part.over for part in (move.goto, move.formation) if part is not None)
    own = (t <= min(later, default=math.inf))[:, None, None]
    in_the_run = (t <= max(after.duration if after.settings.duration else math.inf, move.at))[:, None, None]
    for old, new in zip(_excesses(before, names, t), _excesses(after, names, t), strict=True):
        # A formation shares the blame with the path, which goes on. A goto leaves nothing of that.
        excused = 0.0 if move.goto else old.amount.clip(0)
        stays = own & (t >= arrival)[:, None, None] & (new.amount > excused)
        further = (own | in_the_run) & (
            new.amount > np.where(in_the_run, old.amount, 0.0).max(axis=0).clip(0)
        )
        if told := _told(after, new, stays | further):
            return told
    return None


def _bounded(fleet: Fleet) -> list[str]:
    if fleet.settings.leader.reference is None:
        return []
    return [name for name, entry in fleet.followers.items() if entry.limits.output]


def _excesses(fleet: Fleet, names: list[str], t: Array) -> list[_Excess]:
    found = []
    for name, _, states in targets(fleet, names, t):
        target = states[:, 0]
        low, high = np.transpose(fleet.followers[name].limits.output or [])[:, : target.shape[1]]
        amount = np.stack([low - target, target - high], axis=2) - _ROUNDING * (1 + np.abs(target))[..., None]
        # Rounded, so that two plans that differ only by rounding compare as equal.
        found.append(_Excess(name, t, target, np.asarray(amount.astype(np.float32), float)))
    return found


def _told(fleet: Fleet, excess: _Excess, counts: Mask) -> str | None:
    if not counts.any():
        return None
    row, axis, side = np.unravel_index(np.where(counts, excess.amount, -np.inf).argmax(), counts.shape)
    ends = (fleet.followers[excess.name].limits.output or [])[axis]
    return (
        f"the plan takes output {axis + 1} of {excess.name} to {beside(excess.target[row, axis], ends[side])} at "
        f"{excess.t[row]:.4g} s, outside its limits.output of [{figure(ends[0])}, {figure(ends[1])}]."
    )
