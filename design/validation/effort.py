"""The input that following a leader takes."""

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.arrays import Array
from coopreg.design.gains import Gains


def steady_input(gains: Gains, v: Array) -> Array:
    """The input, (samples, inputs), that keeps the model's error at zero at each of the leader's states v."""
    model, S = gains.model, block_diag(gains.S, 0.0)
    (n, m), p = model.B.shape, len(model.C)
    plant, states = (
        np.block([[model.A, model.B], [model.C, model.D]]),
        block_diag(np.eye(n), np.zeros((p, m))),
    )
    c, y0 = (np.zeros(size) if part is None else part for part, size in ((model.c, n), (model.y0, p)))
    given = np.block([[model.E, c[:, None]], [gains.F, y0[:, None]]])
    equations = np.kron(plant, np.eye(len(S))) - np.kron(states, S.T)
    U = np.linalg.lstsq(equations, -given.ravel(), rcond=None)[0].reshape(n + m, -1)[n:]
    return np.asarray(v @ U[:, :-1].T + U[:, -1])
