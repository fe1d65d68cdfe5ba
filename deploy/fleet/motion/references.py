"""`leader.reference` as a leader v' = S v.

S is what the gains are designed for: a rotation for a sine or a circle, and otherwise a constant per axis.
What is left, a centre, a set point or a path, is carried by the integrators that follow S in v.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np
from msgspec.structs import replace

from coopreg.agents.settings.plant_checks import check_source
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES, at_rest
from coopreg.agents.settings.schema import Matrix, Vector, bad_key, naming
from coopreg.deploy.fleet.definition import LeaderEntry
from coopreg.deploy.fleet.motion.spline import SAMPLED, first_choice, through
from coopreg.deploy.fleet.motion.tables import (
    Circle,
    Constant,
    Live,
    ReferenceSpec,
    Sine,
    WaypointColumns,
    Waypoints,
)
from coopreg.design.arrays import Array
from coopreg.runtime.errors import BadInput

LARGEST = 1e12  # of a position, so that no derivative of a move overflows
_MOST_NUMBERS = 500_000  # in a path's pieces, which the leader's own file must hold
_KEY = "leader.reference"


def written_out(leader: LeaderEntry, folder: Path, period: float, axes: int | None) -> LeaderEntry:
    """The leader with the S, v0 and C of its reference, and the rows of its waypoint file. Raises BadInput.

    `axes` are the followers'. They are the first of a source's outputs, so a lead robot's heading is left out.
    """
    _check_needs(leader)
    if (reference := leader.reference) is None:
        if not leader.S:
            raise bad_key(
                _KEY, 'is missing. Add it, as in { kind = "constant", value = [1] }, or give leader.S and v0.'
            )
        if not leader.v0:
            raise bad_key("leader.v0", "is missing. Add it.")
        return leader
    for key in ("S", "v0", "C"):
        if getattr(leader, key):
            raise bad_key(f"leader.{key}", "follows from leader.reference. Remove one of the two.")
    if not leader.known:
        raise bad_key(
            "leader.known", "is false, but a reference is announced. Give S, v0 and C in its place."
        )
    if isinstance(reference, Waypoints):
        reference = Waypoints(_waypoints(reference, folder, period))
        _check_pieces(path_moves(reference, period)[0], period)
    elif isinstance(reference, Live):
        reference = _checked_live(reference, period, axes)
    elif not isinstance(reference, Constant) and reference.period <= 2 * period:
        raise bad_key(
            f"{_KEY}.period", f"is {reference.period:g} s, two ticks or less. Lengthen it, or raise `rate`."
        )
    if isinstance(reference, Circle) and len(reference.centre) < 2:
        raise bad_key(
            f"{_KEY}.centre", 'has one entry, and a circle needs two axes. For one, use kind = "sine".'
        )
    S, v0, C = _model(reference)
    if leader.frame == "path" and len(C) < 2:
        raise bad_key("leader.frame", "turns offsets in a plane, and the reference has one axis. Remove it.")
    if max(map(abs, [*v0, *first_position(reference)])) >= LARGEST:
        raise bad_key(_KEY, f"holds a number beyond {LARGEST:g}. Check its unit.")
    return replace(leader, reference=reference, S=S, v0=v0, C=C)


def _check_needs(leader: LeaderEntry) -> None:
    for key, given in (("wait", leader.wait), ("on_fault", leader.on_fault == "hold")):
        if given and leader.reference is None:
            raise bad_key(
                f"leader.{key}",
                "needs leader.reference, since v' = S v cannot rest. Give one, or remove this.",
            )
    if leader.frame == "path" and (leader.reference is None or isinstance(leader.reference, Sine)):
        raise bad_key(
            "leader.frame",
            "needs a direction of travel, which a sine or a leader with S lacks. Remove it, or give another reference.",
        )


def _checked_live(live: Live, period: float, axes: int | None) -> Live:
    """With a source, `start` only gives the number of axes."""
    if (live.start is None) == (live.source is None):
        raise bad_key(_KEY, "needs either `start`, to be steered from there, or a `source` to follow.")
    if live.timeout < 2 * period:
        raise bad_key(f"{_KEY}.timeout", f"would run out between two ticks. Give at least {2 * period:g} s.")
    if live.source is None:
        return live
    check_source(live.source, f"{_KEY}.source")
    return replace(live, start=[0.0] * min(live.source.outputs, axes or live.source.outputs))


def first_position(reference: ReferenceSpec) -> Vector:
    """Where the integrators start."""
    match reference:
        case Constant(value) | Circle(value):
            return value
        case Live(start=start):
            return start or []
        case Sine(amplitude):
            return [0.0] * len(amplitude)
    assert not isinstance(reference.points, str)
    return reference.points[0][1:]


def path_moves(reference: ReferenceSpec | None, period: float) -> tuple[list[Move], float]:
    """A move per piece of the path, and the most by which it misses a point. Only waypoints have any."""
    if not isinstance(reference, Waypoints):
        return [], 0.0
    points = np.array(reference.points, dtype=float)
    return _path_moves(points.tobytes(), points.shape[1], period)


@lru_cache(maxsize=2)  # a fleet's files, its checks and each live event all ask for it
def _path_moves(raw: bytes, width: int, period: float) -> tuple[list[Move], float]:
    points = np.frombuffer(raw).reshape(-1, width)
    shortest, check = 2 * period * (1 - 1e-6), partial(_check_size, axes=width - 1)
    starts, pieces, miss = through(points[:, 0], points[:, 1:], shortest, check)
    states = np.hstack([np.zeros((len(starts), width - 1)), *pieces])
    return [Move(at, v) for at, v in zip(starts.tolist(), states.tolist(), strict=True)], miss


def start_of(leader: LeaderEntry) -> Vector:
    """The whole v at the leader's start."""
    if (reference := leader.reference) is None:
        return leader.v0
    if leader.frame != "path":
        return [*leader.v0, *at_rest(first_position(reference))]
    chain = np.reshape(at_rest([*first_position(reference), 0.0]), (DERIVATIVES, -1))
    if isinstance(reference, Circle):
        chain[:2, -1] = math.pi / 2, math.tau / reference.period
    return [*leader.v0, *chain.ravel().tolist()]


