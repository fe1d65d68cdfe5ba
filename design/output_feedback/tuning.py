"""Choosing a controller from the ladders: the one that best rejects loads, among those with margins to spare."""

from dataclasses import dataclass

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers
from coopreg.design.output_feedback.lqg import Task, filters, regulators
from coopreg.design.validation.systems import System, continuous_poles, frequency_grid

_DISK = 2 * (2.5 - 1) / (2.5 + 1)  # a gain of 2.5 either way, or 46 degrees
_DELAY = (2.0, 0.25)  # the delay margin: periods, and a share of the known delay
_MARGIN = 1.5  # against the model's error
_NOISE_SHARE = 0.25  # of the logged input's spread that sensor noise may shake the input by
_NEARLY = 0.85  # where no controller has all the margins, the share of the best that will do
_LEAST = 0.4  # of them that a stable plant must get, since a gentler controller would have them all


@dataclass(frozen=True)
class Choice:
    """A controller that is certified against the model's error."""

    K: Array  # on [x; z]
    L: Array
    margin: float  # the factor by which that error could grow
    quality: float  # the least share that it has of a margin that is sought, up to 1
    raised: bool  # the goal's input weights had to be raised


class Spectra:
    """The plant, its noise and its error over frequency. Arrays are (..., frequencies, rows, columns)."""

    def __init__(self, task: Task, poles: Numbers | None = None, per_decade: int = 20) -> None:
        plant, P, logged = task.plant, task.sampled, task.plant.record.period
        known = [plant.poles, continuous_poles(plant.error.bank.system.A, logged)]
        poles = np.concatenate(known if poles is None else [*known, poles])
        lowest = 0.03 / max(task.duration, 10 * task.period)
        self.task, self.frequencies = task, frequency_grid(lowest, np.pi / task.period, poles, per_decade)
        self.z = np.exp(1j * self.frequencies * task.period)
        self.G = System(P.Phi, P.Gamma, P.C, 0 * P.C @ P.Gamma).response(self.z)
        self.Z = task.internal.response(self.z)
        # The log says nothing beyond its own Nyquist frequency, so what holds there is taken to go on.
        z = np.exp(1j * np.minimum(self.frequencies * logged, np.pi))
        self.H = plant.noise.response(z)
        self.error = np.concatenate(plant.error.response(z), axis=1)
        self.error[:, :, : self.G.shape[2]] *= z[:, None, None] ** -plant.error_delay
        self.widths = np.gradient(self.frequencies) * max(task.period, logged) / np.pi

    def input_response(self, K: Array, L: Array) -> Numbers:
        """KS, from an error in w to u, for a stack of gains K."""
        P, (k, r), m = self.task.sampled, L.shape, K.shape[1]
        kept = np.eye(k) - L @ P.C
        estimate = System(kept @ P.Phi, np.hstack([kept @ P.Gamma, L]), np.eye(k), np.zeros((k, m + r)))
        from_u, from_w = np.split(estimate.response(self.z), [m], axis=2)
        from_w = np.concatenate([from_w * self.z[:, None, None], self.Z], axis=1)
        on_u, on_w = (
            np.tensordot(gain, part, (2, 1)).swapaxes(1, 2)
            for gain, part in ((K[..., :k], from_u), (K, from_w))
        )
        difference = np.eye(m) - on_u - _times(on_w, self.G)
        return np.asarray(on_w / difference if m == 1 else np.linalg.solve(difference, on_w))

    def loop_gain(self, KS: Numbers) -> Array:
        """A bound on |Delta T| at each frequency.

        An error common to both sides of the predictor only recolours the noise. So any share of the noise's
        direct path to w may be left out of T, and the best of three shares is taken.
        """
        m, r, error = self.G.shape[2], self.G.shape[1], self.task.plant.error
        through = _times(self.error[:, :, :m] + self.error[:, :, m:] @ self.G, _times(KS, self.H))
        direct = self.error[:, :, m:] @ self.H
        shares = (through + share * direct for share in (0.0, 0.5, 1.0))
        return np.min(
            [_size(D[..., :r, :]) + error.deviations * _size(D[..., r:, :]) for D in shares], axis=0
        )

    def shares(self, KS: Numbers) -> Array:
        """The least share that each controller has of the classical margins and of the quiet that are sought."""
        task = self.task
        T = np.einsum("...ij,...ji->...i", KS, self.G)
        disk = 1 / np.abs(T + 0.5).max(axis=(-2, -1))
        # By small gain, against |1 - exp(-j w delay)|.
        peak = np.abs(T).max(axis=-1)
        turn = np.where(peak > 0.5, 2 * np.arcsin(0.5 / np.maximum(peak, 0.5)), np.inf)
        wanted = _DELAY[0] * max(task.period, task.plant.record.period / 2) + _DELAY[1] * task.delay
        delay = (turn / self.frequencies).min(axis=-1)
        shaken = (np.abs(KS) ** 2 @ task.plant.sensor_noise**2).swapaxes(-1, -2) @ self.widths
        quiet = _NOISE_SHARE / np.sqrt(shaken.max(axis=-1))
        return np.min([disk / _DISK, delay / wanted, quiet], axis=0)

    def cost(self, KS: Numbers) -> Array:
        """The integral of |e|^2 after loads on the inputs and the outputs: steps, and the leader's own modes."""
        task, pick = self.task, self.task.pick
        modes = np.unique(np.append(np.abs(np.linalg.eigvals(task.goal.S).imag), 0.0).round(9))
        weight = (
            1 / ((self.frequencies[:, None] - modes) ** 2 + (0.2 * modes + 3 / task.duration) ** 2)
        ).sum(1)
        loads = np.concatenate(
            [self.G, np.broadcast_to(np.linalg.pinv(pick), (len(self.G), *pick.T.shape))], 2
        )
        errors = pick @ loads + _times(pick @ self.G, _times(KS, loads))
        return np.asarray(_size(errors) ** 2 @ (weight * self.widths))


