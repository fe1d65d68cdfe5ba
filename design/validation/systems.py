"""Linear systems as four matrices, and their responses."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, schur

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers


class System(NamedTuple):
    """x+ = A x + B u and y = C x + D u, where x+ is the next state or the derivative."""

    A: Array
    B: Array
    C: Array
    D: Array

    def response(self, points: Numbers) -> Numbers:
        """C inv(z I - A) B + D at each of the complex `points` z, as (points, outputs, inputs)."""
        T, U = schur(self.A, output="complex") if len(self.A) else (self.A, self.A)
        drive = U.conj().T @ self.B
        X = np.zeros((len(T), len(points), self.B.shape[1]), complex)
        rows = X.reshape(len(T), len(points) * self.B.shape[1])
        for i in reversed(range(len(T))):
            coupled = (T[i, i + 1 :] @ rows[i + 1 :]).reshape(X.shape[1:])
            X[i] = (drive[i] + coupled) / (points - T[i, i])[:, None]
        return np.asarray((self.C @ U @ rows).reshape(len(self.C), *X.shape[1:]).swapaxes(0, 1) + self.D)

    def steady(self, S: Array) -> Array:
        """The matrix of U -> Y, flattened by rows, where u = U g gives y = Y g in the steady state of g+ = S g."""
        unit = np.eye(len(S))
        A, B, C, D = (np.kron(M, unit) for M in self)
        return np.asarray(C @ np.linalg.solve(np.kron(np.eye(len(self.A)), S.T) - A, B) + D)

    def run(self, u: Array, x0: Array | None = None) -> Array:
        """The sampled system's outputs (samples, outputs) under u (samples, inputs), from x0 or zero."""
        if not len(self.A):
            return u @ self.D.T
        T, U = schur(self.A, output="complex")
        X = U.conj().T @ self.B @ u.T
        start = np.zeros(len(T)) if x0 is None else U.conj().T @ x0
        for i in reversed(range(len(T))):
            drive = X[i] + T[i, i + 1 :] @ X[i + 1 :]
            X[i] = lagged(T[i, i], drive[None], start[i])[0]
        return np.asarray((self.C @ U @ X).real.T + u @ self.D.T)


def lagged(pole: complex, signals: Numbers, start: complex = 0.0) -> Numbers:
    """x of x+ = pole x + s, for each row s of `signals`.

    It is a bidiagonal system, which LAPACK solves faster than scipy.signal filters, and without its import.
    """
    x = np.empty(signals.shape, np.result_type(pole, signals))
    # The tiny constant keeps the tail of an impulse out of the slow denormal numbers.
    x[:, 0], x[:, 1:] = start, signals[:, :-1] + 1e-100
    band = np.full((2, x.shape[1]), -pole, x.dtype, order="F")
    solve = get_lapack_funcs("tbtrs", (x,))
    return np.asarray(solve(band, x.T, uplo="L", diag="U", overwrite_b=True)[0].T) if x.size else x


def frequency_grid(lowest: float, highest: float, poles: Numbers, per_decade: int = 30) -> Array:
    """Rising frequencies in rad/s, dense enough around the continuous-time `poles` to miss no resonance."""
    count = int(per_decade * np.log10(highest / lowest)) + 2
    sharp = poles[(poles.imag > 0) & (np.abs(poles.real) < 0.2 * poles.imag)]
    near = sharp.imag[:, None] + np.abs(sharp.real)[:, None] * np.array(
        [-4, -2, -1, -0.4, 0.01, 0.4, 1, 2, 4]
    )
    grid = np.concatenate([np.geomspace(lowest, highest, count), near.ravel()])
    return np.unique(grid[(grid >= lowest) & (grid <= highest)])


def continuous_poles(A: Array, period: float) -> Numbers:
    """The poles in 1/s of a matrix that steps by `period`."""
    return np.asarray(np.log(np.linalg.eigvals(A).astype(complex) + 1e-300) / period)
