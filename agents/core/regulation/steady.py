"""Where the loop settles on its model, as a linear function of what it is asked to follow.

That is g = [o; v; v_held; 1; bias]. o is the offset and its first three derivatives. The leader's state stands
in v while it is followed, and in v_held while it only pushes the plant. bias is the innovation's mean: the
loads and offsets that the model lacks.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopreg.agents.core.regulation.model import ClosedLoop, Work, expm, positive
from coopreg.design.arrays import Array

DERIVATIVES = 4  # of the offset, its value included
_BAND = np.geomspace(0.05, 2, 12)  # times a bandwidth: where the offset's feedforward is fitted

_Complex = NDArray[Any]


@dataclass(frozen=True)
class Steady:
    """xhat = Pi g, u = U g, z = Z g and w = W g. The other matrices act on the moving part, [o; v; v_held]."""

    Pi: Array
    U: Array
    Z: Array
    W: Array
    S: Array  # its flow, per second
    step: Array  # the same over one period
    E: Array  # its push on the plant
    K: Array  # its feedforward
    F: Array  # y + F g is what the internal model integrates
    miss: Array  # by how much Pi g fails to be a motion of the model, per period


def steady_state(loop: ClosedLoop, holds: bool) -> Work[Steady]:
    """The regulator equations, for the gains as they are. v_held is left out unless the loop `holds` against it."""
    gains, plant, internal = loop.gains, loop.plant, loop.internal
    (k, m), (p, q), r = plant.Gamma.shape, gains.F.shape, len(internal.Phi)
    copies = 1 + (holds and bool(plant.E.any()))
    S = np.zeros((DERIVATIVES * p + copies * q,) * 2)
    o, v = slice(DERIVATIVES * p), slice(DERIVATIVES * p, None)
    S[o, o], S[v, v] = np.eye(DERIVATIVES * p, k=p), np.kron(np.eye(copies), gains.S)
    step = expm(S, loop.period)
    yield
    Pi_o, U_o = np.split((yield from _offset_feedforward(loop)), [k])
    K, F = gains.K2, gains.F
    if copies > 1:
        push = np.vstack([plant.E, np.zeros((p, q))])
        Pi_held, U_held = np.split((yield from _sylvester(*_system(loop), step[-q:, -q:], push)), [k])
        K, F = np.hstack([K, U_held - loop.K1 @ Pi_held]), np.hstack([F, 0 * F])
    E = np.tile(plant.E, copies)
    drive = np.vstack([plant.Gamma @ K + E, internal.Gamma @ F])
    moving = yield from _sylvester(loop.closed, np.eye(k + r), step[v, v], drive)
    seen = np.column_stack([plant.w0, np.eye(len(plant.C)) - plant.C @ plant.L])  # w - C xhat, on [1; bias]
    pushed = np.column_stack([plant.Gamma @ gains.u0 + plant.c, plant.L])
    drive = np.vstack([pushed, internal.Gamma @ seen[loop.outputs]])
    resting = _solve(np.eye(k + r) - loop.closed, drive)
    yield
    Pi, Z = np.split(np.hstack([moving, resting]), [k])
    U = loop.K1 @ Pi + internal.K3 @ Z + np.column_stack([K, gains.u0, np.zeros((m, len(plant.C)))])
    Pi = np.hstack([Pi_o, Pi])
    miss = plant.Phi @ Pi_o + plant.Gamma @ U_o - Pi_o @ step[o, o]
    return Steady(
        Pi=Pi,
        U=np.hstack([U_o, U]),
        Z=np.hstack([np.zeros((r, o.stop)), Z]),
        W=plant.C @ Pi + np.pad(seen, ((0, 0), (len(S), 0))),
        S=S,
        step=step,
        E=np.hstack([0 * Pi_o, E]),
        K=np.hstack([U_o - loop.K1 @ Pi_o, K]),
        F=np.hstack([-plant.C[loop.outputs] @ Pi_o, F]),
        miss=np.hstack([miss, 0 * E]),
    )


def _system(loop: ClosedLoop) -> tuple[Array, Array]:
    """The Rosenbrock pencil M - z J of the plant, on [x; u]."""
    plant, C = loop.plant, loop.plant.C[loop.outputs]
    M = np.block([[plant.Phi, plant.Gamma], [C, np.zeros((len(C), plant.Gamma.shape[1]))]])
    return M, np.eye(len(M), len(plant.Phi)) @ np.eye(len(plant.Phi), M.shape[1])


def _offset_feedforward(loop: ClosedLoop) -> Work[Array]:
    """[x; u] on o: the plant's inverse, exact at rest and fitted by a cubic in s over the loop's band.

    The Taylor series is the same for a plant without zeros. With a slow zero its terms grow without bound.
    """
    M, J = _system(loop)
    k = len(loop.plant.Phi)
    target = np.eye(len(M))[:, k:]
    rest = _solve(M - J, target)
    bandwidth = _bandwidth(loop, M, J)
    s = _BAND * (0.15 + 1j)  # off the axis, where an antiresonance may lie
    changes = []
    for point in s:
        changes.append((_solve(M - np.exp(point * bandwidth * loop.period) * J, target) - rest).ravel())
        yield
    weights = 1 / (np.sqrt(_BAND) * (1 + _BAND**2))[:, None]
    powers, values = weights * s[:, None] ** np.arange(1, DERIVATIVES), weights * np.array(changes)
    fit = np.linalg.lstsq(
        np.vstack([powers.real, powers.imag]), np.vstack([values.real, values.imag]), rcond=None
    )[0]
    return np.hstack([rest, *(row.reshape(rest.shape) / bandwidth**j for j, row in enumerate(fit, 1))])


def _bandwidth(loop: ClosedLoop, M: Array, J: Array) -> float:
    """The loop's speed, or less below an unstable zero: feedback cannot make up there for what a fit misses."""
    inverses = np.linalg.eigvals(_solve(M - J, J)) if M.shape[0] == M.shape[1] else np.zeros(0)
    zeros = 1 + 1 / inverses[np.abs(inverses) > 1].astype(complex)
    slowest = np.abs(np.log(zeros[np.abs(zeros) > 1])).min(initial=np.inf) / loop.period
    return float(np.clip(slowest / 3, loop.speed / 20, loop.speed))


