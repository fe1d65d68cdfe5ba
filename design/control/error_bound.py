"""The steady |e| at the samples, in the log's units: from not knowing the plant, and from sensor noise."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_lyapunov, solve_sylvester

from coopreg.design.arrays import Array
from coopreg.design.control.feedforward import steady_errors
from coopreg.design.control.loop import SampledLoop, Task, close_loop
from coopreg.design.control.small_gain import margin, one_period
from coopreg.design.control.unmodelled import rung_noise, tracking_error
from coopreg.design.linalg import norm, root

_PEAK = 4.0  # standard deviations of noise
_SPARE = 1.25
_NUMERICS = 1e-6  # of the reference: what the integration rule and rounding may leave


def error_bound(task: Task, K: Array, gain: Array, decay: float) -> float:
    """For u = K [x; z] + gain [v; 1], whose loop is proved to decay at `decay`. Infinite if there is none."""
    plants, loop = task.plants, close_loop(task, K, gain)
    k, outputs = loop.size, plants.frame.outputs[:, None]
    shown = (outputs * plants.output.centre @ loop.signals)[:, :k]
    bound = _NUMERICS * (task.reference + norm(outputs))
    if not len(task.G1):  # an internal model leaves no plant a steady error, so only the noise counts
        bound += max(_feedforward_error(task, K, gain), _from_model_error(task, K, loop))
    bound += task.reference * norm(task.S) * task.refresh  # how far the reference moves while a reading ages
    if plants.worst_case:
        bound += _peak(loop, shown) + _from_uncertainty(task, loop, shown, decay / 2)
    else:
        sources = np.hstack([loop.noise[:k], _disturbance(task, loop)])
        covariance = _gramian(loop.transition[:k, :k], sources @ sources.T)
        bound += _PEAK * np.hypot(np.sqrt(abs(np.trace(shown @ covariance @ shown.T))), rung_noise(task, K))
        if plants.coulomb and plants.friction is not None:
            bound += _SPARE * _peak(
                replace(loop, noise=_entering(loop, plants.friction * loop.period)), shown
            )
    return float(bound) if np.isfinite(bound) else np.inf


def _feedforward_error(task: Task, K1: Array, gain: Array) -> float:
    """What 99 in 100 draws of the plant stay within, with some to spare. In the worst case, the centre's."""
    plants = task.plants
    unforced, response = steady_errors(task, K1)
    errors = (unforced + response @ gain.ravel()).reshape(len(unforced), -1, gain.shape[1])
    errors *= plants.frame.outputs[:, None]
    if not np.isfinite(errors).all():
        return np.inf
    moving, constant = (
        np.linalg.norm(errors[..., :-1], 2, axis=(1, 2)),
        np.linalg.norm(errors[..., -1], axis=1),
    )
    # The draws show what noise does to the fit, and not what the model leaves out.
    incomplete = plants.misfit > 0 or bool(plants.frame.left_out)
    return (4.0 if incomplete else _SPARE) * float(np.quantile(task.v_size * moving + constant, 0.99))


def _from_model_error(task: Task, K1: Array, loop: SampledLoop) -> float:
    """What the error in the model's frequency response makes of the steady input."""
    plants = task.plants
    if plants.error is None or plants.worst_case:
        return 0.0
    inputs = (loop.signals @ _steady(loop))[plants.n : plants.n + plants.m]
    frequencies = np.unique(np.abs(np.linalg.eigvals(task.S)))
    moving = max(tracking_error(task, K1, task.v_size * inputs[:, :-1], each) for each in frequencies)
    # A model with an offset is exact at the log's mean input.
    return moving + tracking_error(
        task, K1, (inputs[:, -1:] - plants.error.level[:, None]) * plants.has_offset, 0
    )


def _disturbance(task: Task, loop: SampledLoop) -> Array:
    """How the noise on the dynamics, friction and unlogged loads among it, enters in a period."""
    plants = task.plants
    if plants.disturbance is None:
        return np.zeros((loop.size, 0))
    # A misfit is no white noise: it lasts, and the fit has taken a part of it for the plant.
    scale = np.sqrt(loop.period / plants.period) * (2.0 if plants.misfit else 1.0)
    return _entering(loop, scale * plants.disturbance)[: loop.size]


def _entering(loop: SampledLoop, change: Array) -> Array:
    """What a change of x just before a sample makes of the loop's state."""
    return np.asarray(loop.stages[-1].A[:, : len(change)] @ change)


def _steady(loop: SampledLoop) -> Array:
    """From [v; 1] to the loop's state."""
    k, A = loop.size, loop.transition
    return np.vstack([solve_sylvester(-A[:k, :k], A[k:, k:], A[:k, k:]), np.eye(len(A) - k)])


def _from_uncertainty(task: Task, loop: SampledLoop, shown: Array, rate: float) -> float:
    """How far any plant of the set can stray from the centre's steady motion.

    Weigh the past by exp(rate t). The centre's motion gives z a bounded energy, the small gain bounds the
    energy of w by it, and the Gramian from w turns that into a bound on the present.
    """
    plants, k, A = task.plants, loop.size, loop.transition
    steady = _steady(loop) * (not len(task.G1))

    def largest(rows: Array) -> float:
        moved = rows @ steady
        return norm(moved[:, :-1]) * task.v_size + norm(moved[:, -1:]) + _peak(loop, rows[:, :k])

    robustness = margin(loop, rate)
    if robustness <= 1 or rate <= 0:
        return np.inf
    per_period = largest(root(one_period(loop, 0.0, 0.0, len(A)).Wo))
    energy = per_period / np.sqrt(-np.expm1(-2 * rate * loop.period)) / (1 - 1 / robustness)
    weighed = one_period(
        loop, rate, 1.0, k
    )  # what w reaches under the worst feedback bounds what it does alone
    Wc = _gramian(A[:k, :k] * np.exp(rate * loop.period), weighed.Wc)

    def strays(rows: Array) -> float:
        return float(energy * np.sqrt(norm(rows @ Wc @ rows.T)))

    probe = plants.output.R @ loop.signals
    output_uncertainty = norm(plants.frame.outputs[:, None] * plants.output.L)
    return strays(shown) + output_uncertainty * (largest(probe) + strays(probe[:, :k]))


def _gramian(A: Array, source: Array) -> Array:
    """W of the Lyapunov equation W = A W A' + source."""
    return np.asarray(solve_discrete_lyapunov(A, source, method="bilinear"))


def _peak(loop: SampledLoop, rows: Array) -> float:
    """A bound on |rows @ state| under any noise within its bounds: the sum of the impulse response."""
    k = loop.size
    A, response = loop.transition[:k, :k], loop.noise[:k]
    leap, length = A, 1
    while length < 4096 and length * loop.period * loop.decay < 12:
        response, leap, length = np.hstack([response, leap @ response]), leap @ leap, 2 * length
    head = np.linalg.norm(rows @ response, axis=0).sum()
    # The tail, by Cauchy-Schwarz against a geometric series.
    ratio = np.exp(-loop.decay * loop.period / 2)
    start = leap @ loop.noise[:k]
    energy = abs(np.trace(rows @ _gramian(A / ratio, start @ start.T) @ rows.T))
    return float(head + np.sqrt(start.shape[1] * energy / (1 - ratio**2)))
