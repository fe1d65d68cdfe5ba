"""A predictor of high order, by linear regression on a bank of lags. It holds for logs made under feedback.

It shows whether the input acts at all, how late, and whether the log had feedback. Reduced, it starts each fit.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.special import chdtri

from coopreg.design.arrays import Array
from coopreg.design.identification.delay import first_valley
from coopreg.design.linalg import root
from coopreg.design.output_feedback.record import DITHER, Record, delayed
from coopreg.design.validation.lags import LagBank, lag_poles

_LAGS = 12
_AS_GOOD = 12.0  # in -2 log likelihood: a delay that fits this much worse than the best is still possible
_CLEARLY = 30.0  # the same, for each input and measurement: the best of many delays gains less by chance
_CHANCE = 1e-6  # of taking noise for an effect


def lag_count(record: Record, samples: int) -> int:
    """As many lags as leave so many `samples` for each coefficient."""
    return int(np.clip(record.rows / (samples * (len(record.u) + len(record.w))), 3, _LAGS))


class LongPredictor:
    """Regressions on the past of the record's signals."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.bank = LagBank(lag_poles(lag_count(record, 6), record.age.max() / 25))
        self._u, self._w = (s - s.mean(axis=1, keepdims=True) for s in (record.u, record.w))
        self._past_u, self._past_w = self._past(self._u), self._past(self._w)
        self._dithered_u = self._u + 1e-3 * np.random.default_rng(1).standard_normal(self._u.shape)

    def _past(self, signals: Array) -> Array:
        return self.bank.filter(signals).reshape(-1, signals.shape[1])

    def _known(self, record: Record) -> Array:
        """What is neither u nor w: the starts, a constant and v."""
        return np.vstack([self._past(record.starts), np.ones(len(record.age)), record.v])

    def input_acts(self, delay: int) -> bool:
        """Whether the input of so many periods ago helps to predict the measurements."""
        others = np.vstack([self._past_w, self._known(self.record)])
        return self._helps(delayed(np.vstack([self._past_u, self._u]), delay), others, self._w)

    @property
    def input_follows(self) -> bool:
        """Whether the input often changed when the measurements did, as feedback makes it and steps do not."""
        above_noise = np.abs(np.diff(self._w)).max(axis=0) > 10 * DITHER
        return bool(np.mean(np.abs(np.diff(self._u)).max(axis=0)[above_noise] > 1e-9) >= 0.4)

    def had_feedback(self) -> bool:
        """Whether, beyond that, past measurements help to predict the input."""
        others = np.vstack([self._past_u, self._known(self.record)])
        return self.input_follows and self._helps(self._past_w, others, self._dithered_u)

    def fed_back(self, errors: Array) -> float:
        """What a predictor's errors add to the prediction of the input, in -2 log likelihood beyond chance."""
        these = np.vstack([errors, self._past(errors)])
        gain = self._gain(these, np.vstack([self._past_u, self._known(self.record)]), self._dithered_u)
        return max(gain - len(these) * len(self._u), 0.0)

    def _helps(self, these: Array, others: Array, target: Array) -> bool:
        return bool(self._gain(these, others, target) > chdtri(len(these) * len(target), _CHANCE))

    def _gain(self, these: Array, others: Array, target: Array) -> float:
        rows = self.record.rows - len(these) - len(others)
        without, both = (
            np.linalg.slogdet(_regress(regressors, target, self.record)[1])[1]
            for regressors in (others, np.vstack([these, others]))
        )
        return float(rows * (without - both))

    def longest_delay(self, longer: list[int], feedthrough: bool) -> int:
        """The most periods that the input can be delayed at no cost. -1 is a feedthrough.

        The `longer` delays, which leave fewer rows to fit, are only taken if the log clearly asks for one.
        """
        loss, limit, channels = self._losses(longer[0]), longer[0], len(self._w) * len(self._u)
        tried = np.unique(np.geomspace(1, limit + 1, 12).round().astype(int) - 1).tolist()
        if feedthrough and loss(-1) < min(map(loss, tried)) - 2 * _AS_GOOD * channels:
            delay = -1
        else:
            delay = _last_as_good(loss, min(tried, key=loss), tried)
        # A delay that only just fits in the range may be the start of a longer one.
        loss, clearly = self._losses(longer[-1]), _CLEARLY * channels
        short, least = (delay if delay < limit else limit // 2), min(map(loss, longer))
        if least > loss(short) - clearly:
            return delay
        return _last_as_good(loss, longer[first_valley(list(map(loss, longer)), clearly)], longer)

    def _losses(self, limit: int) -> Callable[[int], float]:
        """-2 log likelihood of each delay up to `limit`."""
        record = self.record.after(limit)
        others = np.vstack([self._past_w, self._known(record), self._w]) * record.scored
        gram, r = others @ others.T, len(self._w)

        @cache
        def loss(delay: int) -> float:
            inputs = delayed(self._past_u, delay) * record.scored
            cross = inputs @ others.T
            whole = np.block([[inputs @ inputs.T, cross], [cross.T, gram]])
            return record.rows * float(np.linalg.slogdet(_from_gram(whole, r)[1])[1])

        return loss

    def balanced(self, record: Record, delay: int) -> "Balanced":
        """The predictor whose input is `delay` periods late, ready to be reduced."""
        past = np.vstack([delayed(self._past_u, delay), self._past_w])
        known = self._known(record)
        theta, covariance = _regress(np.vstack([past, known]), self._w, record)
        F = block_diag(*[self.bank.system.A] * (len(self._u) + len(self._w)))
        states = past - _regress(known, past, record)[0] @ known
        return Balanced(F, theta[:, : len(past)], states[:, record.scored], covariance)


class Balanced:
    """A predictor's F and C, with the states in the order of how much of the predictions they carry.

    One gramian is the covariance of the states in the log, and the other that of observability.
    """

    def __init__(self, F: Array, C: Array, states: Array, covariance: Array) -> None:
        self.covariance = covariance
        shown = root(covariance, -0.5) @ C
        moved = root(states @ states.T / states.shape[1])
        fading = F * min(1.0, (1 - 10 / states.shape[1]) / max(np.abs(np.linalg.eigvals(F)).max(), 1e-9))
        seen = root(solve_discrete_lyapunov(fading.T, shown.T @ shown))
        left, self.sizes, right = np.linalg.svd(seen @ moved)
        scale = np.sqrt(np.maximum(self.sizes, 1e-300))
        into, back = left.T @ seen / scale[:, None], moved @ right.T / scale
        self._F, self._C = into @ F @ back, C @ back

    def reduced(self, order: int) -> tuple[Array, Array, Array]:
        """F, C and the errors' covariance, for a fit of this order to start from."""
        return self._F[:order, :order], self._C[:, :order], self.covariance


def _last_as_good(loss: Callable[[int], float], best: int, tried: list[int]) -> int:
    low, level = best, loss(best)
    high = next((delay for delay in tried if delay > best and loss(delay) > level + _AS_GOOD), tried[-1] + 1)
    while high - low > 1:
        middle = (low + high) // 2
        level = min(level, loss(middle))
        low, high = (middle, high) if loss(middle) <= level + _AS_GOOD else (low, middle)
    return low


def _regress(regressors: Array, target: Array, record: Record) -> tuple[Array, Array]:
    signals = np.vstack([regressors, target]) * record.scored
    theta, scatter = _from_gram(signals @ signals.T, len(target))
    return theta, scatter / record.rows


def _from_gram(gram: Array, targets: int) -> tuple[Array, Array]:
    """The coefficients and the errors' scatter matrix, where the last signals are the targets."""
    k = len(gram) - targets
    gram = gram + np.diag(1e-12 * gram.diagonal() + 1e-30)
    theta = np.asarray(np.linalg.solve(gram[:k, :k], gram[:k, k:]).T, float)
    return theta, gram[k:, k:] - theta @ gram[:k, k:]
