"""The most likely linear model of banded data, when white noise is on the sensors and on the dynamics.

Plain least squares treats the noisy states as exact, which biases it. Here each band is weighed by the
covariance that the model itself predicts for its residual, and the states are cleaned of the noise that the
residual reveals. Time is in periods, and the first n regressors are the states.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from coopreg.design.arrays import Array
from coopreg.design.identification.bands import Bands
from coopreg.design.linalg import Numbers, adjoint, root, triangle

_FLOOR = 1e-9  # of a state's spread: no sensor is taken to be better
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Fit:
    """target = theta @ regressors + residual, with a block of columns per band."""

    bands: Bands
    target: Numbers
    regressors: Numbers
    theta: Array
    # The covariance of the noise on x. At twice the size it is that of [n0; n1], and x errs by
    # n0[k] + n1[k] - n1[k - 1], as a rate does that is the difference of a noisy or coarse position.
    sensor: Array
    process: Array  # the covariance of the noise on dx

    @cached_property
    def colour(self) -> Numbers:
        """From the white noises behind `sensor` to the noise on x: (bands, n, n or 2 n)."""
        n, f = len(self.theta), self.bands.frequency[:, None, None]
        difference = f**2 / 2 + 1j * f * np.sqrt(np.maximum(1 - f**2 / 4, 0))  # 1 - exp(-j omega)
        return np.asarray(np.eye(n, len(self.sensor)) + difference * np.eye(n, len(self.sensor), n))

    @cached_property
    def noise(self) -> Array:
        """The covariance of one sample's noise on x."""
        n, size = len(self.theta), len(self.sensor)
        earlier = np.eye(n, size, n)
        latest = np.eye(n, size) + earlier
        return np.asarray(latest @ self.sensor @ latest.T + earlier @ self.sensor @ earlier.T)

    @cached_property
    def residual(self) -> Numbers:
        """(bands, n, columns)."""
        return np.asarray(self.target - self.theta @ self.regressors)

    @cached_property
    def paths(self) -> Numbers:
        """From sensor noise to the residual: (bands, 2, n, n or 2 n)."""
        n = len(self.theta)
        a, b = self.bands.a[..., None, None], self.bands.b[..., None, None]
        return np.asarray((a * np.eye(n) - b * self.theta[:, :n]) @ self.colour[:, None])

    @cached_property
    def from_sensors(self) -> Numbers:
        """The covariance that sensor noise gives the residual in each band."""
        return np.asarray((self.paths @ self.sensor @ adjoint(self.paths)).sum(axis=1))

    @cached_property
    def weight(self) -> Numbers:
        """(bands, n, n): the inverse of the residual's covariance."""
        resolution = (
            1 / self.bands.count.sum()
        ) ** 2  # no resonance is resolved more finely than the log is long
        covariance = self.from_sensors + self.process + resolution * self.noise
        floor = 1e-11 * np.einsum("bii->b", covariance)[:, None, None] * np.eye(len(self.theta))
        inverse = np.linalg.inv(covariance + floor)
        return np.asarray((inverse + adjoint(inverse)) / 2)

    @cached_property
    def weighted(self) -> Numbers:
        """The weight times the residual."""
        return np.asarray(self.weight @ self.residual)

    @cached_property
    def costs(self) -> Array:
        """Each band's weighted sum of squares."""
        return np.asarray((self.residual.conj() * self.weighted).real.sum(axis=(1, 2)))

    @cached_property
    def deviance(self) -> float:
        """Minus twice Whittle's log likelihood. The last term is the Jacobian of the trapezoid rule."""
        count, A = self.bands.count, self.theta[:, : len(self.theta)]
        volume = -count @ np.linalg.slogdet(self.weight)[1]
        return float(
            self.costs.sum() + volume - 2 * count.sum() * np.linalg.slogdet(np.eye(len(A)) - A / 2)[1]
        )

    def noise_in(self, gain: Numbers) -> Numbers:
        """The expected noise in a channel that holds `gain` times the sensor noise, given the residual."""
        back = (gain[..., None, None] * adjoint(self.paths)).sum(axis=1)
        return np.asarray(self.colour @ self.sensor @ back @ self.weighted)

    @cached_property
    def cleaned(self) -> Numbers:
        """The regressors less the noise that the residual reveals in them."""
        cleaned = self.regressors.copy()
        cleaned[:, : len(self.theta)] -= self.noise_in(self.bands.b)
        return cleaned


