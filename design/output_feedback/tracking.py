"""The steady state under g = [v; 1]: the feedforward, and the error that the model's error leaves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm, null_space

from coopreg.design.arrays import Array
from coopreg.design.linalg import kron, norm
from coopreg.design.output_feedback.lqg import Task, closed_loop, controller
from coopreg.design.output_feedback.tuning import Choice

_POOR = 0.3  # an error, beside the reference or the outputs' spread
_WILD = 30.0
_DOUBT_NEAR_A_ZERO = 0.2


@dataclass(frozen=True)
class Tracking:
    """In the steady state x = Pi g and u = U g. Here g has the record's v, and each output is over its spread."""

    Pi: Array
    U: Array
    errors: Array  # draws of the plant's e, as (draws, outputs, g)
    doubt: float  # the usual error, over the error of an output that stays still
    effort: float  # the input that following takes, over the reference

    @property
    def hopeless(self) -> bool:
        """Whether the log cannot tell the plant's gain at the leader's frequencies from none."""
        return not self.doubt < (_DOUBT_NEAR_A_ZERO if self.effort > _WILD else 1)

    def bound(self, outputs: Array, v_size: float) -> float:
        """On |outputs * e| while |v| <= v_size: what 99 in 100 draws stay within."""
        errors = outputs[:, None] * self.errors
        moving = np.linalg.norm(errors[..., :-1], 2, axis=(1, 2))
        return float(np.quantile(v_size * moving + np.linalg.norm(errors[..., -1], axis=1), 0.99))


def can_follow(task: Task) -> bool:
    """Whether the model's regulator equations have a solution, or nearly."""
    missed = _regulator_equations(task, cancel_offset=True)[2]
    return norm(missed[:, :-1]) <= _POOR * (norm(_reference(task)[:, :-1]) or np.inf)


def track(task: Task, choice: Choice) -> Tracking:
    """The steady state, and how the plant may miss it to the first order in the model's error."""
    plant, P = task.plant, task.sampled
    logged = expm(block_diag(task.goal.S, 0.0) * plant.record.period)
    through = closed_loop(task, controller(task, choice.K, choice.L)).steady(P.leader) @ plant.noise.steady(
        logged
    )

    def attempt(cancel_offset: bool) -> Tracking:
        Pi, U, missed = _regulator_equations(task, cancel_offset)
        W = P.C @ Pi + np.outer(P.y0, np.eye(len(logged))[-1])
        draws = plant.uncertainty.steady(task.goal.S, U, W)
        errors = (draws.reshape(len(draws), -1) @ through.T).reshape(len(draws), *missed.shape)
        errors = errors if len(task.G1) else errors + missed
        size = norm(_reference(task)[:, :-1]) or np.inf
        doubt = np.median(np.linalg.norm(errors[..., :-1], 2, axis=(1, 2))) / size
        return Tracking(Pi, U, errors, float(doubt), norm(U[:, :-1]) / size)

    def offset_error(tracking: Tracking) -> float:
        return float(np.median(np.linalg.norm(tracking.errors[..., -1], axis=1)))

    found = attempt(cancel_offset=True)
    # With a zero near s = 0, cancelling an offset takes a wild input, and does not cancel it.
    if offset_error(found) > _POOR and np.linalg.matrix_rank(task.goal.S) == len(task.goal.S):
        return min(found, attempt(cancel_offset=False), key=offset_error)
    return found


def _reference(task: Task) -> Array:
    """e = pick w + reference g."""
    scaling, F = task.plant.record.scaling, task.goal.F
    return np.column_stack([F * scaling.leader, scaling.level[-len(F) :]]) / scaling.outputs[:, None]


def _regulator_equations(task: Task, cancel_offset: bool) -> tuple[Array, Array, Array]:
    """Pi, U and the model's own error, for the sampled loop. Spare inputs stay nearest to what the log held."""
    P = task.sampled
    (k, m), g = P.Gamma.shape, len(P.leader)
    unit, last = np.eye(g), np.eye(g)[-1]
    moves = kron(np.hstack([P.Phi, P.Gamma]), unit) - kron(np.eye(k, k + m), P.leader)
    shows = kron(np.pad(task.pick @ P.C, ((0, 0), (0, m))), unit)
    offset = (_reference(task) + np.outer(task.pick @ P.y0, last)).ravel()
    size = np.linalg.norm(moves, axis=1) + 1e-300
    moves, drive = moves / size[:, None], P.E.ravel() / size
    # The dynamics hold exactly. The error is then made as small as they allow.
    steady, free = np.linalg.lstsq(moves, -drive, rcond=None)[0], null_space(moves)
    rows = np.tile((last == 0) | cancel_offset, len(task.pick))
    moved = shows[rows] @ free
    steady = steady - free @ np.linalg.lstsq(moved, (shows @ steady + offset)[rows], rcond=1e-10)[0]
    free = free @ null_space(moved, rcond=1e-10)
    has_offset = P.E[:, -1].any() or offset.reshape(-1, g)[:, -1].any()
    usual = np.outer(task.plant.record.levels[0].mean(axis=1) * has_offset, last).ravel()
    steady = steady - free @ np.linalg.lstsq(free[k * g :], steady[k * g :] - usual, rcond=1e-10)[0]
    Pi, U = np.split(steady.reshape(k + m, g) * np.append(np.ones(g - 1), has_offset), [k])
    return Pi, U, (shows @ steady + offset).reshape(-1, g)
