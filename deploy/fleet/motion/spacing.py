"""Whether the plan keeps every two followers `spacing` apart, and an assignment of places that does.

This judges where the followers are told to be. Nothing here looks at where they are.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.schema import Vector
from coopreg.deploy.fleet.definition import Event, Fleet
from coopreg.deploy.fleet.motion.moves import leader_course, leader_model, offset_curve
from coopreg.design.arrays import Array
from coopreg.runtime.errors import BadInput

# Between samples the followers are taken to move straight, which is exact for one change of formation.
_SAMPLES_PER_CHANGE = 64
_MOST_SAMPLES = 20_000
_ENDLESS = 600.0  # seconds of a fleet that runs for ever, where followers have different F
_MOST_TRIES = 60


@dataclass(frozen=True)
class Encounter:
    """Two followers at their closest."""

    names: tuple[str, str]
    t: float
    distance: float


def check_spacing(fleet: Fleet, since: float = 0.0) -> None:
    """Raises BadInput if the plan brings two followers too close from the leader's time `since` on."""
    # Under `avoid` the followers keep it themselves, whatever the plan.
    if (spacing := fleet.settings.spacing) is None or fleet.settings.avoid is not None:
        return
    if len(sizes := {entry.axes for entry in fleet.followers.values()}) > 1:
        raise BadInput(
            f"spacing: the followers have {sorted(sizes)} outputs. A distance needs as many of each."
        )
    if (met := first_encounter(fleet, since)) is None:
        return
    causes = [
        e for e in fleet.events if e.formation and e.at < met.t and e.formation.offsets.keys() & met.names
    ]
    advice = _advice(fleet, causes[-1]) if causes else "Give them offsets that are further apart."
    raise BadInput(
        f"spacing: {' and '.join(met.names)} would be {met.distance:.3g} apart at {met.t:.4g} s, "
        f"and the least allowed is {spacing:g}. {advice}"
    )


def first_encounter(fleet: Fleet, since: float = 0.0, until: float = math.inf) -> Encounter | None:
    """The first pair that the plan brings closer than `spacing` between these times, if there is one."""
    from scipy.spatial import KDTree

    t, names = _times(fleet, since, until), list(fleet.followers)
    least, places = (fleet.settings.spacing or 0.0) * (1 - 1e-9), _places(fleet, t)
    joins = np.array([fleet.joins.get(name, 0.0) for name in names])
    for k in range(len(t) - 1):
        stride = np.linalg.norm(places[k + 1] - places[k], axis=1).max()
        i, j = KDTree(places[k]).query_pairs(least + 2 * stride, output_type="ndarray").T
        distances, _ = _closest(places[k, i] - places[k, j], places[k + 1, i] - places[k + 1, j])
        distances[np.maximum(joins[i], joins[j]) > t[k]] = math.inf
        if (distances < least).any():
            a, b = min(zip(distances.round(12), i, j, strict=True))[1:]
            return _at_closest((names[a], names[b]), t[k:], places[k:, a] - places[k:, b])
    return None


def _times(fleet: Fleet, since: float, until: float) -> Array:
    times = [np.array([since, *fleet.joins.values()])]
    curves = [offset_curve(fleet, name) for name in fleet.followers]
    changes = {
        (move.at, curve.moves[k + 1].at)
        for curve in curves
        for k, move in enumerate(curve.moves[:-1])
        if not curve.rests(k)
    }
    times += [np.linspace(start, end, _SAMPLES_PER_CHANGE + 1) for start, end in changes if end >= since]
    if _differ_in_F(fleet):
        span = fleet.duration - since if since < fleet.duration < math.inf else _ENDLESS
        cycles = span * np.abs(np.linalg.eigvals(fleet.settings.leader.S)).max() / (2 * math.pi)
        times.append(since + np.linspace(0, span, int(min(500 + 100 * cycles, _MOST_SAMPLES))))
    t = np.unique(np.concatenate(times).clip(since, until))
    return np.append(t, t[-1])