class Normal:
    """The Gauss-Newton equations at a fit, on regressors made orthonormal so that they keep their digits."""

    def __init__(self, fit: Fit, regressors: Numbers) -> None:
        n, k = fit.theta.shape
        self.fit = fit
        size = np.sqrt(np.einsum("bii->b", fit.weight).real)
        self.basis = whitener(regressors * size[:, None, None])
        self.regressors = self.basis @ regressors
        self.grams = self.regressors.conj() @ self.regressors.swapaxes(1, 2)
        hessian = (fit.weight.reshape(-1, n * n).T @ self.grams.reshape(-1, k * k)).real
        hessian = hessian.reshape(n, n, k, k).swapaxes(1, 2).reshape(n * k, n * k)
        self.scale = 1 / np.sqrt(np.diag(hessian) + 1e-24)
        self.factor = _factorised(hessian * self.scale * self.scale[:, None])

    def project(self, weighted: Numbers) -> Array:
        """A weighted residual against the regressors, flattened as theta is."""
        return np.asarray((weighted @ adjoint(self.regressors)).real.sum(axis=0).ravel())

    def solve(self, gradient: Array) -> Array:
        """The inverse of the Hessian times `gradient`."""
        return np.asarray(self.scale * cho_solve(self.factor, self.scale * gradient))

    def step(self) -> tuple[Array, float]:
        """The change of theta, and the fall in cost that it promises."""
        gradient = self.project(self.fit.weighted)
        change = self.solve(gradient)
        return change.reshape(self.fit.theta.shape) @ self.basis, float(change @ gradient)

    @cached_property
    def inverse(self) -> Array:
        """Of the Hessian: the covariance of theta in the orthonormal basis."""
        identity = np.eye(len(self.scale))
        return np.asarray(cho_solve(self.factor, identity) * self.scale * self.scale[:, None])

    @cached_property
    def inflation(self) -> float:
        """How much larger the residual is than predicted, in the bands that the estimate leans on."""
        fit, (n, k) = self.fit, self.fit.theta.shape
        blocks = self.inverse.reshape(n, k, n, k).swapaxes(1, 2).reshape(n * n, k * k)
        leverage = ((fit.weight.reshape(-1, n * n) @ blocks) * self.grams.reshape(-1, k * k)).real.sum(axis=1)
        freedom = np.maximum(n * fit.bands.count - leverage, 1e-9)
        share = leverage / (n * fit.bands.count)
        overall = fit.costs.sum() / freedom.sum()
        return float(max(share @ fit.costs / (share @ freedom), overall, 1.0))

    def error_factor(self) -> Array:
        """(n, k, n k): theta errs by this times a standard normal vector."""
        n, k = self.fit.theta.shape
        lower = np.linalg.inv(np.triu(self.factor[0])) * self.scale[:, None]
        return np.asarray(self.basis.T @ lower.reshape(n, k, -1) * np.sqrt(self.inflation))

    def one_more(self, effect: Numbers) -> tuple[float, float]:
        """The estimate and deviation of one more parameter, which adds `effect` to the prediction."""
        weighted = self.fit.weight @ effect
        shared = self.project(weighted)
        through = self.solve(shared)
        own = float((effect.conj() * weighted).real.sum())
        information = max(own - float(shared @ through), 1e-9 * own, 1e-300)
        gradient = (effect.conj() * self.fit.weighted).real.sum() - through @ self.project(self.fit.weighted)
        return float(gradient / information), float(np.sqrt(self.inflation / information))


