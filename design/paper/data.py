"""The paper's data matrices, and the part of them that the theorems work on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData, NotInformative
from coopreg.design.paper import chebyshev

Signal = Callable[[float], ArrayLike]


@dataclass(frozen=True)
class DataMatrices:
    """Coefficients of one agent's signals, a row per channel: X D11 = A X + B U + E V + W, Y = C X + D U.

    Y is the paper's error matrix less F V. An agent without an input, or a log without v, has no such rows.
    `tolerance` is the relative size below which a singular value or a residual counts as rounding.

    With k = degree + 1 coefficients, X is (n, k), U (m, k), Y (p, k), V (q, k), and D11 (k, k) in 1/s.
    Raises BadData for another shape, or an entry that is not finite.
    """

    X: Array
    U: Array
    Y: Array
    V: Array
    D11: Array
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        for name in ("D11", "X", "U", "Y", "V"):
            object.__setattr__(self, name, matrix(name, getattr(self, name), None, len(self.D11)))
        if not (len(self.X) and self.D11.any()):
            raise BadData("the data need at least one state and a degree of at least 1.")

    @classmethod
    def from_samples(
        cls,
        t: ArrayLike,
        *,
        x: ArrayLike,
        y: ArrayLike,
        u: ArrayLike | None = None,
        v: ArrayLike | None = None,
        degree: int = 15,
    ) -> Self:
        """From smooth signals with a row per time.

        `t` is (samples,), in seconds; x is (samples, n), and so on. Raises BadData as
        `coefficients_from_samples` does.
        """
        X, U, Y, V = (
            np.empty((0, degree + 1))
            if rows is None
            else chebyshev.coefficients_from_samples(t, rows, degree)
            for rows in (x, u, y, v)
        )
        times = np.asarray(t, dtype=float)
        return cls(X, U, Y, V, chebyshev.differentiation_matrix(degree, (times[0], times[-1])))

    @classmethod
    def from_functions(
        cls,
        *,
        x: Signal,
        y: Signal,
        u: Signal | None = None,
        v: Signal | None = None,
        degree: int = 15,
        interval: chebyshev.Interval = (-1.0, 1.0),
    ) -> Self:
        """From functions of one time.

        Each returns its signal's vector at a time of `interval`, in seconds. Raises BadData as
        `coefficients_from_function` does.
        """
        X, U, Y, V = (
            np.empty((0, degree + 1))
            if f is None
            else chebyshev.coefficients_from_function(f, degree, interval)
            for f in (x, u, y, v)
        )
        return cls(X, U, Y, V, chebyshev.differentiation_matrix(degree, interval))


class Reduced:
    """The data on the row space of [X; U], in units that give each signal and the time a size near 1.

    Outside that space X D11 holds only rounding or noise, which a solver would take for a free input.
    A matrix M of the paper is `basis @ m`. The attributes X, U, Y and Z = X D11 - E V act on m.
    """

    def __init__(self, data: DataMatrices, E: ArrayLike | None) -> None:
        self.tolerance = data.tolerance
        self.x_unit, self.u_unit, self.y_unit = (_row_sizes(rows) for rows in (data.X, data.U, data.Y))
        self.full_Z = data.X @ data.D11 - _disturbance(data, E)
        slowest = np.abs(data.D11[data.D11 != 0]).min()
        self.rate = float(max(np.linalg.norm(self.full_Z / self.x_unit, 2), slowest))
        stacked = np.vstack([data.X / self.x_unit, data.U / self.u_unit])
        left, sizes, right = np.linalg.svd(stacked, full_matrices=False)
        self.rank = int((sizes > data.tolerance * sizes[0]).sum())
        self.n, self.m = len(data.X), len(data.U)
        self.span: Array = right[: self.rank].T
        self.basis: Array = self.span / sizes[: self.rank]
        self.X: Array = left[: self.n, : self.rank]
        self.U: Array = left[self.n :, : self.rank]
        Z, Y = self.full_Z / (self.rate * self.x_unit), data.Y / self.y_unit
        self.Z: Array = Z @ self.basis
        self.Y: Array = Y @ self.basis
        self.Z_residual: Array = Z - Z @ self.span @ self.span.T
        self.Y_residual: Array = Y - Y @ self.span @ self.span.T

    @property
    def slack(self) -> float:
        """The tolerance for derived matrices, in which the data's rounding has been amplified."""
        return 100 * self.tolerance

    def require_exact(self) -> Self:
        misfit = float(np.linalg.norm(np.vstack([self.Z_residual, self.Y_residual]), 2))
        if misfit > self.tolerance:
            raise NotInformative(
                f"no linear plant fits these data exactly: the relative misfit is {misfit:.1e}. Check E, "
                "raise the degree or the tolerance, or use the results for noisy data."
            )
        return self

    def require_all_states(self) -> None:
        rank = int((np.linalg.svd(self.X, compute_uv=False) > self.slack).sum())
        if rank < self.n:
            raise NotInformative(
                f"X has rank {rank}, so the {self.n} states never moved independently. "
                "Start from another state, or use a richer input."
            )

    def gain(self, theta: Array) -> Array:
        """U theta (X theta)^-1, in the data's own units."""
        return np.asarray(self.u_unit * (self.U @ theta @ np.linalg.inv(self.X @ theta)) / self.x_unit.T)


def matrix(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Array:
    """A finite matrix of this shape, in which None is any length."""
    result = np.atleast_2d(np.asarray(value, dtype=float))
    wanted = (len(result) if rows is None else rows, result.shape[1] if columns is None else columns)
    if result.shape != wanted:
        raise BadData(f"{name} has the shape {result.shape}. Make it {wanted}.")
    if not np.isfinite(result).all():
        raise BadData(f"{name} has entries that are not finite. Mend them.")
    return result


def square(name: str, value: ArrayLike) -> Array:
    return matrix(name, value, None, len(np.atleast_2d(value)))


def exosystem(
    data: DataMatrices, S: ArrayLike, F: ArrayLike, E: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """S, F and E, checked against the data."""
    leader = square("S", S)
    n, q = len(data.X), len(leader)
    return leader, matrix("F", F, len(data.Y), q), np.zeros((n, q)) if E is None else matrix("E", E, n, q)


def _disturbance(data: DataMatrices, E: ArrayLike | None) -> Array:
    if E is None or not np.any(E):
        return np.zeros_like(data.X)
    if not len(data.V):
        raise BadData("E is not zero, but the data have no v. Give v, or leave E out.")
    return matrix("E", E, len(data.X), len(data.V)) @ data.V


def _row_sizes(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)