def choose(task: Task) -> Choice | None:
    """The best controller of the ladders, or None if none is certified."""
    spectra, gains = Spectra(task), list(filters(task))
    found = _choose(spectra, regulators(task, raised=False), gains, raised=False)
    if found is None and task.weighted:
        return _choose(spectra, regulators(task, raised=True), gains, raised=True)
    return found


def _choose(spectra: Spectra, Ks: Array, Ls: list[Array], raised: bool) -> Choice | None:
    if not len(Ks) or not Ls:
        return None
    least = _LEAST if spectra.task.plant.stable else 0.0
    shares, margins, costs = np.zeros((3, len(Ls), len(Ks)))
    for j, L in enumerate(Ls):
        KS = spectra.input_response(Ks, L)
        shares[j] = spectra.shares(KS)
        KS = KS[(fair := shares[j] > least)]
        margins[j, fair], costs[j, fair] = 1 / spectra.loop_gain(KS).max(axis=-1), spectra.cost(KS)
    for _ in range(8):
        quality = np.where(margins > 1, np.minimum(np.minimum(shares, margins / _MARGIN), 1), 0)
        if not (best := quality.max()) > 0:
            break
        good = quality >= (1 if best == 1 else _NEARLY * best)
        j, i = np.unravel_index(np.where(good, costs, np.inf).argmin(), costs.shape)
        # The grid knew nothing of this loop's own resonances.
        fine = Spectra(spectra.task, loop_poles(spectra.task, Ks[i], Ls[j]), per_decade=60)
        margin = float(1 / fine.loop_gain(fine.input_response(Ks[i : i + 1], Ls[j])).max())
        if margin > max(1, 0.9 * min(margins[j, i], _MARGIN)):
            return Choice(Ks[i], Ls[j], margin, float(quality[j, i]), raised)
        margins[j, i] = margin
    return None


def loop_poles(task: Task, K: Array, L: Array) -> Numbers:
    """The regulator's and the filter's in 1/s, slowest first, without those that only stand for the delay."""
    (A, B), P, n = task.augmented, task.sampled, task.plant.n
    regulator = continuous_poles(A + B @ K, task.period)
    regulator = regulator[np.argsort(-regulator.real)][: n + len(task.G1)]
    poles = np.append(regulator, continuous_poles((P.Phi - L @ P.C @ P.Phi)[:n, :n], task.period))
    return np.asarray(poles[np.lexsort((poles.imag, -poles.real))])


def _times(left: Numbers, right: Numbers) -> Numbers:
    """A product of stacks of small matrices. Over a single inner index, broadcasting is much faster."""
    return np.asarray(left * right if left.shape[-1] == 1 else left @ right)


def _size(M: Numbers) -> Array:
    """Frobenius's norm, which bounds the largest singular value."""
    return np.asarray(
        np.sqrt(np.einsum("...ij,...ij->...", M.real, M.real) + np.einsum("...ij,...ij->...", M.imag, M.imag))
    )