def _factorised(hessian: Array) -> tuple[Array, bool]:
    if not np.isfinite(hessian).all():
        raise np.linalg.LinAlgError("the fit overflowed")
    try:
        return cho_factor(hessian + 1e-12 * np.eye(len(hessian)))[0], False
    except np.linalg.LinAlgError:
        return cho_factor(hessian + 1e-8 * np.eye(len(hessian)))[0], False


def flatten(blocks: Numbers) -> Array:
    """A real table, a column per channel, with the Gram matrix of all bands together."""
    table = blocks.swapaxes(1, 2).reshape(-1, blocks.shape[1])
    table = table[table.any(axis=1)]
    return np.vstack([table.real, table.imag])


def whitener(blocks: Numbers) -> Array:
    """The matrix that makes the channels orthonormal, as far as their rank allows."""
    factor = triangle(flatten(blocks), np.zeros((blocks.shape[1],) * 2))
    size = np.linalg.norm(factor, axis=0)
    size[size == 0] = 1
    _, values, directions = np.linalg.svd(factor / size)
    return np.asarray(directions / np.maximum(values, 1e-13)[:, None] / size)


def first_fit(bands: Bands, target: Numbers, regressors: Numbers) -> Fit:
    """Least squares that favours the low bands, and a rough size for both noises."""
    n = target.shape[1]
    corner = max(0.02, 6 / bands.count.sum())
    scaled = np.concatenate([target, regressors], axis=1) / np.hypot(bands.frequency, corner)[:, None, None]
    table = flatten(scaled)
    basis = whitener(scaled[:, n:])
    theta = table[:, :n].T @ (table[:, n:] @ basis.T) @ basis
    residual = table[:, :n] - table[:, n:] @ theta.T
    sensor = _floored(np.diag((residual**2).sum(axis=0)) / bands.count.sum())
    return Fit(bands, target, regressors, theta, sensor, corner**2 * sensor)


def refine(fit: Fit) -> Normal:
    """Alternate between the model and the noise until neither moves by much of its own uncertainty."""
    for turn in range(_MOST_ROUNDS):
        before = fit
        fit = _with_likelier_noise(fit)
        change, promise = Normal(fit, fit.cleaned).step()
        for length in (1, 0.5, 0.2, 0.05):
            trial = replace(fit, theta=fit.theta + length * change)
            if trial.costs.sum() <= fit.costs.sum():
                fit = trial
                break
        else:
            promise = 0.0
        drift = np.abs(np.einsum("bii->b", fit.weight) / np.einsum("bii->b", before.weight) - 1).max()
        if promise < 0.2 and (drift < 0.15 or turn > 8):
            break
    return Normal(fit, fit.cleaned)


def _with_likelier_noise(fit: Fit) -> Fit:
    count = fit.bands.count[:, None, None]
    seen, expected = fit.weighted @ adjoint(fit.weighted), count * fit.weight

    def through_paths(blocks: Numbers) -> Array:
        return np.asarray((adjoint(fit.paths) @ blocks[:, None] @ fit.paths).real.sum(axis=(0, 1)))

    sensor = _floored(_rescaled(fit.sensor, through_paths(seen), through_paths(expected)))
    process = _rescaled(fit.process, seen.real.sum(axis=0), expected.real.sum(axis=0))
    return replace(fit, sensor=sensor, process=root(process, 1, 1e-8) + 1e-12 * fit.noise)


def _rescaled(covariance: Array, seen: Array, expected: Array) -> Array:
    """One fixed-point step towards the covariance at which the likelihood's slope, seen - expected, is 0."""
    half = root(covariance)
    turn = half @ root(half @ expected @ half, -0.5, 1e-14)
    return np.asarray(turn @ half @ seen @ half @ turn.T)


def _floored(sensor: Array) -> Array:
    return root(sensor, 1, 1e-6) + _FLOOR**2 * np.eye(len(sensor))
