"""Ladders of regulators and of Kalman filters, from gentle to fast. Any pair of them is a controller."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from coopreg.design.arrays import Array
from coopreg.design.control.internal_model import held
from coopreg.design.linalg import norm
from coopreg.design.output_feedback.plant import IdentifiedPlant
from coopreg.design.problem import Goal
from coopreg.design.validation.sampling import Sampled, sample
from coopreg.design.validation.systems import System

_INPUT_WEIGHTS = 10.0 ** np.array([3, 1.5, 0.5, -0.25, -1, -1.75, -2.5, -3.25, -4])
_LOADS = 10.0 ** np.array([-3, -1.5, 0, 1, 2, 3, 4, 5, 6.5])  # variances at the input, over the sensors'
_OTHER_SIGNALS = 0.01  # the weight of all of w beside that of the outputs
_SPARE = 1.02  # on a decay that was asked for


@dataclass(frozen=True, eq=False)
class Task:
    """The goal in the record's units."""

    plant: IdentifiedPlant
    goal: Goal
    period: float
    delay: float
    G1: Array  # of the internal model, which may have no states
    G2: Array
    decay: float  # that every pole must have, in 1/s

    @cached_property
    def sampled(self) -> Sampled:
        """The plant as the controller meets it."""
        return sample(self.plant.model, self.goal.S, self.period, self.delay)

    @cached_property
    def internal(self) -> System:
        """Gives z from w."""
        Phi, Gamma = held(self.G1, self.G2, self.period)
        B = Gamma @ self.pick / (self.period * 50)
        return System(Phi, B, np.eye(len(Phi)), np.zeros_like(B))

    @cached_property
    def augmented(self) -> tuple[Array, Array]:
        """A and B of [x; z]."""
        P, Z = self.sampled, self.internal
        A = block_diag(P.Phi, Z.A)
        A[len(P.Phi) :, : len(P.Phi)] = Z.B @ P.C
        return A, np.pad(P.Gamma, ((0, len(Z.A)), (0, 0)))

    @property
    def pick(self) -> Array:
        """Gives the outputs from w."""
        return self.plant.record.scaling.pick

    @property
    def duration(self) -> float:
        """Of the record's longest piece, in seconds."""
        return float(self.plant.record.period * self.plant.record.age.max())

    @property
    def modes(self) -> Array:
        """The leader's frequencies and zero, in rad/s."""
        return np.unique(np.append(np.abs(np.linalg.eigvals(self.goal.S).imag), 0.0).round(9))

    @property
    def persistence(self) -> float:
        """The rate in 1/s at which a load that an internal model is there for may fade."""
        return 0.3 / self.duration

    @property
    def weighted(self) -> bool:
        """Whether the goal has a cost of its own."""
        return self.goal.state_weights is not None or self.goal.input_weights is not None


def regulators(task: Task, raised: bool) -> Array:
    """Gains on [x; z], (rungs, inputs, states). Given weights make one rung, unless they may be `raised`.

    Each is the regulator of the plant without its dead time, on the state that is predicted across it.
    """
    # A feedthrough shows the last period's input even without a delay, so one period stays with the plant.
    periods = max(int(task.delay / task.period + 1e-6) - 1, 0)
    prompt = replace(task, delay=task.delay - periods * task.period)
    (A, B), n = prompt.augmented, task.plant.n
    K, pending = _prompt_regulators(prompt, raised, _internal_decays(task)), []
    for _ in range(periods):
        pending.append(K @ B)
        K = K @ A
    return np.concatenate([K[..., :n], *pending, K[..., n:]], axis=2)


def _prompt_regulators(task: Task, raised: bool, internal_decays: list[float]) -> Array:
    (A, B), k = task.augmented, len(task.sampled.Phi)
    Q, R = _cost(task)
    weights = _INPUT_WEIGHTS if not task.weighted else 10.0 ** np.arange(1, 7) if raised else [1.0]
    # An internal model's pole that stays slower than the log sits at a zero, on either side for all the log says.
    gains, least = [], task.persistence / 3 if len(task.G1) else 0.0
    for hurry in internal_decays:
        # The cost mirrors an unstable mode, so one that is made to grow comes back decaying twice as fast.
        pushed = block_diag(A[:k, :k], A[k:, k:] * np.exp(hurry * task.period / 2))
        pushed[k:, :k] = A[k:, :k]
        for weight in weights:
            K = _riccati_gain(task, pushed, B, block_diag(Q, 1e-9 * weight * np.eye(len(A) - k)), weight * R)
            if K is not None and _decays(task, A + B @ K, least):
                gains.append(K)
    return np.array(gains).reshape(-1, *B.T.shape)


