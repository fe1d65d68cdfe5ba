"""expm(M tau) z for any tau, from one preparation of M, with numpy alone.

scipy's expm costs more than the rest of a tick, and importing it a third of a follower's memory.
A Taylor series also needs no eigenvectors, so M may be defective, as a ramp's is.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from coopreg.design.arrays import Array

# With |M| tau <= 1/2, the first term left out is below 1e-18.
_TERMS = 16
_REACH = 0.5
_POWERS = np.arange(float(_TERMS))


class Propagator:
    def __init__(self, M: Array) -> None:
        self._size = len(M)
        self._stride = _REACH / max(float(np.abs(M).sum(axis=1).max()), 1e-6)
        terms = [np.eye(self._size)]
        for k in range(1, _TERMS):
            terms.append(terms[-1] @ M * (self._stride / k))
        self._stacked = np.vstack(terms)
        self._side_by_side = np.hstack(terms)
        self._one_stride = np.sum(terms[::-1], axis=0)
        self._one_stride_back = np.sum([term * (-1) ** k for k, term in enumerate(terms)][::-1], axis=0)
        self._strides = lru_cache(maxsize=64)(self._power)

    def advance(self, z: Array | Sequence[float], tau: float) -> Array:
        share = tau / self._stride
        if whole := int(share):
            z, share = self._strides(whole).dot(z), share - whole
        result: Array = (share**_POWERS).dot(self._stacked.dot(z).reshape(_TERMS, self._size))
        return result

    def mix(self, vectors: list[list[float]], taus: list[float], weights: list[float]) -> Array:
        """The weighted sum of the vectors, each advanced by its own tau, in a fixed number of products."""
        rows = []
        for vector, tau, weight in zip(vectors, taus, weights, strict=True):
            share = tau / self._stride
            if whole := int(share):
                vector, share = self._strides(whole).dot(vector).tolist(), share - whole
            rows.append([share, *[weight * entry for entry in vector]])
        table = np.array(rows)
        result: Array = self._side_by_side.dot((table[:, :1] ** _POWERS).T.dot(table[:, 1:]).ravel())
        return result

    def trace(self, z: Sequence[float], taus: Array) -> Array:
        """One vector advanced by many taus, a row each."""
        shares, wholes = np.modf(taus / self._stride)
        result = np.empty((len(taus), self._size))
        order = np.argsort(wholes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(wholes[order])) + 1) if len(taus) else []:
            series = self._stacked.dot(self._power(int(wholes[rows[0]])).dot(z)).reshape(_TERMS, self._size)
            result[rows] = np.vander(shares[rows], _TERMS, increasing=True).dot(series)
        return result

    def _power(self, strides: int) -> Array:
        return np.linalg.matrix_power(
            self._one_stride if strides > 0 else self._one_stride_back, abs(strides)
        )
