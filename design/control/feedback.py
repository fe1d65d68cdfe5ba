"""Choosing K1 (and K3): a decay rate and a cost for the LMI, and the proof for the loop as it will run."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from coopreg.design.arrays import Array
from coopreg.design.control.error_bound import error_bound
from coopreg.design.control.feedforward import feedforward
from coopreg.design.control.lmi import Synthesis, centre_gain, robust_gain
from coopreg.design.control.loop import Task, close_loop
from coopreg.design.control.small_gain import holds
from coopreg.design.errors import SolverFailure
from coopreg.design.linalg import norm
from coopreg.design.problem import Goal

_OUTPUT_WEIGHT = 10.0
_PHASE = 0.2  # radians that sampling and delay may cost at the loop's crossover, if the decay allows
_NOISE_SHARE = 0.3  # of the logged input's spread that sensor noise may shake the input by
_EFFORT = 300.0
_GOOD_ENOUGH = 0.015  # of the reference, for the error bound
_SPARE = 1.5  # the margin that is sought before any will do


@dataclass(frozen=True)
class Feedback:
    K: Array  # on [x; z]
    decay: float  # proved
    softened: bool  # the cost's input weight had to be raised


def natural_decay(period: float, delay: float, duration: float, A: Array) -> float:
    """The decay to try when none is asked for.

    Whoever chose the sample rate and the length of the experiment has said what fast and slow mean for this
    plant. The cost mirrors slower poles about this rate, so most end up near twice it.
    """
    own = 2 * np.abs(np.linalg.eigvals(A)).min()
    return float(min(1 / (50 * period + 10 * delay), max(16 / duration, own)))


class Tuner:
    """Searches for a certified gain. `failure` holds the solver's last breakdown if it never gave an answer."""

    def __init__(self, task: Task, goal: Goal) -> None:
        self.task = task
        self.weighted = goal.state_weights is not None or goal.input_weights is not None
        self.problem = _synthesis(task, goal, self.weighted)
        self.failure: SolverFailure | None = None
        self._answered = False
        self._spare = max(_SPARE, task.plants.least_margin)

    def at_least(self, decay: float) -> Feedback | None:
        """A gain whose loop is proved to decay at `decay`."""
        return self._attempt(decay, self._spare) or self._barely(decay)

    def _barely(self, decay: float) -> Feedback | None:
        return None if self.task.plants.least_margin > 1 else self._attempt(decay, 1.0)

    def sensible(self, decay: float) -> Feedback | None:
        """The fastest of a ladder of decays, from `decay` down, that takes no wild gain and has some margin."""
        ladder = [] if self.weighted and not len(self.task.G1) else [decay / 2**k for k in (0, 1, 2, 4, 6)]
        slowest = None
        for step, rate in enumerate(ladder):
            if not self._is_modest(rate):
                continue
            if found := self._attempt(rate, self._spare, exact=False):
                return self._calmer(found, ladder[step + 1 : 3])
            if not (slowest := slowest or self._attempt(0.0, self._spare)):
                return self._barely(0.0)
        return slowest or self.at_least(0.0)

    def _calmer(self, found: Feedback, slower: list[float]) -> Feedback:
        """Give up speed for as long as that buys much accuracy, where accuracy is lacking."""
        error = self._error(found)
        for rate in slower:
            if error <= _GOOD_ENOUGH * self.task.reference:
                break
            calmer = self._attempt(rate, self._spare, exact=False)
            if calmer is None or not (less := self._error(calmer)) < error / 1.4:
                break
            found, error = calmer, less
        return found

    def _error(self, feedback: Feedback) -> float:
        gain = feedforward(self.task, feedback.K[:, : self.task.plants.n])
        return error_bound(self.task, feedback.K, gain, feedback.decay)

    def _is_modest(self, decay: float) -> bool:
        fast, slow = (centre_gain(self._gentle(rate), rate) for rate in (decay, 0.0))
        if fast is None or slow is None:
            return False
        quiet = self._shaking(fast[0]) <= max(_NOISE_SHARE, 1.5 * self._shaking(slow[0]))
        return quiet and self._effort(fast[0], decay) <= max(_EFFORT, 3 * self._effort(slow[0], decay))

    def _effort(self, K: Array, decay: float) -> float:
        """The size of the terms of K x under a unit load on the input.

        It is large where they nearly cancel, which is what hurrying a mode that the input barely reaches takes.
        """
        A, B = self.problem.A, self.problem.B
        variance = solve_continuous_lyapunov(A + B @ K - decay * np.eye(len(A)), -B @ B.T / decay)
        return norm(K * np.sqrt(np.abs(variance.diagonal())))

    def _shaking(self, K: Array) -> float:
        plants = self.task.plants
        return norm(K[:, : plants.n] @ plants.noise[: plants.n])

    def _gentle(self, decay: float) -> Synthesis:
        """The default cost, with the input made dearer while that brings the loop within the rate's reach."""
        problem, last = self.problem, np.inf
        lag = self.task.lag or self.task.plants.period / 2
        for _ in range(0 if self.weighted else 12):
            if (centre := centre_gain(problem, decay)) is None:
                break
            crossover = np.abs(np.linalg.eigvals(centre[0] @ problem.B)).max()
            excess = max(crossover * lag / _PHASE, self._shaking(centre[0]) / _NOISE_SHARE)
            if excess <= 1 or excess > 0.93 * last:
                break
            problem, last = replace(problem, R=problem.R * np.clip(excess**2, 3, 100)), excess
        return problem

    def _attempt(self, decay: float, spare: float, exact: bool = True) -> Feedback | None:
        """Unless `exact`, the sampled loop may fall short of the decay that the LMI was given by half."""
        base = self._gentle(decay)
        needed = decay if exact else decay / 2
        for faster, dearer, wider in ((1.02, 1, 1.05), (1.1, 10, 1.2), (1.3, 1e3, 1.05), (1.0, 1e5, 1.0)):
            problem = replace(base, R=base.R * dearer, left=base.left * spare * wider)
            if (K := self._solve(problem, decay * faster)) is None:
                if dearer == 1:
                    return None
                continue
            loop = close_loop(self.task, K)
            if holds(loop, needed) and holds(loop, 0.0, spare):
                return Feedback(K, needed, self.weighted and dearer > 1)
        return None

    def _solve(self, problem: Synthesis, decay: float) -> Array | None:
        try:
            K = robust_gain(problem, decay)
        except SolverFailure as failure:  # common on the edge of feasibility, so the search goes on
            self.failure = None if self._answered else failure
            return None
        self.failure, self._answered = None, True
        return K


