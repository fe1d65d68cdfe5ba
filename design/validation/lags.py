"""An orthonormal bank of filters. A few of its outputs sum up a signal's whole past, near and far."""

from collections.abc import Iterable

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.validation.systems import System, lagged


def lag_poles(count: int, longest: float, taps: int = 2) -> Array:
    """`taps` plain delays, and then lags with time constants from under a sample to `longest` samples."""
    lags = np.geomspace(0.8, max(longest, 2.0), max(count - taps, 1))
    return np.append(np.zeros(taps), np.exp(-1 / lags))


class LagBank:
    """A chain of all-pass sections with the given stable poles, which come with their conjugates.

    Its states are the filters' outputs. They are strictly causal, and uncorrelated under white noise.
    """

    def __init__(self, poles: Iterable[complex]) -> None:
        self._sections = [_section(complex(pole)) for pole in poles if pole.imag >= 0]
        self.size = sum(len(section.A) for section in self._sections)
        A, B = np.zeros((self.size, self.size)), np.zeros((self.size, 1))
        C, D, first = np.zeros((1, self.size)), np.ones((1, 1)), 0
        for section in self._sections:
            own = slice(first, first := first + len(section.A))
            A[own], B[own] = section.B @ C, section.B @ D
            C, D = section.D @ C, section.D @ D
            A[own, own], C[:, own] = section.A, section.C
        self.system = System(A, B, np.eye(self.size), np.zeros((self.size, 1)))

    def filter(self, signals: Array) -> Array:
        """The states (channels, size, samples) for `signals` (channels, samples), from rest."""
        states, first = np.empty((len(signals), self.size, signals.shape[1])), 0
        for A, B, C, D in self._sections:
            own = states[:, first : (first := first + len(A))]
            if len(A) == 1:
                own[:, 0] = lagged(A[0, 0], B[0, 0] * signals)
            else:
                pole = np.linalg.eigvals(A).astype(complex)
                once = lagged(pole[0], B[0, 0] * signals)
                twice = lagged(pole[1], once)
                own[:, 0], own[:, 1] = (once + (pole[1] - A[1, 1]) * twice).real, A[1, 0] * twice.real
            signals = C[0] @ own + D[0, 0] * signals
        return states


def _section(pole: complex) -> System:
    """Laguerre's section for a real pole, and Kautz's for a pair. [A B; C D] is orthogonal."""
    if not pole.imag:
        a, s = pole.real, np.sqrt(1 - pole.real**2)
        M = np.array([[a, s], [s, -a]])
    else:
        b, c = 2 * pole.real / (1 + abs(pole) ** 2), -(abs(pole) ** 2)
        d, g = np.sqrt(1 - b**2), np.sqrt(1 - c**2)
        M = np.array([[-b * c, c * d, g], [d, b, 0], [-b * g, d * g, -c]])
    return System(M[:-1, :-1], M[:-1, -1:], M[-1:, :-1], M[-1:, -1:])
