"""The proof that the sampled loop is stable for every plant of the set, between the samples too.

The set is the centre with w = delta z and |delta| <= 1, so it is enough that the loop's L2 gain from w to z is
below 1. An interval of time is summed up by three matrices. Two intervals join if one eigenvalue test passes,
and joining a period to itself again and again reaches the infinite horizon. No solver is involved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from coopreg.design.arrays import Array
from coopreg.design.control.loop import Phase, SampledLoop

LARGEST_MARGIN = 1e6


@dataclass(frozen=True)
class Interval:
    """Under the worst w: the transition, the reachability Gramian from w and the observability Gramian to z."""

    A: Array
    Wc: Array
    Wo: Array


class _GainTooLarge(Exception):
    pass


def is_robustly_stable(loop: SampledLoop, decay: float, growth: float = 1.0) -> bool:
    """Whether every plant's loop decays at `decay`, in 1/s, with the uncertainty grown by `growth`."""
    if loop.decay <= decay:
        return False
    try:
        interval = one_period(loop, decay, growth, loop.size)
        for _ in range(60):
            longer = _join(interval, interval)
            if np.abs(longer.A).max() < 1e-9:
                return True
            interval = longer
    except (_GainTooLarge, np.linalg.LinAlgError):
        pass
    return False


def margin(loop: SampledLoop, decay: float = 0.0) -> float:
    """The factor by which the uncertainty could grow, rounded down. It is 1 if nothing more is proved."""
    if is_robustly_stable(loop, decay, LARGEST_MARGIN):
        return LARGEST_MARGIN
    # The square gives the search its finest steps near 1, where they matter.
    position = largest(lambda at: is_robustly_stable(loop, decay, LARGEST_MARGIN ** (at**2)), 0.0, 1.0, 8)
    return float(LARGEST_MARGIN ** (position**2))


def proved_decay(loop: SampledLoop, known: float) -> float:
    """The fastest decay that holds, rounded down, given one that does."""
    top = 0.99 * loop.decay
    if top <= known or is_robustly_stable(loop, top):
        return max(top, known)
    decay = largest(lambda rate: is_robustly_stable(loop, rate), known, top, 6)
    return decay or largest(lambda rate: is_robustly_stable(loop, rate), 0.0, top / 64, 10)


def one_period(loop: SampledLoop, decay: float, growth: float, size: int) -> Interval:
    """On the first `size` states, with signals weighed by exp(decay t). No growth gives plain Gramians."""
    stages = [Phase(s.A[:size, :size], s.B[:size], s.C[:, :size], s.duration) for s in loop.stages]
    total = _interval(stages[0], decay, growth)
    for stage in stages[1:]:
        total = _join(total, _interval(stage, decay, growth))
    return total


def _interval(stage: Phase, decay: float, growth: float) -> Interval:
    Wc, Wo = growth**2 * stage.B @ stage.B.T, stage.C.T @ stage.C
    if stage.duration is None:
        return Interval(stage.A, Wc, Wo)
    k = len(stage.A)
    A = stage.A + decay * np.eye(k)
    sizes = np.linalg.norm(Wc), np.linalg.norm(Wo)
    speed = np.linalg.norm(A) + np.sqrt(sizes[0] * sizes[1])
    # Within so short a time the gain cannot reach 1, and the exponential is well conditioned.
    halvings = max(int(np.ceil(np.log2(2 * speed * stage.duration + 1e-300))), 0)
    scale = np.sqrt(sizes[0] / sizes[1]) if min(sizes) else (sizes[0] / speed or speed / (sizes[1] or speed))
    flow = expm(np.block([[A, Wc / scale], [-Wo * scale, -A.T]]) * (stage.duration / 2**halvings))
    back = np.linalg.inv(flow[k:, k:])
    interval = Interval(back.T, flow[:k, k:] @ back * scale, -back @ flow[k:, :k] / scale)
    for _ in range(halvings):
        interval = _join(interval, interval)
    return interval


def _join(first: Interval, second: Interval) -> Interval:
    coupling = first.Wc @ second.Wo
    # The eigenvalues are real and not negative, so a small trace settles the matter.
    if not 0 <= np.trace(coupling) < 0.99 and not np.abs(np.linalg.eigvals(coupling)).max() < 1 - 1e-9:
        raise _GainTooLarge
    k = len(coupling)
    through = np.linalg.solve(np.eye(k) - coupling, np.hstack([first.A, first.Wc]))
    Wc = second.Wc + second.A @ through[:, k:] @ second.A.T
    Wo = first.Wo + first.A.T @ second.Wo @ through[:, :k]
    return Interval(second.A @ through[:, :k], (Wc + Wc.T) / 2, (Wo + Wo.T) / 2)


def largest(test: Callable[[float], bool], low: float, high: float, halvings: int) -> float:
    """The largest value that passes `test`, by bisection from a `low` that does."""
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if test(middle) else (low, middle)
    return low
