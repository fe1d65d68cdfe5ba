"""The gains Ks among which a plan chooses, from as fast as the loop down to a thousand times slower.

Each gain acts on [gap; the plan's last extra input] and gives its next. Each is an LQR that also weighs the
input's change, so a plan starts from the input that is being applied.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.regulation.model import ClosedLoop, Work, positive
from coopreg.design.arrays import Array

# Speeds, as multiples of the loop's.
_BRISK = (12.0, 4.0, 1.5)  # outputs are weighed and the input may jump, for a corner in a smooth path
_BY_OUTPUT = tuple(1.5 / 1.8**j for j in range(10))  # outputs are weighed
_BY_DECAY = tuple(0.8 / 1.6**j for j in range(15))  # the least input that makes every mode decay this fast
# An LQR gives an unstable mode twice the input that would hold it. These shares of the slowest give it less.
_LOW_EFFORT = (0.75, 0.62, 0.55)
_SMOOTHING = 4.0  # the input moves this much faster than the plan
_FASTEST = 0.7  # radians a period


@dataclass(frozen=True)
class Ladder:
    """Rungs in no order of speed. The last is for when there is no gap to speak of."""

    Ks: Array  # (gains, m, k + m)
    brisk: int  # so many of the first are faster than the loop
    periods: int  # within which the slowest has settled


def build_ladder(loop: ClosedLoop, input_size: Array) -> Work[Ladder]:
    """The approach gains that stabilise the model. `input_size` (m,) sets the inputs' relative cost."""
    A, B, C, reduce = _without_delay(loop, input_size)
    growth = loop.growth * loop.period
    low_effort = _LOW_EFFORT if growth * loop.ticks > _BY_DECAY[-1] else ()
    kinds = np.repeat(range(4), [len(_BRISK), len(_BY_OUTPUT), len(_BY_DECAY), len(low_effort)])
    speeds = np.array([*_BRISK, *_BY_OUTPUT, *_BY_DECAY, *(_BY_DECAY[-1] for _ in low_effort)])
    speeds = np.minimum(speeds / loop.ticks, _FASTEST)
    periods = math.ceil(8 / speeds.min())
    lags = np.array([0, 1, 1, 0.1])[kinds] / (_SMOOTHING * np.maximum(speeds, growth))
    lags = np.maximum(lags, 0.1)
    parts = []
    for some in batches(len(speeds), len(A)):
        yield
        parts.append((yield from _lqr(A, B, C, speeds[some], lags[some], kinds[some] >= 2, periods)))
    K = np.nan_to_num(np.concatenate(parts), posinf=0.0, neginf=0.0)
    K[kinds == 3, :, : loop.n] *= np.reshape(low_effort, (-1, 1, 1))
    stable = np.zeros(len(K), dtype=bool)
    for some in batches(len(K), 2 * len(A)):
        yield
        stable[some] = np.abs(np.linalg.eigvals(A + B @ K[some])).max(axis=1) < 1
    kept = np.eye(len(input_size), reduce.shape[1], reduce.shape[1] - len(input_size))
    Ks, brisk = input_size[:, None] * K[stable] @ reduce + kept, int(stable[: len(_BRISK)].sum())
    as_a_step = np.pad(loop.K1, ((0, 0), (0, len(kept))))[None]
    if len(Ks) == brisk:
        return Ladder(np.concatenate([as_a_step] * 2), 0, math.ceil(8 * loop.ticks))
    # K1 is what the gains do with no plan. Beside an internal model it need not stabilise the plant alone.
    resting = Ks[brisk : brisk + 1] if len(loop.internal.Phi) else as_a_step
    return Ladder(np.concatenate([Ks, resting]), brisk, periods)


def batches(count: int, size: int) -> list[slice]:
    """Of `count` square matrices of this size, as many at a time as make one slice of work."""
    each = max(1, 600 // size**2)
    return [slice(start, start + each) for start in range(0, count, each)]


def _without_delay(loop: ClosedLoop, size: Array) -> tuple[Array, Array, Array, Array]:
    """A, B and C on [the state once the delayed inputs have acted; the last input], driven by its change."""
    plant, n = loop.plant, loop.n
    k, m = plant.Gamma.shape
    ahead = np.linalg.matrix_power(plant.Phi, loop.delay)[:n]
    B = np.vstack([ahead @ plant.Gamma * size, np.eye(m)])
    A = np.hstack([np.vstack([plant.Phi[:n, :n], np.zeros((m, n))]), B])
    shown = plant.C[loop.outputs]
    through = shown[:, n:].reshape(len(shown), loop.delay, m).sum(axis=1)
    reduce = np.block([[ahead, np.zeros((n, m))], [np.zeros((m, k)), np.diag(1 / size)]])
    return A, B, np.hstack([shown[:, :n], through * size]), reduce


def _lqr(
    A: Array, B: Array, C: Array, speeds: Array, lags: Array, by_decay: NDArray[np.bool_], periods: int
) -> Work[Array]:
    """Stacked gains. Each signal is weighed by how far an input at the gain's speed (per period) moves it."""
    size, m = B.shape
    z = np.exp(speeds * np.exp(1.3j))[:, None, None]
    response = np.linalg.solve(z * np.eye(size) - A, B * (z - 1))
    x, y = (positive(np.linalg.norm(signal, axis=2)) for signal in (response, C @ response))
    shift = np.exp(speeds * by_decay)[:, None, None]
    A, B = shift * A * x[:, None, :] / x[:, :, None], shift * B / x[:, :, None]
    C = C * x[:, None, :] / y[:, :, None]
    # The states weigh next to nothing: just enough that a mode which y does not show is stabilised too.
    on_y, on_x = (np.where(by_decay, *weights)[:, None, None] for weights in ((1e-3, 1.0), (1e-6, 1e-12)))
    inputs = np.diag(np.arange(size) >= size - m)
    Q = on_y * _T(C) @ C + on_x * np.eye(size) + inputs
    R = lags[:, None, None] ** 2 * np.eye(m)
    yield
    P = yield from _riccati(A, B @ _T(B) / lags[:, None, None] ** 2, Q, periods)
    return np.asarray(-np.linalg.solve(R + _T(B) @ P @ B, _T(B) @ P @ A) / x[:, None, :])


def _riccati(A: Array, G: Array, H: Array, periods: int) -> Work[Array]:
    """P = A' P (I + G P)^-1 A + H, by the structure-preserving doubling algorithm."""
    size = A.shape[1]
    for _ in range(math.ceil(math.log2(periods)) + 3):
        solved = np.linalg.solve(np.eye(size) + G @ H, np.concatenate([A, G], axis=2))
        on_A, on_G = solved[..., :size], solved[..., size:]
        A, G, H = A @ on_A, G + A @ on_G @ _T(A), H + _T(A) @ H @ on_A
        # A mode that the input cannot reach, and that is slower than the gain, makes it diverge.
        A[~(np.abs(H).max(axis=(1, 2)) < 1e16)] = 0
        if np.abs(A).max() < 1e-6:
            break
        yield
    return np.where(np.abs(H).max(axis=(1, 2), keepdims=True) < 1e16, H, 0.0)


def _T(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
