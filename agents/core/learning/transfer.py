"""A transfer function of few parameters, fitted to the experiment's spectrum. The solver runs this, not the tick.

For any linear plant the record's Fourier transforms obey A Z = B W + T, where the polynomial T stands for the states
at both ends (Pintelon, Schoukens and Vandersteen, "Frequency domain system identification using arbitrary signals").
So the plant need not rest or settle, and a drift, which has no spectrum but at zero, does not count.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array

Spectrum = NDArray[np.complexfloating]

_BAND = 5  # times the frequency of the widest bursts
_FEWEST_LINES, _MOST_LINES = 40, 250
_MOST_POLES, _LONGEST_DELAY = 10, 11
_FLOOR = 0.01  # of the noise's variance: a closer fit is worth no further parameter
# Steps in (poles, zeros, delay). A fast pole and a zero often stand in for a delay.
_MOVES = ((0, -1, 0), (0, -1, 2), (0, 0, 1), (-1, -1, 2), (1, -1, 0), (1, 0, 0), (0, 0, -1))


@dataclass(frozen=True)
class Transfer:
    """z = B(s) / A(s) w, `delay` samples late, with s = (q - 1) / top. The leading axis is of models that fit."""

    A: Array  # (models, poles + 1), by rising power
    B: Array  # (models, zeros + 1, inputs, signals)
    delay: int
    top: float  # the highest frequency fitted, in radians a sample
    misfit: Array  # (signals,): the deviation of white noise that would be as large as the error below `top`

    def at(self, q: Spectrum) -> Spectrum:
        """The response at each point of the plane, (models, points, inputs, signals)."""
        powers = ((q - 1) / self.top)[:, None] ** np.arange(self.A.shape[1])
        above = np.einsum("kn,anij->akij", powers[:, : self.B.shape[1]], self.B)
        return np.asarray(above / (self.A @ powers.T * q**self.delay)[..., None, None])


class _Fit(NamedTuple):
    cost: float  # the Bayesian information criterion
    structure: tuple[int, int, int]  # poles, zeros, delay
    A: Array
    misfit: Array  # (signals,): the error's deviation


def fit_transfer(z: Array, w: Array, noise: Array, width: int, doubts: Array, seed: int) -> Transfer | None:
    """From z (samples, signals) and bursts w (samples, inputs) of up to `width`. None if they are too many.

    Each row of `doubts` (models, draws) gives a model: a refit to the fit plus that mix of drawn noises.
    """
    widest = len(z) / (4 * width)  # the line of those bursts
    if 1.5 * widest > _MOST_LINES:
        return None
    lines = _Lines(z / noise, w, int(min(max(_BAND * widest, _FEWEST_LINES), _MOST_LINES, len(z) / 2 - 1)))
    best = _simplest(lines)
    if best is None:
        return None
    drawn = np.random.default_rng(seed).standard_normal((doubts.shape[1], *lines.Z.shape))
    A, B = lines.refit(best, np.tensordot(doubts, drawn, 1) * best.misfit)
    return Transfer(A, B * noise, best.structure[2], lines.top, best.misfit * noise)


class _Lines:
    """The lowest lines of the spectra. Real parts stand above imaginary ones, and noise has unit variance."""

    def __init__(self, z: Array, w: Array, count: int) -> None:
        self.count, self.inputs = count, w.shape[1]
        self.top = 2 * np.pi * count / len(z)
        self._q = np.exp(1j * self.top * np.arange(1, count + 1) / count)[:, None]
        self._powers = ((self._q - 1) / self.top) ** np.arange(_MOST_POLES + 1)
        self.Z = stacked(self._spectrum(z))
        late = np.vstack([np.zeros((_LONGEST_DELAY, self.inputs)), w])
        self._W = [self._spectrum(late[_LONGEST_DELAY - d :][: len(w)]) for d in range(_LONGEST_DELAY + 1)]

    def allows(self, poles: int, zeros: int, delay: int) -> bool:
        enough = poles + 1 + (zeros + 1) * self.inputs <= 1.2 * self.count
        return enough and 0 <= zeros < poles <= _MOST_POLES and 0 <= delay <= _LONGEST_DELAY

    def fit(self, structure: tuple[int, int, int], A: Array, steps: int) -> _Fit:
        """Two steps of Sanathanan and Koerner's iteration, weighted by `A` at first, and then Gauss-Newton."""
        poles, terms = structure[0], self._terms(structure)
        error, best, errors = math.inf, A, np.full(self.Z.shape[1], math.inf)
        for step in range(steps):
            basis = np.linalg.qr(self._over(terms, A))[0]
            fitted = basis @ (basis.T @ self.Z)
            if step:
                squares = ((self.Z - fitted) ** 2).sum(axis=0)
                now, before = float(squares.sum()), error
                if now < before:
                    error, best, errors = now, A, squares
                if not now < (0.995 * before if now < before or step > 2 else math.inf):
                    break
            if step < 2:
                slopes = self._slopes(self.Z, A, poles, basis)
                A = np.append(_solve(slopes[:, :-1], -slopes[:, -1]), 1.0)
            else:
                slopes = self._slopes(fitted, A, poles, basis)
                A = A + np.append(_solve(slopes[:, :-1], (fitted - self.Z).ravel()), 0.0)
        numbers, unknown = self.Z.size, poles + self.Z.shape[1] * terms.shape[1]
        spare = max(numbers - unknown, 1)
        cost = math.log(error / numbers + _FLOOR) + unknown * math.log(numbers) / spare
        return _Fit(cost, structure, best, np.sqrt(errors * len(errors) / spare))

    def refit(self, fit: _Fit, noises: Array) -> tuple[Array, Array]:
        """A and B if each of `noises` (models, *Z's shape) were added to what `fit` explains."""
        (poles, zeros, _), terms = fit.structure, self._terms(fit.structure)
        basis = np.linalg.qr(self._over(terms, fit.A))[0]
        fitted = basis @ (basis.T @ self.Z)
        slopes = self._slopes(fitted, fit.A, poles, basis)[:, :-1]
        A = fit.A + np.pad(_solve(slopes, -noises.reshape(len(noises), -1).T).T, ((0, 0), (0, 1)))
        B = [
            _solve(self._over(terms, a), fitted + noise)[poles + 1 :]
            for a, noise in zip(A, noises, strict=True)
        ]
        return A, np.reshape(B, (len(A), zeros + 1, self.inputs, -1))

    def _spectrum(self, signals: Array) -> Spectrum:
        return np.fft.rfft(signals, axis=0)[1 : self.count + 1] / math.sqrt(len(signals) / 2)

    def _terms(self, structure: tuple[int, int, int]) -> Spectrum:
        """Those of T, and then of B W."""
        poles, zeros, delay = structure
        forced = self._powers[:, : zeros + 1, None] * self._W[delay][:, None]
        return np.hstack([self._q * self._powers[:, : poles + 1], forced.reshape(self.count, -1)])

    def _over(self, terms: Spectrum, A: Array) -> Array:
        return stacked(terms / (self._powers[:, : len(A)] @ A)[:, None])

    def _slopes(self, Z: Array, A: Array, poles: int, basis: Array) -> Array:
        """How the error grows with each coefficient of A, where B and T follow, (Z's size, poles + 1)."""
        terms = (Z[: self.count] + 1j * Z[self.count :])[:, :, None] * self._powers[:, None, : poles + 1]
        slopes = self._over(terms.reshape(self.count, -1), A)
        return np.asarray(slopes - basis @ (basis.T @ slopes)).reshape(-1, poles + 1)


