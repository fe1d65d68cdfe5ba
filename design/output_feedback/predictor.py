"""A predictor of given order, fitted by least prediction error.

    x+ = F x + G z        w = C x + D d + error

z holds the delayed input, w itself, v, a constant and an impulse for each start. d holds the delayed input and a
constant. For given F and C the rest is a linear regression. Gauss-Newton moves F by L C and C by T C, which
spans every change that matters and lets real poles become complex.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers
from coopreg.design.output_feedback.record import Record, delayed
from coopreg.design.validation.systems import lagged

_RIDGE = 1e-13
_NOTHING = 1e-20  # a regressor this small is only rounding, and must not be scaled up into a signal
_MEMORIES = 15  # of a filter's slowest time constant that the log must hold
_FASTEST_GROWTH = 1.5  # in a period
_MOST_STEPS = 30
_SETTLED = 0.5  # a gain in -2 log likelihood that is not worth another step


@dataclass(frozen=True)
class Structure:
    """The terms that a predictor has."""

    delay: int = 0  # periods
    feedthrough: bool = False  # with a delay, this also stands for a part of a period less
    disturbed: bool = True  # without this all noise is the sensors', and the predictor is a simulation
    offset: bool = True
    start: bool = True  # without this the plant starts from zero
    two_sided: bool = False  # unstable modes are simulated backwards, from the end of the log


class Regressors:
    """The signals z, d and w of a structure. With an offset they are taken about their means."""

    def __init__(self, record: Record, structure: Structure) -> None:
        self.record, self.structure = record, structure
        self.u_mean, self.w_mean = (s.mean(axis=1) * structure.offset for s in (record.u, record.w))
        u, self.w = delayed(record.u - self.u_mean[:, None], structure.delay), record.w - self.w_mean[:, None]
        one = np.ones((int(structure.offset), u.shape[1]))
        parts = [u, self.w[: None if structure.disturbed else 0], record.v, one]
        edges = (
            record.starts[: None if structure.start else 0],
            record.ends[: None if structure.two_sided else 0],
        )
        self.z = np.vstack([*parts, *edges])
        self.d = np.vstack([u[: None if structure.feedthrough else 0], one])
        self.splits = np.cumsum([len(part) for part in parts])
        self.unscored = np.flatnonzero(~record.scored)
        # A simulation may hold an integrator. A filter that hardly forgets would fit a sinusoid to the noise.
        self.radius = max(1 - _MEMORIES / u.shape[1], 0.9) if structure.disturbed else 1 + 1 / u.shape[1]
        self.radius = _FASTEST_GROWTH if structure.two_sided else self.radius


class Modes:
    """F and C in real modal form, with the poles held within `radius`."""

    def __init__(self, F: Array, C: Array, radius: float) -> None:
        poles, vectors = np.linalg.eig(F)
        shown = (C @ vectors)[:, poles.imag >= 0]
        shown = shown / np.maximum(np.linalg.norm(shown, axis=0), 1e-300)
        poles = poles[poles.imag >= 0]
        size = np.maximum(np.abs(poles), 1e-300)
        self.poles = poles * np.minimum(1, np.minimum(radius, radius**2 / size + 1e-12) / size)
        self.F, self.C = np.zeros_like(F), np.zeros_like(C)
        # An input to state i shows as C[:, i] Re s + sign[i] C[:, partner[i]] Im s, for s = input / (q - pole).
        self.partner, self.sign, i = np.arange(len(F)), np.zeros(len(F)), 0
        for pole, column in zip(self.poles, shown.T, strict=True):
            self.F[i, i], self.C[:, i] = pole.real, column.real
            if pole.imag:
                self.F[i : i + 2, i : i + 2] = [[pole.real, -pole.imag], [pole.imag, pole.real]]
                self.C[:, i + 1], self.partner[i : i + 2], self.sign[i : i + 2] = (
                    -column.imag,
                    (i + 1, i),
                    (1, -1),
                )
            i += 2 if pole.imag else 1
        own = np.arange(len(F))
        self.real, self.imaginary = np.minimum(own, self.partner), np.maximum(own, self.partner)

    def filter(self, signals: Array, out: Array) -> None:
        """Write s for each mode and signal, (states * signals, samples). A pair gives Re s and then Im s."""
        out, i = out.reshape(len(self.F), *signals.shape), 0
        for pole in self.poles:
            pole = pole if pole.imag else pole.real
            if abs(pole) <= 1 + 2 / signals.shape[1]:
                s = lagged(pole, signals)
            else:
                s = -(signals + lagged(1 / pole, signals[:, ::-1])[:, ::-1] / pole) / pole
            out[i] = s.real
            if pole.imag:
                out[i + 1] = s.imag
            i += 2 if pole.imag else 1

    def terms(self, filtered: int, direct: int) -> tuple[Array, Numbers]:
        """For each entry of a G and a D, the two directions of w and the two rows of signals that it joins."""
        n, r, each = len(self.F), len(self.C), np.arange(filtered)
        directions = [
            np.hstack([C.repeat(filtered, axis=1), unit.repeat(direct, axis=1)])
            for C, unit in ((self.C, np.eye(r)), (self.C[:, self.partner] * self.sign, np.zeros((r, r))))
        ]
        rows = [
            np.append(state[:, None] * filtered + each, np.tile(n * filtered + np.arange(direct), r))
            for state in (self.real, self.imaginary)
        ]
        return np.array(directions), np.array(rows)

    def states(self, G: Array, s: Array) -> Array:
        """x, from the signals that `filter` wrote."""
        s = s.reshape(*G.shape, -1)
        own, crossed = np.einsum("ij,ijt->it", G[self.real], s), np.einsum("ij,ijt->it", G[self.imaginary], s)
        return np.asarray(own - self.sign[:, None] * crossed[self.partner])


class Predictor:
    """The best predictor with these modes, where errors are weighed by the inverse of `covariance`."""

    def __init__(self, data: Regressors, F: Array, C: Array, covariance: Array, radius: float = 0) -> None:
        self.data, self.modes = data, Modes(F, C, radius or data.radius)
        n, r, k = len(F), len(C), len(F) * len(data.z)
        self._signals = np.empty((k + len(data.d), data.w.shape[1]))
        self.modes.filter(data.z, self._signals[:k])
        self._signals[k:] = data.d
        unscored = self._signals[:k, data.unscored]
        self._signals[:, data.unscored] = 0
        self._gram = self._signals @ self._signals.T
        self._terms = self.modes.terms(len(data.z), len(data.d))
        weight = np.linalg.inv(covariance)
        normal = _normal(self._terms, self._terms, self._gram, weight)
        solution = _solve(normal, _slope(self._terms, self._signals @ data.w.T, weight))
        self.G, self.D = solution[:k].reshape(n, -1), solution[k:].reshape(r, -1)
        self.x = self.modes.states(self.G, self._signals[:k])
        self.x[:, data.unscored] = self.modes.states(self.G, unscored)
        self.errors = data.w - self.modes.C @ self.x - self.D @ data.d
        self._scored = self.errors * data.record.scored
        self.covariance = self._scored @ self._scored.T / data.record.rows
        self.loss = data.record.rows * float(np.linalg.slogdet(self.covariance)[1])

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.G)

    @property
    def score(self) -> float:
        """The Bayesian information criterion: less is better."""
        data, n, r = self.data, self.order, len(self.D)
        count = n * (len(data.z) - data.structure.offset + r) + self.D.size
        count -= n * len(data.record.v)  # E shows only in the steady state, whatever the order
        count -= (
            n * len(data.record.ends) * data.structure.two_sided * data.structure.start
        )  # one edge a mode
        count += 2 * (data.structure.delay > 0)  # it was chosen from many
        return float(
            self.loss + np.log(data.record.rows) * count + 2 * count**2 / max(data.record.rows * r - count, 1)
        )

    def with_structure(self, data: Regressors, radius: float = 0) -> "Predictor":
        """The same modes on other signals, within a `radius` other than theirs if one is given."""
        return Predictor(data, self.modes.F, self.modes.C, self.covariance, radius)

    def deviations(self, covariance: Array) -> tuple[Array, Array]:
        """Stacks of changes of G and of D. The fit errs by their sum with standard normal weights."""
        normal = _normal(self._terms, self._terms, self._gram, np.linalg.inv(covariance))
        scale = np.sqrt(normal.diagonal()) + _NOTHING
        values, vectors = np.linalg.eigh(normal / scale / scale[:, None])
        changes = (vectors / np.sqrt(np.abs(values) + _RIDGE)).T / scale
        G, D = np.split(changes, [self.G.size], axis=1)
        return G.reshape(len(G), *self.G.shape), D.reshape(len(D), *self.D.shape)

    def refined(self, rival: float = np.inf) -> "Predictor":
        """After Levenberg-Marquardt steps, which end early if they will not reach the score `rival`."""
        best, damping = self, 1e-4
        for _ in range(_MOST_STEPS):
            curvature, slope = best._linearise()
            enough = max(_SETTLED, 0.05 * (best.score - rival))
            for _ in range(6):
                step = best._step(curvature, slope, damping)
                if slope @ step < 0.2 * _SETTLED:
                    return best
                if (trial := best._moved(step)).loss < best.loss:
                    break
                damping = max(20 * damping, 1e-3)
            else:
                return best
            gain, best, damping = best.loss - trial.loss, trial, damping / 10
            if gain < enough:
                break
        return best

    def _step(self, curvature: Array, slope: Array, damping: float) -> Array:
        """Poles at the limit that the step would push beyond it may only slide along it."""
        step, modes = _solve(curvature, slope, damping), self.modes
        at_limit = np.unique(modes.real[np.linalg.norm(modes.F, axis=1) > self.data.radius * (1 - 1e-6)])
        outward = np.zeros((len(at_limit), len(step)))
        for row, first in zip(outward, at_limit, strict=True):
            row[: modes.C.size] = ((modes.real == first)[:, None] * modes.F @ modes.C.T).ravel()
        outward = outward[outward @ step > 0]
        if len(outward):
            yielding = _solve(curvature, outward.T, damping)
            step = step - yielding @ np.linalg.lstsq(outward @ yielding, outward @ step, rcond=None)[0]
        return step

    def _moved(self, step: Array) -> "Predictor":
        F, C, r = self.modes.F, self.modes.C, len(self.D)
        L, T = step[: len(F) * r].reshape(-1, r), step[len(F) * r :].reshape(-1, r)
        return Predictor(self.data, F + L @ C, C + T @ C if T.size else C, self.covariance)

    def _linearise(self) -> tuple[Array, Array]:
        """The normal equations of [L; T], with G and D projected out."""
        data, modes, r = self.data, self.modes, len(self.D)
        # Filters of w are among the regressors already. Taking w away keeps the digits that tell the two apart.
        shown = modes.C @ self.x
        fed = shown - data.w if data.structure.disturbed else shown
        signals = np.empty((self.order * r + r * (r > 1), fed.shape[1]))
        modes.filter(fed, signals[: self.order * r])
        signals[self.order * r :] = shown[: r * (r > 1)]
        signals[:, data.unscored] = 0
        terms, weight = modes.terms(r, r * (r > 1)), np.linalg.inv(self.covariance)
        own = _normal(terms, terms, signals @ signals.T, weight)
        cross = _normal(self._terms, terms, self._signals @ signals.T, weight)
        taken = _solve(_normal(self._terms, self._terms, self._gram, weight), cross)
        slope = _slope(terms, signals @ self._scored.T, weight)
        slope -= taken.T @ _slope(self._terms, self._signals @ self._scored.T, weight)
        return own - cross.T @ taken + np.diag(1e-11 * own.diagonal()), slope


def _normal(left: tuple[Array, Numbers], right: tuple[Array, Numbers], gram: Array, weight: Numbers) -> Array:
    """J' W J between two sets of terms, from the Gram matrix of their signals."""
    parts = (
        (ours.T @ weight @ theirs) * gram[rows][:, columns]
        for ours, rows in zip(*left, strict=True)
        for theirs, columns in zip(*right, strict=True)
    )
    return np.asarray(sum(parts))


def _slope(terms: tuple[Array, Numbers], products: Array, weight: Numbers) -> Array:
    """J' W e, from the products of the signals with e."""
    directions, rows = terms
    return np.asarray(np.einsum("kip,kpi->p", directions, (products @ weight)[rows]))


def _solve(normal: Array, right: Array, ridge: float = _RIDGE) -> Array:
    """Normal equations, scaled to a unit diagonal, with the least ridge that leaves them positive."""
    scale = np.sqrt(np.abs(normal.diagonal())) + _NOTHING
    unit = normal / scale / scale[:, None]
    while ridge < 1e6:
        try:
            factor = cho_factor(unit + ridge * np.eye(len(unit)), check_finite=False)
            return np.asarray((cho_solve(factor, (right.T / scale).T, check_finite=False).T / scale).T)
        except np.linalg.LinAlgError:
            ridge *= 100
    raise np.linalg.LinAlgError("the normal equations are not finite")