def _model(reference: ReferenceSpec) -> tuple[Matrix, Vector, Matrix]:
    """S, v0 and C. Sizes stand in v0 alone, so that the same gains serve a larger or smaller path."""
    p = len(first_position(reference))
    if isinstance(reference, Constant | Waypoints | Live):
        return np.zeros((p, p)).tolist(), [0.0] * p, np.eye(p).tolist()
    omega = 2 * math.pi / reference.period
    S = [[0.0, omega], [-omega, 0.0]]  # v = size [sin, cos]
    if isinstance(reference, Circle):
        return S, [0.0, reference.radius], [[0.0, 1.0], [1.0, 0.0], *[[0.0, 0.0]] * (p - 2)]
    size = max(map(abs, reference.amplitude))
    return S, [0.0, size], [[amplitude / size if size else 1.0, 0.0] for amplitude in reference.amplitude]


def _check_pieces(moves: list[Move], period: float) -> None:
    for move, following in pairwise(moves):
        axes = len(move.v) // (1 + DERIVATIVES)
        if following.at - move.at < 0.99 * min(2 * period, SAMPLED / 2) and any(move.v[2 * axes :]):
            raise bad_key(
                f"{_KEY}.points",
                f"the points at {move.at:.10g} s and {following.at:.10g} s make a step. "
                "Give the move the time that it needs, and at least two ticks.",
            )


def _check_size(starts: Array, axes: int) -> None:
    if len(starts) > (most := _MOST_NUMBERS // (axes * (1 + DERIVATIVES))):
        raise bad_key(
            f"{_KEY}.points",
            f"the path takes at least {len(starts):,} pieces, and the limit for this many axes is {most:,}. "
            f"Give fewer points, or end it by {starts[most - 1]:.0f} s.",
        )


def _waypoints(reference: Waypoints, folder: Path, period: float) -> Matrix:
    """Rows of [t, y...], wherever they stand and however they are timed."""
    points, columns, speed = reference.points, reference.columns, reference.speed
    if isinstance(points, str):
        from coopreg.deploy.fleet.motion import waypoint_file  # the tables are slow to import

        plan = waypoint_file.plan_of(columns or WaypointColumns(), speed is None, f"{_KEY}.columns")
        with naming(f"{_KEY}.points"), naming(folder / points):
            rows = _checked(
                *waypoint_file.read_waypoints(folder / points, plan, speed is None), speed, period
            )
    elif columns is not None:
        raise bad_key(f"{_KEY}.columns", "is for a file. Remove it, or give a file's path as `points`.")
    else:
        with naming(f"{_KEY}.points"):
            rows = _checked(np.array(points), lambda row: f"row {row + 1}", speed, period)
    # The times alone give the fewest pieces, long before any is fitted.
    _check_size(rows[first_choice(rows[:, 0]), 0], rows.shape[1] - 1)
    return cast(Matrix, rows.tolist())


def _checked(rows: Array, place: Callable[[int], str], speed: float | None, period: float) -> Array:
    if (large := np.abs(rows).max(axis=1) >= LARGEST).any():
        raise BadInput(f"{place(int(large.argmax()))} holds a number beyond {LARGEST:g}. Check its unit.")
    if speed is not None:
        return _paced(rows, speed, period)
    if rows.shape[1] < 2:
        raise BadInput("has one column. Give a row per waypoint: its time, then a value per output.")
    t = rows[:, 0]
    if t[0] < 0:
        raise BadInput(f"{place(0)} has the time {t[0]:g}. Count seconds from the leader's start.")
    # A recorder may write a message twice.
    fresh = np.append(True, np.diff(rows, axis=0).any(axis=1))
    if (early := fresh[1:] & (t[1:] < t[:-1] + 1e-6)).any():
        row = int(early.argmax()) + 1
        raise BadInput(
            f"{place(row)} has the time {t[row]:g}, after {t[row - 1]:g}. Each row starts with its time, "
            "and the times must rise. For a path without times, give `speed`."
        )
    return np.asarray(rows[fresh])


def _paced(places: Array, speed: float, period: float) -> Array:
    """Each place at the time that the straight lines up to it take. Those within two ticks of another are one."""
    with np.errstate(over="ignore"):
        t = np.append(0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1))) / speed
    if t[-1] >= LARGEST:
        raise BadInput(f"takes over {LARGEST:g} s at a speed of {speed:g}. Check the units.")
    kept, times = [0], t.tolist()
    for row, time in enumerate(times):
        if min(time - times[kept[-1]], times[-1] - time) >= 2 * period:
            kept.append(row)
    if times[-1] > 0:
        kept.append(len(times) - 1)
    return np.column_stack([t, places])[kept]
