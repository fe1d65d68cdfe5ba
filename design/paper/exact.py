"""Exact data: Theorems 1, 2, 4 and 5. None of them needs [X; U] to have full rank."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.paper.data import DataMatrices, Reduced, exosystem, matrix, square


@dataclass(frozen=True)
class Stabiliser:
    """K1 with its proof: P = X theta > 0, and (A + B K1) P + P (A + B K1)' < 0 for every plant that fits.

    K1 is (m, n), theta (degree + 1, n) and P (n, n), in the data's units.
    """

    K1: Array
    theta: Array
    P: Array


@dataclass(frozen=True)
class Regulator:
    """A solution M of the data-driven regulator equations, with Pi = X M and Gamma = U M.

    M is (degree + 1, q), Pi (n, q) and Gamma (m, q). In the steady state x = Pi v and u = Gamma v.
    """

    M: Array
    Pi: Array
    Gamma: Array

    def K2(self, K1: ArrayLike) -> Array:
        """(U - K1 X) M, the feedforward gain that goes with K1.

        K1 is (m, n), and the result (m, q). Raises BadData for another shape.
        """
        return self.Gamma - matrix("K1", K1, len(self.Gamma), len(self.Pi)) @ self.Pi


def informative_for_stabilisation(data: DataMatrices, E: ArrayLike | None = None) -> bool:
    """Theorem 1: whether some right inverse of X makes (X D11 - E V) X^+ stable.

    E is (n, q), or None for zero. Raises BadData for another shape, and NotInformative if the data are not
    exact.
    """
    reduced = Reduced(data, E).require_exact()
    try:
        _stabilisable_family(reduced, 0.0)
    except NotInformative:
        return False
    return True


def stabilising_gain(data: DataMatrices, E: ArrayLike | None = None, decay: float = 0.0) -> Stabiliser:
    """Theorem 2: a K1 that puts the poles of every plant that fits the data left of -decay.

    Many theta satisfy the theorem's inequalities. A Riccati equation picks the one of least quadratic
    cost, with each signal measured against its size in the data.

    E is (n, q), or None for zero. `decay` is in 1/s. Raises BadData for a wrong shape or a negative decay,
    NotInformative if the data are not exact or allow no such gain, and SolverFailure if rounding breaks the
    proof.
    """
    check_decay(decay)
    reduced = Reduced(data, E).require_exact()
    inverse, free = _stabilisable_family(reduced, decay)
    identity = np.eye(reduced.n)
    shift = decay / reduced.rate * identity
    try:
        if free.size:
            A, B = reduced.Z @ inverse + shift, reduced.Z @ free
            inverse = inverse - free @ B.T @ scipy.linalg.solve_continuous_are(
                A, B, identity, np.eye(B.shape[1])
            )
        closed = reduced.Z @ inverse + shift
        P = scipy.linalg.solve_continuous_lyapunov(closed, -identity)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise SolverFailure(
            f"the Riccati equation could not be solved ({error}). Ask for less decay."
        ) from None
    P = (P + P.T) / 2
    if np.linalg.eigvalsh(P)[0] <= 0 or np.linalg.eigvalsh(closed @ P + P @ closed.T)[-1] >= 0:
        raise SolverFailure("rounding broke the inequalities of Theorem 2. Ask for less decay.")
    return stabiliser(data, reduced, inverse @ P)


def transmission_rank(data: DataMatrices, S: ArrayLike, E: ArrayLike | None = None) -> int:
    """Theorem 4: the least rank of [X D11 - E V - s X; Y] over the eigenvalues s of S.

    If it is n + p, no plant that fits has a zero at a leader's mode, and any E and F can be regulated.

    S is (q, q), per second. E is (n, q), or None for zero. Raises BadData for another shape, and
    NotInformative if the data are not exact.
    """
    reduced = Reduced(data, E).require_exact()
    modes = np.linalg.eigvals(square("S", S)) / reduced.rate
    pencils = (np.vstack([reduced.Z - mode * reduced.X, reduced.Y]) for mode in modes)
    return min(int(np.linalg.matrix_rank(pencil, rtol=reduced.slack)) for pencil in pencils)


def solve_regulator(data: DataMatrices, S: ArrayLike, F: ArrayLike, E: ArrayLike | None = None) -> Regulator:
    """Theorem 5: solve (X D11 - E V) M = X M S - E and Y M = -F.

    S is (q, q), per second, and F (p, q). E is (n, q), or None for zero. Raises BadData for another shape,
    and NotInformative if the data are not exact or there is no solution.
    """
    S, F, E = exosystem(data, S, F, E)
    reduced = Reduced(data, E).require_exact()
    identity = np.eye(len(S))
    # Row-major: vec(A M B) = kron(A, B') vec(M).
    dynamics = np.kron(reduced.Z, identity) - np.kron(reduced.X, S.T / reduced.rate)
    system = np.vstack([dynamics, np.kron(reduced.Y, identity)])
    target = -np.vstack([E / (reduced.rate * reduced.x_unit), F / reduced.y_unit]).ravel()
    solution = np.linalg.lstsq(system, target, rcond=reduced.slack)[0]
    if np.linalg.norm(system @ solution - target) > reduced.slack * np.linalg.norm(target):
        if reduced.rank < reduced.n + reduced.m:
            cause = f"[X; U] has rank {reduced.rank} of {reduced.n + reduced.m}. Use a richer input"
        else:
            cause = "the plant has a zero at a mode of S, or more outputs than inputs. Choose other outputs"
        raise NotInformative(f"the regulator equations have no solution: {cause}.")
    return regulator(data, reduced, solution.reshape(reduced.rank, len(S)))


def stabiliser(data: DataMatrices, reduced: Reduced, theta: Array) -> Stabiliser:
    full = reduced.basis @ theta * reduced.x_unit.T
    P = data.X @ full
    return Stabiliser(reduced.gain(theta), full, (P + P.T) / 2)


def regulator(data: DataMatrices, reduced: Reduced, m: Array) -> Regulator:
    M = reduced.basis @ m
    return Regulator(M, data.X @ M, data.U @ M)


def check_decay(decay: float) -> None:
    if not 0 <= decay < np.inf:
        raise BadData(f"the decay is {decay}. Give a finite rate that is not negative.")


def _stabilisable_family(reduced: Reduced, decay: float) -> tuple[Array, Array]:
    """The right inverses of X are `inverse + free @ G`. Hautus's test says whether some G stabilises."""
    reduced.require_all_states()
    inverse, free = np.linalg.pinv(reduced.X), scipy.linalg.null_space(reduced.X)
    A, B = reduced.Z @ inverse, reduced.Z @ free
    threshold = reduced.slack * max(1.0, float(np.linalg.norm(A, 2)))
    for pole in np.linalg.eigvals(A):
        reach = np.linalg.svd(np.hstack([A - pole * np.eye(reduced.n), B]), compute_uv=False)[-1]
        if pole.real + decay / reduced.rate > -threshold and reach < threshold:
            raise NotInformative(
                f"the data show no input that moves the pole at {pole * reduced.rate:.4g}. "
                "Use a richer input; if it was rich, this mode cannot be controlled."
            )
    return np.asarray(inverse, dtype=float), free
