"""The robust LMI: the gain of least guaranteed cost that gives every plant of the set a decay rate."""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

from coopreg.design.arrays import Array
from coopreg.design.errors import SolverFailure
from coopreg.design.linalg import norm, root, triangle


@dataclass(frozen=True)
class RobustLqr:
    """The plants [A B] + L @ delta @ R with |delta| <= 1, and the cost of x' Q x + u' Ru u."""

    A: Array
    B: Array
    L: Array
    R: Array
    Q: Array
    Ru: Array


def centre_gain(problem: RobustLqr, decay: float) -> tuple[Array, Array] | None:
    """The LQR gain K and the solution X of the Riccati equation of A + decay I, or None if there is none."""
    shifted = problem.A + decay * np.eye(len(problem.A))
    try:
        X = solve_continuous_are(shifted, problem.B, problem.Q, problem.Ru)
        K = -np.linalg.solve(problem.Ru, problem.B.T @ X)
        return (K, X) if np.linalg.eigvals(shifted + problem.B @ K).real.max() < 0 else None
    except (np.linalg.LinAlgError, ValueError):
        return None


def robust_gain(problem: RobustLqr, decay: float) -> Array | None:
    """K1 = J inv(P) from the LMI of docs/methods/state-feedback.md, or None if it fails a check by eigenvalues."""
    if (centre := centre_gain(problem, decay)) is None:
        return None
    # In the coordinates X^(1/2) x the centre's own solution is P = I, with J and the rates near 1.
    K, X = centre
    n = len(X)
    X_half, X_inv_half = root(X, 0.5, 1e-14), root(X, -0.5, 1e-14)
    Q, K_weighted = X_inv_half @ problem.Q @ X_inv_half, root(problem.Ru) @ K @ X_inv_half
    loss = Q + K_weighted.T @ K_weighted
    rates = np.linalg.eigvalsh(loss)
    speed = np.sqrt(rates[-1] * max(rates[0], decay, 1e-6 * rates[-1]))
    inputs = root(problem.Ru, -0.5) * np.sqrt(speed)
    L = X_half @ problem.L / speed
    R = np.hstack([problem.R[:, :n] @ X_inv_half, problem.R[:, n:] @ inputs])
    size = np.sqrt(norm(L) / norm(R)) if L.any() and R.any() else 1.0
    A = (X_half @ problem.A @ X_inv_half + decay * np.eye(n)) / speed
    scaled = RobustLqr(
        A,
        X_half @ problem.B @ inputs / speed,
        L / size,
        triangle(R * size),
        Q / speed,
        np.eye(len(K)),
    )
    # The solver is slow to give up. The second test shows that the first failed for cause, and not by rounding.
    if not _tolerates(scaled, 0.9) and _tolerates(scaled, 1e-4):
        return None
    gain = _solve(scaled, (loss + 0.1 * decay * np.eye(n)) / speed + 1e-5 * np.eye(n))
    return None if gain is None else inputs @ gain @ X_half


def _tolerates(problem: RobustLqr, share: float) -> bool:
    """Whether any gain bears that share of the uncertainty, by the Riccati equation of H-infinity control."""
    (n, m), w = problem.B.shape, problem.L.shape[1]
    gram = problem.R.T @ problem.R
    gram = gram + 1e-10 * norm(gram) * np.eye(n + m)
    B, Ru = np.hstack([problem.B, share * problem.L]), block_diag(gram[n:, n:], -np.eye(w))
    try:
        X = solve_continuous_are(problem.A, B, gram[:n, :n], Ru, s=np.pad(gram[:n, n:], ((0, 0), (0, w))))
    except (np.linalg.LinAlgError, ValueError):
        return False
    return bool(np.linalg.eigvalsh(X)[0] > -1e-6 * norm(X))


def _solve(problem: RobustLqr, W: Array) -> Array | None:
    """The paper's Theorem 6 with a guaranteed cost. The decay rate alpha is already in A."""
    n, m = problem.B.shape
    P, J = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    Y, s = cp.Variable((m, m), symmetric=True), cp.Variable(nonneg=True)
    M = problem.A @ P + problem.B @ J
    T = problem.R[:, :n] @ P + problem.R[:, n:] @ J
    LLt, unit = problem.L @ problem.L.T, np.eye(len(problem.R))
    robust = cp.bmat([[M + M.T + s * LLt + W, T.T], [T, -s * unit]])
    cost = (cp.trace(problem.Q @ P) + cp.trace(Y)) / np.trace(W)
    # The small price on s keeps the optimum finite when the data are exact.
    program = cp.Problem(cp.Minimize(cost + 1e-6 * s), [robust << 0, cp.bmat([[Y, J], [J.T, P]]) >> 0])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate solution is judged below
            program.solve(solver=cp.CLARABEL, max_iter=60, max_threads=1, tol_gap_rel=1e-6, tol_gap_abs=1e-6)
    except cp.SolverError as error:
        raise SolverFailure(
            "the solver Clarabel broke down, which says nothing about the data. Try another settling time or "
            "other weights, and check that cvxpy and clarabel are up to date."
        ) from error
    if P.value is None or not s.value > 0 or np.linalg.eigvalsh(P.value)[0] <= 0:
        return None
    worst = M.value + M.value.T + s.value * LLt + T.value.T @ T.value / s.value
    return np.linalg.solve(P.value, J.value.T).T if np.linalg.eigvalsh(worst)[-1] < 0 else None
