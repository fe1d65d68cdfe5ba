"""The plant that a predictor stands for, in the record's units, with its noise and its error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigvals, expm

from coopreg.design.arrays import Array
from coopreg.design.gains import Model
from coopreg.design.linalg import Numbers, root
from coopreg.design.output_feedback.predictor import Predictor
from coopreg.design.output_feedback.record import Record, delayed
from coopreg.design.output_feedback.uncertainty import Uncertainty
from coopreg.design.validation.systems import System


@dataclass(frozen=True)
class IdentifiedPlant:
    """The model gives all of w, and not y alone."""

    predictor: Predictor
    model: Model
    loads: Array  # the covariance of what disturbs the model's state in a period of the record
    reading_age: float  # seconds: the mean age of a sensor's reading when the controller takes it

    @property
    def record(self) -> Record:
        """What the model was fitted to."""
        return self.predictor.data.record

    @property
    def delay(self) -> float:
        """Of the log's input, in seconds."""
        return self.predictor.data.structure.delay * self.record.period

    @property
    def n(self) -> int:
        """The order."""
        return len(self.model.A)

    @property
    def poles(self) -> Numbers:
        """In 1/s."""
        return np.linalg.eigvals(self.model.A)

    @property
    def stable(self) -> bool:
        """Whether no mode grows by more than the log could miss."""
        return bool(self.poles.real.max() * self.record.period * self.record.age.max() < 2)

    @property
    def outlasts_log(self) -> bool:
        """Whether it has more modes that neither fade nor turn a cycle within the log than it has sensors.

        One for each sensor is an integrator or a long lag. Further ones may only bend the model to the log.
        """
        poles = self.poles * self.record.period * self.record.age.max()
        return bool(((np.abs(poles.real) < 2) & (np.abs(poles.imag) < 2 * np.pi)).sum() > len(self.model.C))

    @property
    def slowest_zero(self) -> float:
        """The size in 1/s of the slowest zero from the inputs to the outputs; infinite if there is none."""
        model, pick = self.model, self.record.scaling.pick
        if len(pick) != model.B.shape[1]:
            return np.inf
        pencil = np.block([[model.A, model.B], [pick @ model.C, pick @ model.D]])
        zeros = np.abs(eigvals(pencil, block_diag(np.eye(self.n), np.zeros((len(pick),) * 2))))
        return float(zeros[np.isfinite(zeros)].min(initial=np.inf))

    @property
    def disturbed_share(self) -> float:
        """The largest share of an output's variance that is neither the input's doing nor white noise.

        It is 0 for a plant that is not stable, whose motion cannot be split so.
        """
        errors = self.predictor.errors * self.record.scored
        own = noise_model(self.predictor).run(errors.T).T - errors
        return float((self.record.scaling.pick @ own).var(axis=1).max()) if self.stable else 0.0

    @cached_property
    def noise(self) -> System:
        """H, which gives w from white errors of unit size, at the record's period."""
        (A, K, C, D), size = noise_model(self.predictor), root(self.predictor.covariance)
        return System(A, K @ size, C, D @ size)

    @cached_property
    def sensor_noise(self) -> Array:
        """The deviation of each w's white noise: the floor of the noise's spectrum."""
        spectrum = np.linalg.norm(self.noise.response(np.exp(1j * np.linspace(0.5, 1, 9) * np.pi)), axis=2)
        return np.asarray(np.minimum(np.median(spectrum, axis=0), np.linalg.norm(self.noise.D, axis=1)))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """How the true plant may differ."""
        return Uncertainty(self.predictor)


def noise_model(fit: Predictor) -> System:
    """Gives the levels of w from the prediction errors."""
    A, K, C, unit = innovation_form(fit)
    if not fit.data.structure.disturbed:
        return System(A[:0, :0], K[:0], C[:, :0], unit)
    if not (drift := fit.data.record.drift):
        return System(A, K, C, unit)
    summed = np.block([[A, drift * K], [np.zeros_like(C), drift * unit]])
    return System(summed, np.vstack([K, unit]), np.hstack([C, drift * unit]), unit)


def innovation_form(fit: Predictor) -> System:
    """x+ = A x + K e and w = C x + e, for the prediction errors e."""
    F, C = fit.modes.F, fit.modes.C
    K = fit.G[:, slice(*fit.data.splits[:2])] if fit.data.structure.disturbed else np.zeros_like(C.T)
    return System(F + K @ C, K, C, np.eye(len(C)))


def make_plant(fit: Predictor, S: Array, reading_age: float) -> IdentifiedPlant:
    """The predictor's innovation form, in continuous time and about the origin."""
    structure, record = fit.data.structure, fit.data.record
    A, K, C, _ = innovation_form(fit)
    B, _, E, c, _ = np.split(fit.G, fit.data.splits, axis=1)
    D = fit.D[:, : B.shape[1]] if structure.feedthrough else np.zeros((len(C), B.shape[1]))
    u_mean, w_mean = fit.data.u_mean, fit.data.w_mean
    w0 = fit.D[:, -1] if structure.offset else np.zeros(len(C))
    if record.drift:
        u_mean, w_mean = (signals.mean(axis=1) for signals in record.levels[:2])
        w0 = _mean_drift(fit, D)
    B = B + K @ D
    c = c.sum(axis=1) + K @ w0 - B @ u_mean
    discrete = Model(A, B, C, D, E if E.size else np.zeros((len(A), len(S))), c, w0 + w_mean - D @ u_mean)
    model, K = _continuous(discrete, K, S, record.period)
    return IdentifiedPlant(fit, model, K @ fit.covariance @ K.T, reading_age)


def _mean_drift(fit: Predictor, D: Array) -> Array:
    """Changes say nothing of an offset. This one makes the predictor right on average, on the centred levels."""
    record, (u, w, v) = fit.data.record, fit.data.record.levels
    u, w = (signals - signals.mean(axis=1, keepdims=True) for signals in (u, w))
    u = delayed(u, fit.data.structure.delay)
    z = np.vstack([u, w[: len(w) * fit.data.structure.disturbed], v])
    predictor = System(
        fit.modes.F, fit.G[:, : len(z)], fit.modes.C, np.pad(D, ((0, 0), (0, len(z) - len(u))))
    )
    settled = record.age >= min(record.age.max() / 4, 5 / (1.001 - np.abs(fit.modes.poles).max()))
    return np.asarray((w.T - predictor.run(z.T))[settled].mean(axis=0))


def _continuous(discrete: Model, K: Array, S: Array, period: float) -> tuple[Model, Array]:
    """The model in real modal form whose samples are the discrete one's, and K in its coordinates.

    A negative pole has no real logarithm, so it becomes a pair at Nyquist's frequency.
    """
    poles, vectors = np.linalg.eig(discrete.A)
    vectors = vectors / np.maximum(np.linalg.norm(discrete.C @ vectors, axis=0), 1e-9)
    vectors = vectors * np.where((discrete.C @ vectors)[0].real < 0, -1, 1)
    blocks: list[list[list[float]]] = []
    into: list[Array] = []
    back: list[Array] = []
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
    return np.asarray(
        np.linalg.lstsq(expm(flow * period)[:size, size:], step.ravel(), rcond=None)[0].reshape(step.shape)
    )
