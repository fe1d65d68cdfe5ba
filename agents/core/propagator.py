"""expm(M tau) z for any tau, from one preparation of M, and without scipy.

scipy's expm costs more than the rest of a tick, and importing it a third of a follower's memory.
A Taylor series also needs no eigenvectors, so M may be defective, as a ramp's is.
"""

import math
from typing import Any, Final

import numpy as np

from coopreg.agents.core.linear_map import KERNELS, LinearMap, terms_of
from coopreg.design.arrays import Array

# With |M| tau <= 1/2, the first term left out is below 1e-18.
_TERMS: Final = 16
_REACH: Final = 0.5
_POWERS: Final = np.arange(float(_TERMS))
_STRIDES_KEPT: Final = 64
_flow: Final[Any] = KERNELS and KERNELS.flow


class Propagator:
    def __init__(self, M: Array) -> None:
        size = self._size = len(M)
        self._stride: float = _REACH / max(float(np.abs(M).sum(axis=1).max()), 1e-6)
        terms = [np.eye(size)]
        for k in range(1, _TERMS):
            terms.append(terms[-1] @ M * (self._stride / k))
        self._stacked, self._step = np.vstack(terms), terms[1]
        self._one_stride = np.sum(terms[::-1], axis=0)
        self._one_stride_back = np.sum([term * (-1) ** k for k, term in enumerate(terms)][::-1], axis=0)
        self._strides: dict[int, LinearMap] = {}
        self._terms = terms_of(terms[1])

    def advance(self, z: list[float], tau: float) -> list[float]:
        """expm(M tau) z."""
        share = tau / self._stride
        if not -1 < share < 1:
            whole = int(share)
            z, share = self._whole(whole).times(z), share - whole
        if self._terms is None:
            advanced: list[float] = (share**_POWERS).dot(self._stacked.dot(z).reshape(_TERMS, -1)).tolist()
        else:
            advanced = _flow(self._terms, z, share)
        return advanced

    def mix(self, vectors: list[list[float]], taus: list[float], weights: list[float]) -> list[float]:
        """The weighted sum of the vectors, each advanced by its own tau."""
        # The sum is carried along from one tau to the next, which is no work where they are equal.
        mixed, tau = [weights[0] * entry for entry in vectors[0]], taus[0]
        for i in range(1, len(vectors)):
            vector, weight = vectors[i], weights[i]
            if taus[i] < tau:
                mixed, tau = self.advance(mixed, tau - taus[i]), taus[i]
            elif taus[i] > tau:
                vector = self.advance(vector, taus[i] - tau)
            for j in range(len(mixed)):
                mixed[j] += weight * vector[j]
        return self.advance(mixed, tau)

    def matrix(self, tau: float) -> Array:
        """expm(M tau)."""
        share, whole = math.modf(tau / self._stride)
        series = self._stacked.reshape(_TERMS, self._size, self._size)
        return np.asarray(np.tensordot(share**_POWERS, series, 1) @ self._power(int(whole)))

    def trace(self, z: Array, taus: Array) -> Array:
        """z, or each row of z, advanced by each of these taus."""
        shares, wholes = np.modf(taus / self._stride)
        result, strides = (
            np.broadcast_to(z, (len(taus), self._size)).astype(float),
            np.abs(wholes).astype(np.int64),
        )
        for power, rows in ((self._one_stride, wholes > 0), (self._one_stride_back, wholes < 0)):
            left = strides * rows
            while left.any():  # by squaring
                odd = left % 2 == 1
                result[odd] = result[odd] @ power.T
                if (left := left // 2).any():
                    power = power @ power
        term = result.copy()
        for k in range(1, _TERMS):
            term = term @ self._step.T * (shares / k)[:, None]
            if not term.any():
                break
            result += term
        return result

    def _whole(self, strides: int) -> LinearMap:
        if (flow := self._strides.get(strides)) is None:
            if len(self._strides) >= _STRIDES_KEPT:
                self._strides.clear()
            flow = self._strides[strides] = LinearMap(self._power(strides))
        return flow

    def _power(self, strides: int) -> Array:
        return np.linalg.matrix_power(
            self._one_stride if strides > 0 else self._one_stride_back, abs(strides)
        )