def _simplest(lines: _Lines) -> _Fit | None:
    """Add poles while that pays, with all the zeros that they allow. Then move while a neighbour is better."""
    fits: dict[tuple[int, int, int], _Fit] = {}
    A, best, poles = np.ones(1), None, 1
    while lines.allows(poles, poles - 1, 0) and (best is None or poles <= best.structure[0] + 2):
        fit = fits[poles, poles - 1, 0] = lines.fit((poles, poles - 1, 0), np.convolve(A, [0.3, 1]), 6)
        A, best, poles = fit.A, fit if best is None or fit.cost < best.cost else best, poles + 1
    while best is not None:
        poles, zeros, delay = best.structure
        near = [(poles + a, zeros + b, delay + c) for a, b, c in _MOVES]
        for structure in (*near, (poles, 0, delay), (poles + 1, 0, delay)):
            if lines.allows(*structure) and structure not in fits:
                fit = fits[structure] = lines.fit(structure, best.A, 6)
                if fit.cost < best.cost:
                    best = fit
                    break
        else:
            break
    return best


def stacked(X: Spectrum, axis: int = 0) -> Array:
    """Complex equations as real ones."""
    return np.concatenate([X.real, X.imag], axis=axis)


def _solve(X: Array, Y: Array) -> Array:
    """Least squares, for columns of very unlike sizes."""
    sizes = np.linalg.norm(X, axis=0) + 1e-300
    return np.asarray((np.linalg.lstsq(X / sizes, Y, None)[0].T / sizes).T)