def _synthesis(task: Task, goal: Goal, weighted: bool) -> Synthesis:
    plants, frame = task.plants, task.plants.frame
    n, m, r = plants.n, plants.m, len(task.G1)
    dynamics, output = plants.dynamics, plants.output.centre
    C = output[:, :n]
    Q, R = np.eye(n) + _OUTPUT_WEIGHT * C.T @ C, np.eye(m)
    if weighted:
        states = np.ones(len(frame.lift)) if goal.state_weights is None else goal.state_weights
        inputs = np.ones(len(frame.drive)) if goal.input_weights is None else goal.input_weights
        Q, R = frame.lift.T * states @ frame.lift, frame.drive.T * inputs @ frame.drive
        Q, R = Q / norm(R), R / norm(R)
        Q = Q + 1e-9 * (norm(Q) or 1) * np.eye(n)
    return Synthesis(
        A=np.block([[dynamics.centre[:, :n], np.zeros((n, r))], [task.G2 @ C, task.G1]]),
        B=np.vstack([dynamics.centre[:, n : n + m], task.G2 @ output[:, n : n + m]]),
        left=np.vstack([dynamics.left, np.zeros((r, dynamics.left.shape[1]))]),
        right=np.insert(dynamics.right[:, : n + m], [n] * r, 0, axis=1),
        Q=block_diag(Q, 0.1 * norm(Q) * np.eye(r)),
        R=R,
    )
