"""Noisy data, W W' <= c I: Theorem 6, Proposition 2, Theorem 7 and the error that they leave."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.paper.data import DataMatrices, Reduced, exosystem, matrix
from coopreg.design.paper.exact import Regulator, Stabiliser, check_decay, regulator, stabiliser

_SMALLEST_MARGIN = 1e-7  # the solver's accuracy, on a problem whose terms are of size 1


def robust_gain(data: DataMatrices, c: float, E: ArrayLike | None = None, decay: float = 0.0) -> Stabiliser:
    """Theorem 6: a K1 and one Lyapunov function for every plant that fits the data with W W' <= c I.

    The inequality is solved around the least-squares plant, which is equivalent and far better scaled.
    Of its solutions this is the one with the largest margin, rechecked with plain eigenvalues.

    c is in the units of x', squared, and `decay` in 1/s. E is (n, q), or None for zero. Raises BadData for
    a wrong shape or a negative number, and NotInformative if no plant fits within c or no one gain suits
    them all. Raises SolverFailure if the solver breaks down.
    """
    import cvxpy as cp

    check_decay(decay)
    reduced = Reduced(data, E)
    reduced.require_all_states()
    root = _noise_root(reduced, c)
    size = float(np.linalg.norm(root, 2)) or 1.0
    Q, spread = root @ root.T / size**2, np.diag(np.linalg.norm(reduced.basis, axis=0)) * size * root.any()
    shifted = reduced.Z + decay / reduced.rate * reduced.X

    def inequality(theta: Any, s: Any, stack: Any) -> Any:
        M, T = shifted @ theta, spread @ theta
        return stack([[M + M.T + s * Q, T.T], [T, -s * np.eye(reduced.rank)]])

    n = reduced.n
    P, s, margin = cp.Variable((n, n), symmetric=True), cp.Variable(), cp.Variable()
    theta, free = np.linalg.pinv(reduced.X) @ P, scipy.linalg.null_space(reduced.X)
    if free.size:
        theta = theta + free @ cp.Variable((free.shape[1], n))
    negative = inequality(theta, s, cp.bmat) << -margin * np.eye(n + reduced.rank)
    _solve(cp.Problem(cp.Maximize(margin), [negative, P >> margin * np.eye(n), cp.norm(theta, "fro") <= 1]))
    if (
        np.linalg.eigvalsh(P.value)[0]
        > 0
        > np.linalg.eigvalsh(inequality(theta.value, s.value, np.block))[-1]
    ):
        return stabiliser(data, reduced, theta.value)
    if margin.value > _SMALLEST_MARGIN:
        raise SolverFailure("the solver's point breaks the inequality of Theorem 6. Ask for less decay.")
    raise NotInformative(
        f"no one gain stabilises every plant that fits the data with c = {c:g}. "
        "Use a larger or richer input, or ask for less decay."
    )


def residual_bound(
    data: DataMatrices, c: float, M: ArrayLike, S: ArrayLike, E: ArrayLike | None = None
) -> float:
    """Proposition 2: a bound on |A Pi + B Gamma + E - Pi S| for every plant that fits the data.

    M is (degree + 1, q) and S (q, q). E is (n, q), or None for zero. Raises BadData for a wrong shape or a
    negative number, and NotInformative if no plant fits within c or [X; U] lacks rank.
    """
    S, _, E = exosystem(data, S, np.zeros((len(data.Y), len(np.atleast_2d(S)))), E)
    reduced = _with_full_rank(data, c, E)
    M = reduced.span @ reduced.span.T @ matrix("M", M, len(data.D11), len(S))
    misfit = reduced.full_Z @ M + E - data.X @ M @ S
    return float(np.linalg.norm(misfit, 2) + np.sqrt(c) * np.linalg.norm(M, 2))


def approximate_regulator(
    data: DataMatrices, c: float, S: ArrayLike, F: ArrayLike, E: ArrayLike | None = None
) -> Regulator:
    """Theorem 7: the M with Y M = -F that minimises `residual_bound`.

    S is (q, q) and F (p, q). E is (n, q), or None for zero. Raises BadData for a wrong shape or a negative
    number, and NotInformative if no plant fits within c, [X; U] lacks rank or the outputs depend on each
    other. Raises SolverFailure if the solver breaks down.
    """
    import cvxpy as cp

    S, F, E = exosystem(data, S, F, E)
    reduced = _with_full_rank(data, c, E)
    target = -F / reduced.y_unit
    m = np.linalg.pinv(reduced.Y, rcond=reduced.slack) @ target
    if np.linalg.norm(reduced.Y @ m - target) > reduced.slack * np.linalg.norm(target):
        raise NotInformative("Y M = -F has no solution: the outputs depend on each other. Drop one of them.")
    free = scipy.linalg.null_space(reduced.Y, rcond=reduced.slack)
    if free.size:
        # The constraint is built in, so that it holds to rounding and not to the solver's accuracy.
        step = cp.Variable((free.shape[1], len(S)))
        unknown = m + free @ step
        misfit = reduced.full_Z @ reduced.basis @ unknown + E - data.X @ reduced.basis @ unknown @ S
        spread = np.diag(np.linalg.norm(reduced.basis, axis=0)) @ unknown
        _solve(cp.Problem(cp.Minimize(cp.sigma_max(misfit) + np.sqrt(c) * cp.sigma_max(spread))))
        m = m + free @ step.value
    return regulator(data, reduced, m)


def ultimate_bound(
    data: DataMatrices,
    c: float,
    K1: ArrayLike,
    K2: ArrayLike,
    S: ArrayLike,
    F: ArrayLike,
    v0: ArrayLike,
    E: ArrayLike | None = None,
) -> float:
    """The gamma of Theorem 7: lim sup |e(t)| <= gamma for every plant that fits the data, from v(0) = v0.

    The paper proves that gamma exists. This number comes from the small-gain theorem at each mode of S.
    As in the paper, the outputs are taken to be free of noise.

    K1 is (m, n), K2 (m, q), S (q, q), F (p, q) and v0 (q,). E is (n, q), or None for zero. The result is in
    the units of y. Raises BadData for a wrong shape or a negative number, and NotInformative if no plant
    fits within c, [X; U] lacks rank or K1 does not stabilise them all.
    """
    S, F, E = exosystem(data, S, F, E)
    reduced = _with_full_rank(data, c, E)
    n, m, q = reduced.n, reduced.m, len(S)
    K1, K2 = matrix("K1", K1, m, n), matrix("K2", K2, m, q)
    # With full rank [X; U] is orthogonal here, so these give m from the scaled state and from v.
    from_x = reduced.X.T + reduced.U.T @ (K1 * reduced.x_unit.T / reduced.u_unit)
    from_v = reduced.U.T @ (K2 / reduced.u_unit)
    A, B = reduced.Z @ from_x, reduced.Z @ from_v + E / (reduced.rate * reduced.x_unit)
    output, root = reduced.y_unit * reduced.Y, _noise_root(reduced, c)
    if not _stable_for_all(A, root, reduced.basis @ from_x):
        raise NotInformative(
            "K1 does not stabilise every plant that fits the data. Take it from robust_gain."
        )
    gamma = 0.0
    for mode, v in _bounded_modes(S, matrix("v0", np.ravel(v0), 1, q)[0]):
        response = from_x @ np.linalg.inv(mode / reduced.rate * np.eye(n) - A)
        steady = response @ B @ v + from_v @ v
        loop = np.linalg.norm(reduced.basis @ response @ root, 2)
        disturbance = np.linalg.norm(reduced.basis @ steady) / (1 - loop)
        gamma += float(np.linalg.norm(output @ steady + F @ v))
        gamma += float(np.linalg.norm(output @ response @ root, 2) * disturbance)
    return gamma


def _noise_root(reduced: Reduced, c: float) -> Array:
    """The root of what is left of c I once the least-squares residual is paid for, in scaled units."""
    if not 0 <= c < np.inf:
        raise BadData(f"c is {c}. Give a finite bound on |W|^2.")
    unit, R = reduced.rate * reduced.x_unit, reduced.Z_residual
    sizes, directions = np.linalg.eigh(np.diag(c / unit[:, 0] ** 2) - R @ R.T)
    if sizes[0] < -max(reduced.tolerance**2, 1e-12 * sizes[-1]):
        least = np.linalg.norm(unit * R, 2) ** 2
        raise NotInformative(f"no plant fits the data with c = {c:g}. They need c >= {least:.3g}.")
    return np.asarray(directions * np.sqrt(np.maximum(sizes, 0)))


def _with_full_rank(data: DataMatrices, c: float, E: Array) -> Reduced:
    reduced = Reduced(data, E)
    _noise_root(reduced, c)
    if reduced.rank < reduced.n + reduced.m:
        raise NotInformative(
            f"[X; U] has rank {reduced.rank}, and noisy data need {reduced.n + reduced.m}. "
            "Use a richer input."
        )
    return reduced


def _stable_for_all(A: Array, B: Array, C: Array) -> bool:
    """Whether A is stable and C (s I - A)^-1 B has a gain below 1: no imaginary Hamiltonian eigenvalue."""
    poles = np.linalg.eigvals(np.block([[A, B @ B.T], [-C.T @ C, -A.T]]))
    return bool(
        np.linalg.eigvals(A).real.max() < 0 and (np.abs(poles.real) > 1e-9 * np.abs(poles).max()).all()
    )


def _bounded_modes(S: Array, v0: Array) -> list[tuple[complex, Any]]:
    """v(t) as a sum of vector * exp(mode t)."""
    modes, vectors = np.linalg.eig(S)
    if np.abs(modes.real).max() > 1e-9 * np.linalg.norm(S, 2) or np.linalg.cond(vectors) > 1e7:
        raise BadData(
            "the error is bounded only if v is. Give an S of constants and sinusoids, with no ramp."
        )
    return list(zip(modes, (vectors * np.linalg.solve(vectors, v0)).T, strict=True))


def _solve(problem: Any) -> None:
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise SolverFailure(f"the solver broke down: {error}") from None
    # Both problems here are always feasible and bounded.
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverFailure(f"the solver ended as {problem.status}. Rescale the signals and try again.")
