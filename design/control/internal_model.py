"""A copy of the leader's modes and a constant per output, driven by the error, and its anti-windup gain."""

import numpy as np
from scipy.linalg import block_diag, expm, solve_continuous_are, solve_discrete_are

from coopreg.design.arrays import Array
from coopreg.design.linalg import norm


def modes(S: Array, outputs: int, constant: bool) -> tuple[Array, Array]:
    """G1 and G2 of z' = G1 z + G2 e, where G1 has the minimal polynomial of S once per output.

    Arnoldi's process on the powers of S finds that polynomial without deciding which eigenvalues are equal.
    """
    leader = block_diag(S, 0.0) if constant else S
    powers = [np.eye(len(leader)) / np.sqrt(len(leader))]
    H = np.zeros((len(leader) + 1, len(leader)))
    for k in range(len(leader)):
        rest = leader @ powers[k]
        for j in 2 * list(range(k + 1)):  # twice, for orthogonality to the last digits
            along = np.vdot(powers[j], rest)
            H[j, k] += along
            rest = rest - along * powers[j]
        H[k + 1, k] = np.linalg.norm(rest)
        if H[k + 1, k] <= 1e-7 * norm(leader):
            break
        powers.append(rest / H[k + 1, k])
    order = k + 1
    return block_diag(*outputs * [H[:order, :order]]), block_diag(*outputs * [np.eye(order, 1)])


def held(G1: Array, G2: Array, period: float) -> tuple[Array, Array]:
    """The same over one period with e held."""
    r, p = G2.shape
    flow = expm(np.block([[G1, G2], [np.zeros((p, r + p))]]) * period) if r else np.zeros((0, p))
    return flow[:r, :r], flow[:r, r:]


def anti_windup(Phi: Array, K3: Array, decay: float, period: float | None) -> Array:
    """L for which z, which follows Phi - L K3 while the input is saturated, decays at `decay` or faster."""
    size = norm(K3)
    K, small, unit = K3 / size, np.eye(len(Phi)) * 1e-6, np.eye(len(K3))
    if period is None:
        P = solve_continuous_are(Phi.T / decay + np.eye(len(Phi)), K.T, small, unit)
        return np.asarray(decay * P @ K.T / size)
    P = solve_discrete_are(Phi.T * np.exp(decay * period), K.T, small * (decay * period) ** 2, unit)
    return np.asarray(Phi @ P @ K.T @ np.linalg.inv(unit + K @ P @ K.T) / size)
