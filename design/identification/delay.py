"""A first guess at the input's delay, to the nearest period, from which the fit can find the rest."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, rfft

from coopreg.design.arrays import Array
from coopreg.design.identification.steps import Steps

_LONGEST = 40  # periods


def smoothed(table: Array, corner: float) -> Array:
    """Each column through a first-order lag, with its corner in radians per step. It wraps round."""
    omega = 2 * np.pi * np.fft.rfftfreq(len(table))
    response = corner / (1 + corner - np.exp(-1j * omega))
    return np.asarray(irfft(rfft(table, axis=0) * response[:, None], len(table), axis=0))


def coarse_delay(equations: Sequence[tuple[Steps, Array, Array]]) -> float:
    """The shift of the input that leaves the least residual, if that is clearly less than with none."""
    U = np.vstack([steps.U / steps.h for steps, _, _ in equations])
    target, regressors = (
        np.vstack([each[1] for each in equations]),
        np.vstack([each[2] for each in equations]),
    )
    (rows, n), m = target.shape, U.shape[1]
    longest = min(rows // 12, _LONGEST)
    if rows < 4 * regressors.shape[1] or not longest:
        return 0.0
    h = regressors[longest:, -1:]
    others = np.delete(regressors[longest:], slice(n, n + m), axis=1)
    basis = np.linalg.qr(smoothed(others, 0.1))[0]
    shifted = np.hstack([target[longest:]] + [h * U[longest - k : rows - k] for k in range(longest + 1)])
    shifted = smoothed(shifted, 0.1)
    shifted -= basis @ (basis.T @ shifted)
    gram = shifted.T @ shifted
    costs = []
    for k in range(longest + 1):
        u = slice(n + k * m, n + (k + 1) * m)
        explained = (gram[:n, u] @ np.linalg.pinv(gram[u, u]) @ gram[u, :n]).diagonal()
        costs.append(np.log(np.maximum(1 - explained / (gram.diagonal()[:n] + 1e-300), 1e-12)).sum())
    best = int(np.argmin(costs))
    return float(best) if (costs[0] - costs[best]) * rows > 100 else 0.0