def _internal_decays(task: Task) -> list[float]:
    if not len(task.G1):
        return [0.0]
    fastest = 0.1 / (task.period + task.delay)
    return list(np.geomspace(fastest, min(0.5 / task.duration, fastest / 30), 8))


def _cost(task: Task) -> tuple[Array, Array]:
    scaling, C, goal = task.plant.record.scaling, task.sampled.C, task.goal
    if not task.weighted:
        Q, R = task.pick.T @ task.pick + _OTHER_SIGNALS * np.eye(len(C)), np.eye(len(scaling.inputs))
    else:
        signals = scaling.lift[: -len(goal.F) or None] if len(scaling.lift) > len(goal.F) else scaling.lift
        Q = signals.T * (1.0 if goal.state_weights is None else goal.state_weights) @ signals
        R = scaling.drive.T * (1.0 if goal.input_weights is None else goal.input_weights) @ scaling.drive
        Q, R = Q / norm(R) + 1e-9 * np.eye(len(Q)), R / norm(R)
    return C.T @ Q @ C, R


def filters(task: Task) -> Iterator[Array]:
    """Gains L, for the noise that the log showed and ever larger loads on the input.

    A filter that expects loads trusts the sensors more, which recovers the regulator's margins.
    """
    plant, P, n = task.plant, task.sampled, task.plant.n
    R = plant.noise.D @ plant.noise.D.T
    seen = plant.loads * task.period / plant.record.period
    B = sample(plant.model, task.goal.S, task.period, 0.0).Gamma[:n]
    unit = len(R) / np.trace(np.linalg.inv(R))
    A, C = P.Phi[:n, :n], P.C[:, :n]  # past inputs are known, and need no correction
    for load in _LOADS:
        Q = (min(load, 1.0) * seen + load * unit * B @ B.T) / unit
        X = _riccati(task, A.T, C.T, Q, R / unit)
        if X is not None:
            L = np.linalg.solve(C @ X @ C.T + R / unit, C @ X).T
            if _decays(task, A - L @ C @ A):
                yield np.pad(L, ((0, len(P.Phi) - n), (0, 0)))


def _decays(task: Task, A: Array, least: float = 0.0) -> bool:
    return bool(np.abs(np.linalg.eigvals(A)).max() < np.exp(-max(task.decay, least) * task.period) - 1e-12)


def _riccati(task: Task, A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """The solution that gives the task's decay, or None if there is none."""
    scale = np.exp(_SPARE * task.decay * task.period)
    try:
        X = solve_discrete_are(scale * A, B, (Q + Q.T) / 2, (R + R.T) / 2)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.asarray(X) if np.isfinite(X).all() else None


def _riccati_gain(task: Task, A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    X = _riccati(task, A, B, Q, R)
    return None if X is None else np.asarray(-np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A))


def closed_loop(task: Task, K: System) -> System:
    """From an error in w to the outputs, under the controller K."""
    P = task.sampled
    A = np.block([[P.Phi + P.Gamma @ K.D @ P.C, P.Gamma @ K.C], [K.B @ P.C, K.A]])
    C = np.pad(task.pick @ P.C, ((0, 0), (0, len(K.A))))
    return System(A, np.vstack([P.Gamma @ K.D, K.B]), C, task.pick)


def controller(task: Task, K: Array, L: Array) -> System:
    """Gives u from w. Its state is the filter's prediction and then z."""
    P, Z, k = task.sampled, task.internal, len(L)
    kept = np.eye(k) - L @ P.C
    C, D = np.hstack([K[:, :k] @ kept, K[:, k:]]), K[:, :k] @ L
    drive = task.augmented[1]
    return System(block_diag(P.Phi @ kept, Z.A) + drive @ C, np.vstack([P.Phi @ L, Z.B]) + drive @ D, C, D)
