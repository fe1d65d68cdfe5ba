"""Choosing the order, the delay and the terms of the model, by the Bayesian information criterion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coopreg.design.output_feedback.long_predictor import Balanced, LongPredictor
from coopreg.design.output_feedback.plant import innovation_form
from coopreg.design.output_feedback.predictor import Predictor, Regressors, Structure
from coopreg.design.output_feedback.record import Record
from coopreg.design.output_feedback.two_sided import pruned, two_sided_fit

_MOST_ORDER = 20
_AS_GOOD = 0.1  # the share by which the variance of a rival's errors may be larger
_FAIR = 0.5  # the same for the simplest
_PATIENCE = 2  # orders that may bring nothing before the search ends
_SURELY_A_STATE = 30.0  # a balanced size, in deviations of the prediction error


def plausible_predictors(long: LongPredictor, longest_delay: int) -> list[Predictor]:
    """The likeliest predictor, and then one of the other kind and the simplest, if they fit nearly as well.

    `longest_delay` is that of `LongPredictor.longest_delay`.
    """
    record = long.record.after(longest_delay + 1 if longest_delay > 0 else 0)
    search = _Search(long, record)
    if longest_delay != 0:
        search.orders(Structure(longest_delay + 1, feedthrough=True))
    if longest_delay > 0:
        search.shorter_delays()
    if longest_delay >= 0:
        search.orders(Structure())
    if longest_delay == 0:
        search.part_of_a_period()
    search.without_disturbance()
    search.fewer_terms()
    if unstable := two_sided_fit(long, search.best, list(search.by_order.values())):
        search = _Search(long, record)
        search.by_order[unstable.order] = unstable
        search.fewer_terms()
        return [search.best]
    searches = [search, *_with_drift(search.best)]
    bests = sorted((search.best for search in searches), key=lambda fit: fit.score)

    def near(fit: Predictor, share: float) -> bool:
        return fit.score <= bests[0].score + share * record.rows * len(record.w) + 20

    # Where a log has little noise, further states only chase what is not linear.
    simpler = [
        fit for search in searches for fit in search.by_order.values() if fit.order < search.best.order
    ]
    simpler = sorted((fit for fit in simpler if near(fit, _FAIR)), key=lambda fit: (fit.order, fit.score))
    return [*(fit for fit in bests if near(fit, _AS_GOOD)), *simpler[:1]]


def _with_drift(fit: Predictor) -> Iterator["_Search"]:
    """A load that drifts takes a slow mode, whose tie to the input would leave the steady gain in doubt.

    A fit to the signals' changes has that mode for the load alone.
    """
    if fit.data.structure.disturbed:
        record = fit.data.record.changes()
        search = _Search(LongPredictor(record), record)
        search.orders(replace(fit.data.structure, offset=False, start=True), most=fit.order + len(record.w))
        yield search


class _Search:
    def __init__(self, long: LongPredictor, record: Record) -> None:
        self._long, self._record = long, record
        self.by_order: dict[int, Predictor] = {}

    @property
    def best(self) -> Predictor:
        return min(self.by_order.values(), key=lambda fit: fit.score)

    def _try(self, start: Predictor) -> Predictor:
        fit = start.refined(self.best.score if self.by_order else np.inf)
        if fit.order not in self.by_order or fit.score < self.by_order[fit.order].score:
            self.by_order[fit.order] = fit
        return fit

    def orders(self, structure: Structure, most: int = _MOST_ORDER) -> None:
        """Up from the order that is plain to see, and down again from the best fits."""
        record, data = self._record, Regressors(self._record, structure)
        balanced = self._long.balanced(record, structure.delay - structure.feedthrough)
        per_state = len(data.z) + len(record.w)
        most = int(
            np.clip(
                record.rows * len(record.w) / (5 * per_state), 1, min(most, _MOST_ORDER, len(balanced.sizes))
            )
        )
        fits: list[Predictor] = []
        for order in range(int(np.clip((balanced.sizes > _SURELY_A_STATE).sum(), 1, most)), most + 1):
            fits.append(self._try(Predictor(data, *balanced.reduced(order))))
            if order - min(fits, key=lambda fit: fit.score).order >= _PATIENCE:
                break
        self._lower_orders(min(fits, key=lambda fit: fit.loss))

    def _lower_orders(self, fit: Predictor) -> None:
        """A good fit, reduced, often finds what the long predictor's reduction missed."""
        least = fit.score
        while fit.order > 1:
            fit = self._try(_reduced(fit, fit.data))
            if fit.score > least + 10 * np.log(self._record.rows) * len(self._record.w):
                break
            least = min(least, fit.score)

    def shorter_delays(self) -> None:
        """The first periods of a smooth response are lost in the noise, so the true delay may be shorter."""
        fit, step = self.best, max(self.best.data.structure.delay // 6, 1)
        while (delay := fit.data.structure.delay - step) > 0:
            trial = self._try(self._changed(fit, delay=delay))
            if trial.score < fit.score:
                fit = trial
            elif not (step := step // 2):
                break

    def part_of_a_period(self) -> None:
        """A delay of under a period, or a mode that dies within one, takes a feedthrough and not a state."""
        fit = self.best
        data = Regressors(self._record, Structure(1, feedthrough=True))
        self._try(fit.with_structure(data))
        if fit.order > 1:
            self._try(_reduced(fit, data))

    def fewer_terms(self) -> None:
        """Each term costs accuracy to estimate, so each goes unless the log speaks for it."""
        structure = self.best.data.structure
        if structure.feedthrough:
            fit = self.best
            for delay in {structure.delay, max(structure.delay - 1, 0)}:
                self._try(self._changed(fit, delay=delay, feedthrough=False))
        if self._try(self._changed(self.best, offset=False)) is self.best:
            self._try(self._changed(self.best, start=False))
        if not self.best.data.structure.disturbed:
            self._try(pruned(self.best))

    def without_disturbance(self) -> None:
        """Where all noise is the sensors', a simulation fits as well with fewer parameters, so more states pay."""
        fit = self.best
        for order in (fit.order, fit.order + 1):
            if order not in self.by_order:
                break
            A, _, C, _ = innovation_form(self.by_order[order])
            if np.abs(np.linalg.eigvals(A)).max() < 1 + 10 / self._record.rows:
                data = Regressors(self._record, replace(fit.data.structure, disturbed=False))
                self._try(Predictor(data, A, C, fit.covariance))
            if self.best.data.structure.disturbed:
                break

    def _changed(self, fit: Predictor, **terms: int) -> Predictor:
        return fit.with_structure(Regressors(self._record, replace(fit.data.structure, **terms)))  # type: ignore[arg-type]


def _reduced(fit: Predictor, data: Regressors) -> Predictor:
    """With one state less."""
    states = fit.x[:, fit.data.record.scored]
    balanced = Balanced(fit.modes.F, fit.modes.C, states - states.mean(axis=1, keepdims=True), fit.covariance)
    return Predictor(data, *balanced.reduced(fit.order - 1))
