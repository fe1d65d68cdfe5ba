"""Choosing a controller from the ladders: the one that best rejects loads, among those with margins to spare."""

from dataclasses import dataclass

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers
from coopreg.design.output_feedback.lqg import Task, filters, regulators
from coopreg.design.output_feedback.spectra import Spectra, times
from coopreg.design.validation.model_error import squares
from coopreg.design.validation.systems import continuous_poles

_DISK = 2 * (2.5 - 1) / (2.5 + 1)  # a gain of 2.5 either way, or 46 degrees
_DELAY = (2.0, 0.25)  # the delay margin: periods, and a share of the known delay
_MARGIN = 1.5  # against the model's error
_LEAST_SPARE = 0.4  # of that margin's excess over 1, where it can be had
_NOISE_SHARE = 0.25  # of the logged input's spread that sensor noise may shake the input by
_NEARLY = 0.85  # where no controller has all the margins, the share of the best that will do
_NEARLY_WITH_INTERNAL_MODEL = 0.88  # which takes phase away
_LEAST = 0.4  # of them that a stable plant must get, since a gentler controller would have them all
_WORTH_TRUSTING = 2.0  # the factor in merit that trusting the model must bring
_SECOND_LOOKS = 8


@dataclass(frozen=True)
class Choice:
    """A controller that is certified against the model's error."""

    K: Array  # on [x; z]
    L: Array
    margin: float  # the factor by which that error could grow
    quality: float  # the least share that it has of a margin that is sought, up to 1
    efficiency: float  # the error after a load that an exact model would allow, over this one's
    trusting: bool  # the model had to be trusted far below the crossover
    raised: bool  # the goal's input weights had to be raised

    @property
    def merit(self) -> float:
        """1 with all the margins, and with no speed lost to the model's error."""
        return self.quality * self.efficiency


class _Table:
    """Every pair of a filter and a regulator, judged. Arrays end in (filters, regulators)."""

    def __init__(self, task: Task, raised: bool) -> None:
        self.Ks, self.Ls, spectra = regulators(task, raised), list(filters(task)), Spectra(task)
        least = _LEAST if task.plant.stable else 0.0
        self.shares = np.zeros((len(self.Ls), len(self.Ks)))
        self.margins, self.weakest = np.zeros((2, 2, *self.shares.shape))  # strictly, and trusting the model
        self.costs = np.full(self.shares.shape, np.inf)
        for j, L in enumerate(self.Ls if len(self.Ks) else []):
            KS = spectra.input_response(self.Ks, L)
            self.shares[j] = _shares(spectra, KS)
            fair = self.shares[j] > max(least, _LEAST * min(self.shares.max(), 1))
            gain = spectra.loop_gains(KS[fair])
            self.margins[:, j, fair], self.costs[j, fair] = 1 / gain.max(axis=-1), _cost(spectra, KS[fair])
            self.weakest[:, j, fair] = spectra.frequencies[gain.argmax(axis=-1)]
        if len(task.G1):  # a small error that lingers costs little in the integral, but it is why z is there
            A, B = task.augmented
            self.costs /= [-continuous_poles(A + B @ K, task.period).real.max() for K in self.Ks]


def choose(task: Task) -> Choice | None:
    """The best controller of the ladders, or None if none is certified."""
    for raised in (False, True) if task.weighted else (False,):
        table = _Table(task, raised)
        found = _choose(task, table, raised, trusting=False)
        if found is None or _WORTH_TRUSTING * found.merit < 1:
            other = _choose(task, table, raised, trusting=True)
            found = other if other and (not found or other.merit > _WORTH_TRUSTING * found.merit) else found
        if found:
            return found
    return None