def _sylvester(M: Array, J: Array, step: Array, R: Array) -> Work[Array]:
    """X with J X step = M X + R, a column at a time along the Schur form of `step` (Bartels and Stewart)."""
    q = len(step)
    T, Q = (step - np.eye(q)).astype(complex), np.eye(q, dtype=complex)
    for j in range(q - 1):  # numpy has no Schur form, so each eigenvector is deflated in turn
        if T[j + 1 :, j].any():
            turn = np.eye(q, dtype=complex)
            turn[j:, j:] = np.linalg.qr(np.linalg.eig(T[j:, j:])[1][:, :1], mode="complete")[0]
            T, Q = turn.conj().T @ T @ turn, Q @ turn
            yield
    X, turned = np.zeros((M.shape[1], q), dtype=complex), R @ Q
    for j in range(q):
        known = turned[:, j : j + 1] - J @ X[:, :j] @ T[:j, j : j + 1]
        X[:, j : j + 1] = _solve(J - M + T[j, j] * J, known)
        yield
    return np.asarray((X @ Q.conj().T).real)


def _solve(M: _Complex, R: _Complex) -> _Complex:
    """Least squares, equilibrated so that neither the units nor the rate decide what counts as singular."""
    rows, columns = np.ones((len(M), 1)), np.ones(M.shape[1])
    sizes = np.abs(M)
    for _ in range(math.ceil(math.log2(len(M))) + 1):
        rows = 1 / positive((sizes * columns).max(axis=1, keepdims=True))
        columns = 1 / positive((sizes * rows).max(axis=0))
    return np.asarray(columns[:, None] * np.linalg.lstsq(rows * M * columns, rows * R, rcond=1e-13)[0])
