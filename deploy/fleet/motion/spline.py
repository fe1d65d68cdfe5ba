"""Quintics through waypoints: the least jerk that never leaves the range of two neighbouring points.

A knot's state is its position, velocity and acceleration, (3, axes). All three are continuous.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.steering.curve import quintic
from coopreg.design.arrays import Array

Mask = NDArray[np.bool_]
# Points closer in time than this are samples of a path. Passing each exactly would follow their rounding.
SAMPLED = 0.25
SAMPLE_TOLERANCE = 1e-3  # of the path's extent on each axis
_SWEEPS = 400


def through(
    t: Array, y: Array, shortest: float, check: Callable[[Array], None] | None = None
) -> tuple[Array, Array, float]:
    """Pieces through the points y (n, axes) at the rising times t, from rest to rest.

    Returns their starts (k,), their r to r^(5) as (6, k, axes), and the most by which a point is missed.
    The last piece rests. No piece is split into parts of under `shortest` seconds to meet a sample.
    `check` is shown the starts before each fit, and may raise if they are too many.
    """
    kept, tolerance = first_choice(t), SAMPLE_TOLERANCE * np.ptp(y, axis=0) + 1e-300
    while True:
        knots = np.flatnonzero(kept)
        if check is not None:
            check(t[knots])
        pieces = _pieces(t[knots], y[knots], np.diff(knots) == 1)
        which = np.cumsum(kept) - 1
        since = (t - t[knots][which])[:, None]
        miss = np.abs(y - sum(pieces[k, which] * since**k / math.factorial(k) for k in range(6)))
        room = np.minimum(since[:, 0], np.append(t[knots][1:], np.inf)[which] - t) >= shortest
        excess = np.where(room, (miss / tolerance).max(axis=1), 0.0)
        worst = (excess > 1) & (excess == np.maximum.reduceat(excess, knots)[which])
        if not worst.any():
            return t[knots], pieces, float(miss.max())
        candidates = np.flatnonzero(worst)
        kept[candidates[np.unique(which[candidates], return_index=True)[1]]] = True


def first_choice(t: Array) -> Mask:
    """Every point that stands apart, and of the samples one in each `SAMPLED` seconds."""
    apart = np.diff(t) >= SAMPLED * (1 - 1e-9)
    kept: Mask = np.append(True, apart) | np.append(apart, True)
    due = np.minimum.accumulate(np.where(kept, t, np.inf)[::-1])[::-1]
    last = -math.inf
    for index, (time, following) in enumerate(zip(t.tolist(), due.tolist(), strict=True)):
        if time == following or (time - last >= SAMPLED and following - time >= SAMPLED / 2):
            kept[index], last = True, time
    return kept


def _pieces(t: Array, y: Array, bounded: Mask) -> Array:
    """`bounded` says of each interval whether the path must stay between its two ends."""
    h, states = np.diff(t)[:, None], np.array([y, np.zeros_like(y), np.zeros_like(y)])
    # Gauss-Seidel, on the odd and the even knots in turn. Every iterate is a smooth path through the points.
    halves = [knots for first in (1, 2) if len(knots := np.arange(first, len(t) - 1, 2))]
    for _ in range(_SWEEPS):
        before = states[1].copy()
        for knots in halves:
            states[1:, knots] = _least_jerk(states, knots, h, bounded[:, None])
        if (np.abs(states[1] - before).max(axis=0) <= 1e-9 * np.abs(before).max(axis=0)).all():
            break
    rest = np.zeros((6, 1, y.shape[1]))
    rest[0, 0] = y[-1]
    return np.concatenate([quintic(states[:, :-1], states[:, 1:], h), rest], axis=1)


def _least_jerk(states: Array, knots: NDArray[np.intp], h: Array, bounded: Mask) -> tuple[Array, Array]:
    """The velocity and acceleration at these knots that make jerk and snap continuous, within the bounds."""
    (y0, v0, a0), y, (y1, v1, a1) = states[:, knots - 1], states[0, knots], states[:, knots + 1]
    g, k, left, right = h[knots - 1], h[knots], y - y0, y1 - y
    vv, va, aa = 192 / g**3 + 192 / k**3, 36 / k**2 - 36 / g**2, 9 / g + 9 / k
    snap = 360 * (left / g**4 + right / k**4) - 168 * (v0 / g**3 + v1 / k**3) + 24 * (a1 / k**2 - a0 / g**2)
    jerk = 60 * (right / k**3 - left / g**3) + 24 * (v0 / g**2 - v1 / k**2) + 3 * (a0 / g + a1 / k)
    v = (aa * snap - va * jerk) / (vv * aa - va**2)
    # A quintic stays within its Bezier points. The two next to a knot lie v h / 5 and 2 v h / 5 +- a h^2 / 20 from it.
    sides = ((bounded[knots - 1], left, g, -1), (bounded[knots], right, k, 1))
    for binds, rise, span, _ in sides:
        v = np.where(binds, _between(v, 0 * rise, 2 * rise / span), v)
    a = (jerk - va * v) / aa
    for binds, rise, span, sign in sides:
        level = -8 * v / span * sign
        a = np.where(binds, _between(a, level, level + sign * 20 * rise / span**2), a)
    return v, a


def _between(value: Array, one: Array, other: Array) -> Array:
    return np.asarray(np.clip(value, np.minimum(one, other), np.maximum(one, other)))
