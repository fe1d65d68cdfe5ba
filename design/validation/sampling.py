"""A continuous model over one period, with the inputs that are still on their way as further states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg.design.arrays import Array
from coopreg.design.gains import Model


@dataclass(frozen=True)
class Sampled:
    """x+ = Phi x + Gamma u + E [v; 1] and y = C x + y0, where y is read before the period's input is written.

    The state is the model's and then the past inputs, newest first. `leader` steps [v; 1].
    """

    Phi: Array
    Gamma: Array
    E: Array
    C: Array
    y0: Array
    leader: Array
    period: float


def sample(model: Model, S: Array, period: float, delay: float) -> Sampled:
    """The model under an input that is held for `period` seconds and acts `delay` seconds late."""
    (n, m), g = model.B.shape, len(S) + 1
    whole = int(delay / period + 1e-6)
    rest = delay - whole * period if delay / period - whole > 1e-6 else 0.0
    oldest = whole + (rest > 0)
    shown = max(oldest, 1)  # the age of the input that y sees
    slots = shown if model.D.any() else oldest
    flow = block_diag(model.A, np.zeros((m, m)), S, 0.0)
    flow[:n, n:] = np.column_stack([model.B, model.E, np.zeros(n) if model.c is None else model.c])
    full = expm(flow * period)
    newer = (expm(flow * (period - rest)) if rest else full)[:n, n : n + m]
    k = n + m * slots
    unit = np.eye(k + m)
    x = unit[:n]
    by_age: Sequence[Array] = [unit[k:], *unit[n:k].reshape(slots, m, k + m)]
    moved = full[:n, :n] @ x + newer @ by_age[whole] + (full[:n, n : n + m] - newer) @ by_age[oldest]
    step = np.vstack([moved, *by_age[:-1]])
    C = model.C @ x + (model.D @ by_age[shown] if model.D.any() else 0)
    E = np.pad(full[:n, -g:], ((0, k - n), (0, 0)))
    y0 = np.zeros(len(C)) if model.y0 is None else model.y0
    return Sampled(step[:, :k], step[:, k:], E, C[:, :k], y0, full[-g:, -g:], period)
