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
class Synthesis:
    """The plants [A B] + left @ delta @ right with |delta| <= 1, and the cost of x' Q x + u' R u."""

    A: Array
    B: Array
    left: Array
    right: Array
    Q: Array
    R: Array


def centre_gain(problem: Synthesis, decay: float) -> tuple[Array, Array] | None:
    """The best gain for the centre alone and its cost matrix, or None if the centre cannot decay so fast."""
    shifted = problem.A + decay * np.eye(len(problem.A))
    try:
        X = solve_continuous_are(shifted, problem.B, problem.Q, problem.R)
        K = -np.linalg.solve(problem.R, problem.B.T @ X)
        return (K, X) if np.linalg.eigvals(shifted + problem.B @ K).real.max() < 0 else None
    except (np.linalg.LinAlgError, ValueError):
        return None


def robust_gain(problem: Synthesis, decay: float) -> Array | None:
    """K of u = K x, or None if the LMI has no solution that survives a check by plain eigenvalues."""
    if (centre := centre_gain(problem, decay)) is None:
        return None
    # In these coordinates the centre's own solution is P = I, with J and the rates near 1.
    K, X = centre
    n = len(X)
    into, back = root(X, 0.5, 1e-14), root(X, -0.5, 1e-14)
    Q, effort = back @ problem.Q @ back, root(problem.R) @ K @ back
    loss = Q + effort.T @ effort
    rates = np.linalg.eigvalsh(loss)
    speed = np.sqrt(rates[-1] * max(rates[0], decay, 1e-6 * rates[-1]))
    inputs = root(problem.R, -0.5) * np.sqrt(speed)
    left = into @ problem.left / speed
    right = np.hstack([problem.right[:, :n] @ back, problem.right[:, n:] @ inputs])
    size = np.sqrt(norm(left) / norm(right)) if left.any() and right.any() else 1.0
    A = (into @ problem.A @ back + decay * np.eye(n)) / speed
    scaled = Synthesis(
        A,
        into @ problem.B @ inputs / speed,
        left / size,
        triangle(right * size),
        Q / speed,
        np.eye(len(K)),
    )
    # The solver is slow to give up. The second test shows that the first failed for cause, and not by rounding.
    if not _tolerates(scaled, 0.9) and _tolerates(scaled, 1e-4):
        return None
    gain = _solve(scaled, (loss + 0.1 * decay * np.eye(n)) / speed + 1e-5 * np.eye(n))
    return None if gain is None else inputs @ gain @ into


def _tolerates(problem: Synthesis, share: float) -> bool:
    """Whether any gain bears that share of the uncertainty, by the Riccati equation of H-infinity control."""
    (n, m), w = problem.B.shape, problem.left.shape[1]
    gram = problem.right.T @ problem.right
    gram = gram + 1e-10 * norm(gram) * np.eye(n + m)
    B, R = np.hstack([problem.B, share * problem.left]), block_diag(gram[n:, n:], -np.eye(w))
    try:
        X = solve_continuous_are(problem.A, B, gram[:n, :n], R, s=np.pad(gram[:n, n:], ((0, 0), (0, w))))
    except (np.linalg.LinAlgError, ValueError):
        return False
    return bool(np.linalg.eigvalsh(X)[0] > -1e-6 * norm(X))


def _solve(problem: Synthesis, disturbance: Array) -> Array | None:
    n, m = problem.B.shape
    P, J = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    Y, s = cp.Variable((m, m), symmetric=True), cp.Variable(nonneg=True)
    M = problem.A @ P + problem.B @ J
    T = problem.right[:, :n] @ P + problem.right[:, n:] @ J
    blur, unit = problem.left @ problem.left.T, np.eye(len(problem.right))
    robust = cp.bmat([[M + M.T + s * blur + disturbance, T.T], [T, -s * unit]])
    cost = (cp.trace(problem.Q @ P) + cp.trace(Y)) / np.trace(disturbance)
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
    worst = M.value + M.value.T + s.value * blur + T.value.T @ T.value / s.value
    return np.linalg.solve(P.value, J.value.T).T if np.linalg.eigvalsh(worst)[-1] < 0 else None