def _differ_in_F(fleet: Fleet) -> bool:
    first, *others = (entry.F for entry in fleet.followers.values())
    return any(other != first for other in others)


def _places(fleet: Fleet, t: Array) -> Array:
    """(times, followers, outputs), leaving out the motion that all have in common."""
    places = _offsets(fleet, list(fleet.followers), t)
    if _differ_in_F(fleet):
        with np.errstate(all="ignore"):
            v = Reference(*leader_model(fleet), leader_course(fleet)).along(t)
            places -= np.einsum("npq,tq->tnp", np.array([entry.F for entry in fleet.followers.values()]), v)
    return np.asarray(np.nan_to_num(places).clip(-1e100, 1e100))  # a leader may grow without bound


def _offsets(fleet: Fleet, names: list[str], t: Array) -> Array:
    return np.stack([offset_curve(fleet, name).along(t)[:, 0] for name in names], axis=1)


def _closest(start: Array, end: Array) -> tuple[Array, Array]:
    """For each row, the least length on the straight way from `start` to `end`, and the share of the way."""
    way = end - start
    share = (-(start * way).sum(axis=1) / np.maximum((way * way).sum(axis=1), 1e-300)).clip(0, 1)
    return np.linalg.norm(start + share[:, None] * way, axis=1), share


def _at_closest(names: tuple[str, str], t: Array, apart: Array) -> Encounter:
    distances, shares = _closest(apart[:-1], apart[1:])
    k = int(np.argmax(np.append(np.diff(distances) >= 0, True)))
    distance = float(distances[k]) * (distances[k] > 1e-9 * np.abs(apart).max())
    return Encounter(names, float(t[k] + shares[k] * (t[k + 1] - t[k])), distance)


def _advice(fleet: Fleet, cause: Event) -> str:
    assert cause.formation is not None
    before, end = [event for event in fleet.events if event.at <= cause.at], cause.at + cause.formation.over
    change = f"the formation of {cause.at:.4g} s"
    if first_encounter(fleet.with_only(before), end, end):
        return f"The places of {change} are themselves too close. Move them apart."
    for offsets in itertools.islice(_assignments(fleet.with_only(before), cause), _MOST_TRIES):
        mended = replace(cause, formation=replace(cause.formation, offsets=offsets))
        if not first_encounter(fleet.with_only([mended if e is cause else e for e in before]), cause.at, end):
            places = ", ".join(f"{_toml_key(name)} = {_rounded(place)}" for name, place in offsets.items())
            return f"In {change}, the same places are reached clear with offsets = {{ {places} }}"
    return (
        f"No clear assignment of the places of {change} was found. Spread them out, or go there in two steps."
    )


def _assignments(fleet: Fleet, cause: Event) -> Iterator[dict[str, Vector]]:
    """The same places, handed out anew: among those who move, and then among all.

    The least sum of squared ways keeps straight, simultaneous moves clear whenever the places before and after
    are sqrt(2) `spacing` apart (Turpin, Michael and Kumar, "CAPT: Concurrent assignment and planning of
    trajectories for multiple robots").
    """
    from scipy.optimize import linear_sum_assignment

    assert cause.formation is not None
    settled = max(event.at + event.formation.over for event in fleet.events if event.formation)
    t, best = np.array([cause.at, settled]), {}
    for names in (list(cause.formation.offsets), list(fleet.followers)):
        starts, ends = _offsets(fleet, names, t)
        chosen = linear_sum_assignment(((starts[:, None] - ends) ** 2).sum(axis=2))[1]
        yield (best := dict(zip(names, ends[chosen].tolist(), strict=True)))
    for a, b in itertools.combinations(best, 2):
        yield best | {a: best[b], b: best[a]}


def _rounded(place: Vector) -> str:
    return f"[{', '.join(f'{value + 0.0:.12g}' for value in place)}]"


def _toml_key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'
