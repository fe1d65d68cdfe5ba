"""Choosing K1 (and K3): a decay rate and a cost for the LMI, and the proof for the loop as it will run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from coopreg.design.arrays import Array
from coopreg.design.control.cost import robust_lqr
from coopreg.design.control.error_bound import error_bound
from coopreg.design.control.feedforward import feedforward
from coopreg.design.control.lmi import RobustLqr, centre_gain, robust_gain
from coopreg.design.control.loop import Task, close_loop
from coopreg.design.control.response import has_margins, margins, wanted_disk
from coopreg.design.control.small_gain import is_robustly_stable
from coopreg.design.control.unmodelled import exposure, reach
from coopreg.design.errors import SolverFailure
from coopreg.design.linalg import norm
from coopreg.design.problem import Goal

_PHASE = 0.2  # radians that sampling and delay may cost at the loop's crossover, if the decay allows
_NOISE_SHARE = 0.3  # of the logged input's spread that sensor noise may shake the input by
_LARGEST_GAIN_SIZE = 300.0
_GOOD_ENOUGH = 0.015  # of the reference, for the error bound
_MARGIN = 1.5  # the margin that is sought before any will do


@dataclass(frozen=True)
class Feedback:
    """A certified gain, in the frame of the plants."""

    K: Array  # on [x; z]
    decay: float  # proved
    input_weight_raised: bool  # the cost's input weight had to be raised


def natural_decay(period: float, delay: float, duration: float, A: Array) -> float:
    """The decay to try when none is asked for.

    Whoever chose the sample rate and the length of the experiment has said what fast and slow mean for this
    plant. The cost mirrors slower poles about this rate, so most end up near twice it.
    """
    own = 2 * np.abs(np.linalg.eigvals(A)).min()
    return float(min(1 / (50 * period + 10 * delay), max(16 / duration, own)))


class GainSearch:
    """Searches for a certified gain. `failure` holds the solver's last breakdown if it never gave an answer."""

    def __init__(self, task: Task, goal: Goal) -> None:
        self.task = task
        self.weighted = goal.state_weights is not None or goal.input_weights is not None
        self.problem = robust_lqr(task, goal, self.weighted)
        self.failure: SolverFailure | None = None
        self.unconfirmed: Array | None = None  # the last gain that failed only against the model's error
        self._answered = self._lacked_margins = False
        self._solved: dict[tuple[float, float, float], Array | None] = {}
        self._disk = 0.0
        self._margin = max(_MARGIN, task.plants.least_margin)

    def with_decay(self, decay: float) -> Feedback | None:
        """A gain whose loop is proved to decay at `decay`."""
        return self._with_margins(lambda: self._exactly(decay))

    def choose_decay(self, decay: float) -> Feedback | None:
        """The fastest of a ladder of decays, from `decay` down, that takes no wild gain and has some margin."""
        return self._with_margins(lambda: self._down_from(decay))

    def _with_margins(self, search: Callable[[], Feedback | None]) -> Feedback | None:
        """With classical margins if any gain has them, unless the user's own weights say what the gain is."""
        self._disk, self._lacked_margins = 0.0 if self.weighted else wanted_disk(self.task), False
        if (found := search()) or not self._lacked_margins:
            return found
        self._disk = 0.0
        return search()

    def _exactly(self, decay: float) -> Feedback | None:
        return self._attempt(decay, self._margin) or self._without_margin(decay)

    def _without_margin(self, decay: float) -> Feedback | None:
        return None if self.task.plants.least_margin > 1 else self._attempt(decay, 1.0)

    def _down_from(self, decay: float) -> Feedback | None:
        ladder = [] if self.weighted and not len(self.task.G1) else [decay / 2**k for k in (0, 1, 2, 4, 6)]
        slowest = None
        for step, rate in enumerate(ladder):
            if not self._gain_is_moderate(rate):
                continue
            if found := self._attempt(rate, self._margin, exact=False):
                return self._trade_gain_for_safety(
                    self._trade_decay_for_accuracy(found, ladder[step + 1 : 3])
                )
            if not (slowest := slowest or self._attempt(0.0, self._margin)):
                return self._without_margin(0.0)
        return slowest or self._exactly(0.0)

    def _trade_decay_for_accuracy(self, found: Feedback, slower: list[float]) -> Feedback:
        """Give up speed for as long as that buys much accuracy, where accuracy is lacking."""
        error = self._error(found)
        for rate in slower:
            if error <= _GOOD_ENOUGH * self.task.reference:
                break
            candidate = self._attempt(rate, self._margin, exact=False)
            if candidate is None or not (less := self._error(candidate)) < error / 1.4:
                break
            found, error = candidate, less
        return found

    def _trade_gain_for_safety(self, found: Feedback) -> Feedback:
        """Give up some gain, but not most, if the loop then bears any resonance that the log could have missed."""
        if exposure(self.task, found.K) < 1:
            return found
        for share, Ru_factor in ((1, 4), (1 / 2, 4), (1 / 2, 16), (1 / 4, 16), (1 / 4, 64)):
            decay = 2 * found.decay * share  # as the ladder asks it of the LMI
            base = self._raise_input_weight(decay)
            problem = replace(base, Ru=base.Ru * Ru_factor, L=base.L * self._margin * 1.05)
            centre = centre_gain(problem, decay)
            if centre is None or norm(centre[0]) < norm(found.K) / 5 or exposure(self.task, centre[0]) >= 1:
                continue
            K = self._solve(problem, decay)
            if K is not None and exposure(self.task, K) < 1 and self._certifies(K, decay / 2, self._margin):
                return Feedback(K, decay / 2, found.input_weight_raised)
        return found

    def _error(self, feedback: Feedback) -> float:
        gain = feedforward(self.task, feedback.K[:, : self.task.plants.n])
        return error_bound(self.task, feedback.K, gain, feedback.decay)

    def _gain_is_moderate(self, decay: float) -> bool:
        fast, slow = (centre_gain(self._raise_input_weight(rate), rate) for rate in (decay, 0.0))
        if fast is None or slow is None:
            return False
        quiet = self._input_noise(fast[0]) <= max(_NOISE_SHARE, 1.5 * self._input_noise(slow[0]))
        return quiet and self._gain_size(fast[0], decay) <= max(
            _LARGEST_GAIN_SIZE, 3 * self._gain_size(slow[0], decay)
        )

    def _gain_size(self, K: Array, decay: float) -> float:
        """The size of the terms of K x under a unit load on the input.

        It is large where they nearly cancel, which is what hurrying a mode that the input barely reaches takes.
        """
        A, B = self.problem.A, self.problem.B
        variance = solve_continuous_lyapunov(A + B @ K - decay * np.eye(len(A)), -B @ B.T / decay)
        return norm(K * np.sqrt(np.abs(variance.diagonal())))

    def _input_noise(self, K: Array) -> float:
        plants = self.task.plants
        return norm(K[:, : plants.n] @ plants.noise[: plants.n])

    def _raise_input_weight(self, decay: float) -> RobustLqr:
        """The default cost, with the input weighted more while that brings the loop within the rate's reach."""
        problem, last = self.problem, np.inf
        lag = self.task.lag or self.task.plants.period / 2
        for _ in range(0 if self.weighted else 12):
            if (centre := centre_gain(problem, decay)) is None:
                break
            crossover = np.abs(np.linalg.eigvals(centre[0] @ problem.B)).max()
            excess = max(crossover * lag / _PHASE, self._input_noise(centre[0]) / _NOISE_SHARE)
            if excess <= 1 or excess > 0.93 * last:
                break
            problem, last = replace(problem, Ru=problem.Ru * np.clip(excess**2, 3, 100)), excess
        return problem

    def _attempt(self, decay: float, margin: float, exact: bool = True) -> Feedback | None:
        """Unless `exact`, the sampled loop may fall short of the decay that the LMI was given by half."""
        base = self._raise_input_weight(decay)
        needed = decay if exact else decay / 2
        for decay_factor, Ru_factor, set_factor in (
            (1.02, 1, 1.05),
            (1.1, 10, 1.2),
            (1.1, 100, 1.05),
            (1.3, 1e3, 1.05),
            (1.0, 1e5, 1.0),
        ):
            problem = replace(base, Ru=base.Ru * Ru_factor, L=base.L * margin * set_factor)
            key = decay, margin, Ru_factor
            if key not in self._solved:
                if decay and self._far_too_bold(problem, decay):
                    continue
                self._solved[key] = self._solve(problem, decay * decay_factor)
            if (K := self._solved[key]) is None:
                if Ru_factor == 1:
                    return None
            elif self._certifies(K, needed, margin):
                return Feedback(K, needed, self.weighted and Ru_factor > 1)
        return None

    def _far_too_bold(self, problem: RobustLqr, decay: float) -> bool:
        """Whether the model's error rules out even the centre's gain by far, which saves calling the solver."""
        centre = centre_gain(problem, decay)
        return centre is not None and reach(self.task, centre[0]) > 2

    def _certifies(self, K: Array, decay: float, margin: float) -> bool:
        task, loop = self.task, close_loop(self.task, K)
        if not (is_robustly_stable(loop, decay) and is_robustly_stable(loop, 0.0, margin)):
            return False
        if not all(is_robustly_stable(close_loop(aged, K), 0.0) for aged in task.extremes):
            return False
        reaches = [reach(task, K, growth=min(margin, _MARGIN)), reach(task, K, decay)]
        if max(*reaches, *(reach(aged, K) for aged in task.extremes)) >= 1:
            self.unconfirmed = K
            return False
        if self._disk and not has_margins(margins(task, K), self._disk, task):
            self._lacked_margins = True
            return False
        return True

    def _solve(self, problem: RobustLqr, decay: float) -> Array | None:
        try:
            K = robust_gain(problem, decay)
        except SolverFailure as failure:  # common on the edge of feasibility, so the search goes on
            self.failure = None if self._answered else failure
            return None
        self.failure, self._answered = None, True
        return K
