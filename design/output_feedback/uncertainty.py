"""How the plant may differ from a predictor, as Delta of `validation.model_error`.

It has two parts. A bank of lags finds what no predictor of this order explains, but is coarse in frequency. The
covariance of the predictor's own parameters is sharp where its poles are.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers, root
from coopreg.design.output_feedback.long_predictor import lag_count
from coopreg.design.output_feedback.predictor import Predictor, Regressors
from coopreg.design.output_feedback.record import delayed
from coopreg.design.validation.lags import LagBank, lag_poles
from coopreg.design.validation.model_error import estimate_model_error
from coopreg.design.validation.systems import System

_UNSEEN = 0.1  # in spreads, for each lag: about the whole of the plant's gain where the input had no power
_SAMPLES_PER_LAG = (
    15  # of the log, for each signal: per lag of the bank, and per sample of its longest time constant
)
_DRAWS = 400


class Uncertainty:
    """Delta, from the record's levels [u; w] to the predictor's whitened errors."""

    def __init__(self, fit: Predictor) -> None:
        self._record = record = fit.data.record
        self._structure = structure = fit.data.structure
        whiten, (m, r) = root(fit.covariance, -0.5), (len(record.u), len(record.w))
        # The bank's input comes a little early, so that it sees a delay that is too long.
        self._bank_delay = max(structure.delay - 2, 0) if structure.delay else -structure.feedthrough
        count, longest = (
            lag_count(record, _SAMPLES_PER_LAG),
            min(record.rows / (_SAMPLES_PER_LAG * (m + r)), record.age.max() / 4),
        )
        bank = LagBank(lag_poles(count, longest, taps=3 if count > 6 else 2))
        u, w = (signals - signals.mean(axis=1, keepdims=True) for signals in (record.u, record.w))
        known = np.vstack([record.v, np.ones(len(record.age)), *bank.filter(record.starts)])
        prior = np.repeat([_UNSEEN, 1.0], [m, r]) * np.linalg.norm(whiten, 2)
        signals = np.vstack([delayed(u, self._bank_delay), w])
        self._bank = estimate_model_error(whiten @ fit.errors, signals, known, record.scored, bank, prior)
        terms = replace(structure, disturbed=True)
        self._data = Regressors(record, terms)
        free, n = fit.with_structure(self._data, fit.data.radius), fit.order
        self._G, D = free.deviations(fit.covariance)
        self._D, modes = whiten @ D, free.modes
        self._modes = System(modes.F, np.eye(n), whiten @ modes.C, np.zeros((r, n)))

    def response(self, z: Numbers) -> Numbers:
        """Three blocks of rows for each z: Delta's estimate, the whole deviation, and the parameters' part of it.

        A deviation is an R for which |R s| is the deviation of Delta s.
        """
        m, r = len(self._record.u), len(self._record.w)
        estimate, spread = self._bank.response(z)
        for part in (estimate, spread):
            part[:, :, :m] *= z[:, None, None] ** -self._bank_delay
        own = np.tensordot(self._modes.response(z), self._G[:, :, : m + r], (2, 1))
        if self._structure.feedthrough:
            own[..., :m] += self._D[:, :, :m].swapaxes(0, 1)
        own[..., :m] *= z[:, None, None, None] ** -self._structure.delay
        own = np.asarray(np.linalg.qr(own.reshape(len(z), -1, m + r), mode="r"))
        spread = np.asarray(np.linalg.qr(np.concatenate([spread, own], axis=1), mode="r"))
        blocks = np.concatenate([estimate, spread, own], axis=1)
        return np.asarray(blocks * (1 - self._record.drift / z)[:, None, None])

    def steady(self, S: Array, U: Array, W: Array) -> Array:
        """Draws of the whitened errors (draws, errors, g), where u = U g and w = W g for g = [v; 1] and v' = S v."""
        record, data, rng = self._record, self._data, np.random.default_rng(1)
        leader = block_diag(S, 0.0) * record.period
        step, unit = expm(leader), np.eye(len(leader))
        change = unit - record.drift * expm(-leader)
        U, W, V, one = U @ change, W @ change, unit[: len(record.v)] @ change, unit[-1:] @ change
        u, w = U - record.u.mean(axis=1)[:, None] * one, W - record.w.mean(axis=1)[:, None] * one
        signals = np.vstack([u @ expm(-leader * self._bank_delay), w])
        mean, deviation = self._bank.steady(step, signals, np.vstack([V, one]))
        errors = mean + rng.standard_normal((_DRAWS, *mean.shape)) @ deviation
        u, w = (
            (U - data.u_mean[:, None] * one) @ expm(-leader * data.structure.delay),
            W - data.w_mean[:, None] * one,
        )
        one = one[: data.structure.offset]
        z, d = np.vstack([u, w, V, one]), np.vstack([u[: len(u) * data.structure.feedthrough], one])
        own = (self._G[:, :, : len(z)] @ z).reshape(len(self._G), -1) @ self._modes.steady(step).T
        own = own.reshape(-1, *mean.shape) + self._D @ d
        return np.asarray(errors + np.tensordot(rng.standard_normal((_DRAWS, len(own))), own, 1))
