"""The plant that a predictor stands for, in the record's units, with its noise and its error."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg.design.arrays import Array
from coopreg.design.gains import Model
from coopreg.design.linalg import root
from coopreg.design.output_feedback.long_predictor import lag_count
from coopreg.design.output_feedback.predictor import Predictor
from coopreg.design.output_feedback.record import Record, delayed
from coopreg.design.validation.lags import LagBank, lag_poles
from coopreg.design.validation.model_error import ModelError, estimate_model_error
from coopreg.design.validation.systems import System

_UNSEEN = 0.1  # in spreads, for each lag: about the whole of the plant's gain where the input had no power


@dataclass(frozen=True)
class Plant:
    """The model gives all of w, and not y alone."""

    record: Record
    model: Model
    delay: float  # seconds
    noise: System  # gives w from white errors of unit size, at the record's period
    error: ModelError
    error_delay: int  # periods by which the error's input is late

    @property
    def n(self) -> int:
        """The order."""
        return len(self.model.A)

    @property
    def poles(self) -> Array:
        """In 1/s."""
        return np.linalg.eigvals(self.model.A)

    @property
    def stable(self) -> bool:
        """Whether no mode grows by more than the log could miss."""
        return bool(self.poles.real.max() * self.record.period * self.record.age.max() < 2)

    @property
    def sensor_noise(self) -> Array:
        """The deviation of each w's white noise: the floor of the noise's spectrum."""
        spectrum = np.linalg.norm(self.noise.response(np.exp(1j * np.linspace(0.5, 1, 9) * np.pi)), axis=2)
        return np.asarray(np.minimum(np.median(spectrum, axis=0), np.linalg.norm(self.noise.D, axis=1)))


def noise_model(fit: Predictor) -> System:
    """x+ = A x + K e and w = C x + e, for the prediction errors e."""
    K = (
        fit.G[:, slice(*fit.data.splits[:2])]
        if fit.data.structure.disturbed
        else np.zeros_like(fit.modes.C.T)
    )
    return System(fit.modes.F + K @ fit.modes.C, K, fit.modes.C, np.eye(len(fit.D)))


def make_plant(fit: Predictor, S: Array) -> Plant:
    """The predictor's innovation form, in continuous time and about the origin."""
    data, structure, record = fit.data, fit.data.structure, fit.data.record
    A, K, C, _ = noise_model(fit)
    B, _, E, c, _ = np.split(fit.G, data.splits, axis=1)
    D = fit.D[:, : B.shape[1]] if structure.feedthrough else np.zeros((len(C), B.shape[1]))
    w0 = fit.D[:, -1] if structure.offset else np.zeros(len(C))
    B = B + K @ D
    c = c.sum(axis=1) + K @ w0 - B @ data.u_mean
    E = E if E.size else np.zeros((len(A), len(S)))
    discrete = Model(A, B, C, D, E, c, w0 + data.w_mean - D @ data.u_mean)
    size = root(fit.covariance)
    model, K = _continuous(discrete, K, S, record.period)
    noise = System(expm(model.A * record.period), K @ size, model.C, size)
    error_delay = max(structure.delay - 2, 0 if structure.delay else -structure.feedthrough)
    return Plant(record, model, structure.delay * record.period, noise, _error(fit, error_delay), error_delay)


def _continuous(discrete: Model, K: Array, S: Array, period: float) -> tuple[Model, Array]:
    """The model in real modal form whose samples are the discrete one's, and K in its coordinates.

    A negative pole has no real logarithm, so it becomes a pair at Nyquist's frequency.
    """
    poles, vectors = np.linalg.eig(discrete.A)
    vectors = vectors / np.maximum(np.linalg.norm(discrete.C @ vectors, axis=0), 1e-9)
    vectors = vectors * np.where((discrete.C @ vectors)[0].real < 0, -1, 1)
    blocks, into, back = [], [], []
    for pole, right, left in zip(poles, vectors.T, np.linalg.inv(vectors), strict=True):
        s = np.log(complex(pole.real, abs(pole.imag)) + 1e-12) / period
        if pole.imag >= 0 and s.imag:
            left = left * (2 if pole.imag else 1)
            blocks.append([[s.real, -s.imag], [s.imag, s.real]])
            into, back = [*into, left.real, left.imag], [*back, right.real, -right.imag]
        elif pole.imag >= 0:
            blocks, into, back = [*blocks, [[s.real]]], [*into, left.real], [*back, right.real]
    A, T = block_diag(*blocks), np.array(into)
    assert discrete.c is not None
    B, c = (_rate(A, T @ M, np.zeros((M.shape[1],) * 2), period) for M in (discrete.B, discrete.c[:, None]))
    E = _rate(A, T @ discrete.E, S, period)
    return Model(A, B, discrete.C @ np.array(back).T, discrete.D, E, c[:, 0], discrete.y0), T @ K


def _rate(A: Array, step: Array, S: Array, period: float) -> Array:
    """E for which x' = A x + E v with v' = S v moves x by step @ v in a period."""
    if not step.any():
        return step
    n, size = len(A), step.size
    flow = np.block(
        [[np.kron(A, np.eye(len(S))), np.eye(size)], [np.zeros((size, size)), np.kron(np.eye(n), S.T)]]
    )
    return np.linalg.lstsq(expm(flow * period)[:size, size:], step.ravel(), rcond=None)[0].reshape(step.shape)


def _error(fit: Predictor, delay: int) -> ModelError:
    """The bank has the predictor's own poles too, so that the error of its parameters is covered."""
    record, own = fit.data.record, fit.modes.poles
    own = own * np.minimum(1, (1 - 1 / len(record.age)) / np.maximum(np.abs(own), 1e-300))
    count = max(lag_count(record) - (fit.order if record.rows < 100 * fit.order else 0) // 2, 3)
    bank = LagBank([*own, *lag_poles(count, record.age.max() / 25, taps=3 if count > 6 else 2)])
    u, w = (signals - signals.mean(axis=1, keepdims=True) for signals in (record.u, record.w))
    starts = LagBank(own).filter(record.starts).reshape(-1, len(record.age))
    known = np.vstack([record.v, np.ones(len(record.age)), starts])
    whiten = root(fit.covariance, -0.5)
    prior = np.repeat([_UNSEEN, 1.0], [len(u), len(w)]) * np.linalg.norm(whiten, 2)
    signals = np.vstack([delayed(u, delay), w])
    return estimate_model_error(whiten @ fit.errors, signals, known, record.scored, bank, prior)