def _choose(task: Task, table: _Table, raised: bool, trusting: bool) -> Choice | None:
    shares, margins, costs = np.minimum(table.shares, 1), table.margins[int(trusting)], table.costs
    enough = _NEARLY_WITH_INTERNAL_MODEL if len(task.G1) else 1.0
    for _ in range(_SECOND_LOOKS):
        spare = np.clip((margins - 1) / (_MARGIN - 1), 0, 1)
        quality = np.minimum(shares, spare / _LEAST_SPARE)
        if not quality.max(initial=0) > 0:
            break
        # What falls short of a margin must be clearly better.
        prices = costs / (spare**1.5 * shares**6 + 1e-300)
        j, i = np.unravel_index(np.where(_good(quality, enough), prices, np.inf).argmin(), costs.shape)
        K, L = table.Ks[i], table.Ls[j]
        fine = Spectra(task, loop_poles(task, K, L), per_decade=50)  # with this loop's own resonances
        margin = float(1 / fine.loop_gains(fine.input_response(K[None], L))[int(trusting)].max())
        if margin > max(1, 0.9 * min(margins[j, i], _MARGIN)):
            efficiency = np.sqrt(min(costs[_good(shares, 1.0)].min() / costs[j, i], 1))
            return Choice(
                K, L, margin, float(min(shares[j, i], spare[j, i])), float(efficiency), trusting, raised
            )
        margins[j, i] = margin
    return None


def _good(quality: Array, enough: float) -> Numbers:
    return np.asarray(quality >= (enough if quality.max() >= enough else _NEARLY * quality.max()))


def weakest_frequency(task: Task) -> float | None:
    """Where the most robust controller fails against the model's error, in rad/s. None if there is no controller."""
    table = _Table(task, raised=task.weighted)
    return float(table.weakest[1].flat[table.margins[1].argmax()]) if table.margins.any() else None


def _shares(spectra: Spectra, KS: Numbers) -> Array:
    """The least share that each controller has of the classical margins and of the quiet that are sought."""
    task = spectra.task
    T = np.einsum("...ij,...ji->...i", KS, spectra.G)
    disk = 1 / np.abs(T + 0.5).max(axis=(-2, -1))
    # By small gain, against |1 - exp(-j w delay)|.
    peak = np.abs(T).max(axis=-1)
    turn = np.where(peak > 0.5, 2 * np.arcsin(0.5 / np.maximum(peak, 0.5)), np.inf)
    wanted = _DELAY[0] * max(task.period, task.plant.record.period / 2) + _DELAY[1] * task.delay
    delay = (turn / spectra.frequencies).min(axis=-1)
    quiet = _NOISE_SHARE / np.sqrt(spectra.shaken(KS).max(axis=-1))
    return np.asarray(np.nan_to_num(np.min([disk / _DISK, delay / wanted, quiet], axis=0)))


def _cost(spectra: Spectra, KS: Numbers) -> Array:
    """The integral of |e|^2 after loads on the inputs and the outputs: steps, and the leader's own modes."""
    task, pick, G = spectra.task, spectra.task.pick, spectra.G
    fading = task.persistence if len(task.G1) else 0.2 * task.modes + 3 / task.duration
    weights = 1 / ((spectra.frequencies[:, None] - task.modes) ** 2 + fading**2)
    loads = np.concatenate([G, np.broadcast_to(np.linalg.pinv(pick), (len(G), *pick.T.shape))], axis=2)
    errors = pick @ loads + times(times(pick @ G, KS), loads)
    return np.asarray(squares(errors) @ (weights.sum(axis=1) * spectra.widths))


def loop_poles(task: Task, K: Array, L: Array) -> Numbers:
    """The regulator's and the filter's in 1/s, slowest first, without those that only stand for the delay."""
    (A, B), P, n = task.augmented, task.sampled, task.plant.n
    regulator = continuous_poles(A + B @ K, task.period)
    regulator = regulator[np.argsort(-regulator.real)][: n + len(task.G1)]
    poles = np.append(regulator, continuous_poles((P.Phi - L @ P.C @ P.Phi)[:n, :n], task.period))
    return np.asarray(poles[np.lexsort((poles.imag, -poles.real))])
