"""The leader's model from its own trajectory, for a fleet that is not told S."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData, NotInformative

_MOST_STEPS = 1000
_RANK_TOLERANCE = 1e-8
_FIT_TOLERANCE = 1e-5


def learn_leader(t: ArrayLike, v: ArrayLike, y0: ArrayLike) -> tuple[Array, Array]:
    """S and C0 from exact samples of v' = S v and y0 = C0 v, a row per time.

    Times may be uneven and have gaps. The usual step must be well under half the leader's shortest period.

    `t` is (samples,), in seconds, `v` (samples, q) and `y0` (samples, p). S is (q, q), per second, and C0
    (p, q). Raises BadData for malformed samples, and NotInformative if they leave a direction of v
    unvisited or fit no S.

    >>> t = np.linspace(0, 5, 100)
    >>> S, C0 = learn_leader(t, np.column_stack([np.sin(t), np.cos(t)]), np.sin(t))
    >>> np.allclose(S, [[0, 1], [-1, 0]]), np.allclose(C0, [[1, 0]])
    (True, True)
    """
    times, states, outputs = _checked(t, v, y0)
    q = states.shape[1]
    if len(times) < q + 2:
        raise NotInformative(f"a leader with {q} states needs {q + 2} samples, not {len(times)}. Log more.")
    scale = np.abs(states).max(axis=0)
    scale[scale == 0] = 1
    states = states / scale
    h = np.diff(times)
    steps = np.flatnonzero(h <= 2.5 * np.median(h))
    steps = steps[:: len(steps) // _MOST_STEPS + 1]
    _check_rank(states[steps], scale)
    S = _fit(h[steps], states[steps], states[steps + 1])
    C0 = np.linalg.lstsq(states, outputs, rcond=None)[0].T
    if (np.abs(outputs - states @ C0.T).max(axis=0) > _FIT_TOLERANCE * np.abs(outputs).max(axis=0)).any():
        raise NotInformative("the leader's output is not a linear function of v. Log all of its states.")
    return S * scale[:, None] / scale, C0 / scale


def _checked(t: ArrayLike, v: ArrayLike, y0: ArrayLike) -> tuple[Array, Array, Array]:
    times = np.asarray(t, dtype=float)
    states, outputs = (np.asarray(values, dtype=float) for values in (v, y0))
    states, outputs = (a[:, None] if a.ndim == 1 else a for a in (states, outputs))
    if times.ndim != 1 or any(a.ndim != 2 or len(a) != len(times) for a in (states, outputs)):
        raise BadData(f"t is {times.shape}, v {states.shape} and y0 {outputs.shape}. Give one row per time.")
    if not all(np.isfinite(a).all() for a in (times, states, outputs)) or (np.diff(times) <= 0).any():
        raise BadData("the leader's samples must be finite and their times must rise. Drop the other rows.")
    return times, states, outputs


def _check_rank(states: Array, scale: Array) -> None:
    _, sizes, directions = np.linalg.svd(states, full_matrices=False)
    rank = int((sizes > _RANK_TOLERANCE * sizes[0]).sum())
    if rank < len(scale):
        missing = directions[-1] / scale
        raise NotInformative(
            f"the leader moved in only {rank} of its {len(scale)} directions, and never along "
            f"{np.round(missing / np.abs(missing).max(), 3).tolist()}, so S cannot be learned. "
            "Start it from a v0 that stirs every mode, or state S."
        )


def _fit(h: Array, before: Array, after: Array) -> Array:
    """The midpoint rule, corrected by the exact flow of the estimate until nothing changes."""
    regress = np.linalg.pinv(h[:, None] * (before + after) / 2, rcond=1e-14)
    S = np.zeros((before.shape[1],) * 2)
    best, least = S, np.inf
    for _ in range(60):
        half = expm(S * h[:, None, None] / 2)
        residual = (np.linalg.solve(half, after[..., None]) - half @ before[..., None])[..., 0]
        size = float(np.linalg.norm(residual))
        if not size < 0.98 * least:
            break
        best, least = S, size
        S = S + (regress @ residual).T
    if least > _FIT_TOLERANCE * np.linalg.norm(after - before) + 1e-13 * np.linalg.norm(after):
        raise NotInformative(
            "the leader's trajectory does not follow v' = S v for any S at this sample rate. "
            "Log all of its states, without noise or restarts, or state S."
        )
    return best
