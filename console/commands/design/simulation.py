"""What the model of a design does: over the log, and in the closed loop."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from coopreg.design.arrays import Array
from coopreg.design.gains import Gains
from coopreg.design.problem import Trajectory
from coopreg.design.validation.sampling import sample
from coopreg.design.validation.systems import System

_MOST_STEPS = 400_000
_MOST_STRETCHES = 1000
_POINTS = 1000  # of a step response
_SETTLED = 0.01


class StepResponse(NamedTuple):
    """Changes from the operating point, a row per time."""

    t: Array  # (points,) seconds
    reference: Array  # (points, p), which is -F v
    y: Array  # (points, p)
    u: Array  # (points, m)


def free_run(gains: Gains, duration: float) -> float:
    """For how many seconds the model can be simulated before its own growth swamps the picture."""
    growth = float(np.linalg.eigvals(gains.model.A).real.max(initial=0.0))
    return gains.certificate.fit_horizon or (2 / growth if growth * duration > 2 else math.inf)


def simulate_log(gains: Gains, log: Trajectory, horizon: float) -> Array:
    """The model's y at the log's times, (samples, p), driven by the log's u and v alone.

    It starts afresh every `horizon` seconds, each time from the state that fits that stretch best.
    """
    model, t = gains.model, log.t - log.t[0]
    steps = min(round(t[-1] / float(np.median(np.diff(t)))), _MOST_STEPS)
    grid, h = np.linspace(0, t[-1], steps + 1, retstep=True)
    u = _mean_inputs(t, log, grid - gains.certificate.delay, float(h))
    v = np.zeros((len(grid), model.E.shape[1])) if log.v is None else _resampled(grid + h / 2, t, log.v)
    drive = np.column_stack([u, v, np.ones(len(grid))])
    c, y0 = (np.zeros(len(M)) if a is None else a for a, M in ((model.c, model.A), (model.y0, model.C)))
    Phi, Gamma = _sampled(model.A, np.column_stack([model.B, model.E, c]), float(h))
    system = System(Phi, Gamma, model.C, np.zeros((len(y0), drive.shape[1])))
    direct = _resampled(grid, t, log.u) @ model.D.T + y0
    wanted = _resampled(grid, t, log.y) - direct
    length = int(min(max(horizon / h, 4 * len(Phi), len(grid) / _MOST_STRETCHES), len(grid)))
    stretches = np.array_split(np.arange(len(grid)), len(grid) // length)
    free = _free_responses(Phi, model.C, len(stretches[0]))
    simulated = [_best_start(system.run(drive[k]), free[: len(k)], wanted[k]) for k in stretches]
    return _resampled(t, grid, np.vstack(simulated) + direct)


def step_response(gains: Gains) -> StepResponse:
    """The model's closed loop from rest, as v starts at the size for which the error bound is stated."""
    M, outputs = _closed_loop(gains)
    v0 = -np.linalg.pinv(gains.F).sum(axis=1) if gains.F.any() else np.eye(len(gains.S))[0]
    v0 = v0 if v0.any() else -np.linalg.pinv(gains.F)[:, 0]
    start = np.concatenate([np.zeros(len(M) - len(v0)), v0 * gains.certificate.v_size / np.linalg.norm(v0)])

    def run(duration: float) -> StepResponse:
        if gains.rate is None:
            h = duration / _POINTS
            step = expm(M * h)
        else:
            stride = math.ceil(duration * gains.rate / _POINTS)
            h, step = stride / gains.rate, np.linalg.matrix_power(M, stride)
        rows = _free_responses(step, outputs, max(math.ceil(duration / h), 10) + 1) @ start
        return StepResponse(
            h * np.arange(len(rows), dtype=np.float64),
            *np.split(rows, [len(gains.F), 2 * len(gains.F)], axis=1),
        )

    slowest = min((-pole.real for pole in gains.certificate.poles), default=gains.certificate.decay)
    whole = run(10 / max(slowest, gains.certificate.decay, 1e-9))
    error = np.abs(whole.y - whole.reference).max(axis=1)
    last = np.flatnonzero(error > _SETTLED * error.max()).max(initial=0)
    return run(min(1.5 * whole.t[1] * (last + 1), whole.t[-1]))


def _closed_loop(gains: Gains) -> tuple[Array, Array]:
    """The matrix that advances [plant; controller; v], and the one that gives [-F v; y; u] from it."""
    n, (p, q) = gains.states, gains.F.shape
    A, B, E, C, D = _plant(gains)
    Ac, Bc, Cc, Dc = gains._controller(n, q, p)
    x, z, v = np.split(np.eye(len(A) + len(Ac) + q), np.cumsum([len(A), len(Ac)]))

    def read(w: Array) -> Array:
        return np.vstack([w[:n], v, w[n:], np.zeros_like(v[:1])])

    u = Cc @ z + Dc @ read(C @ x)
    w = C @ x + D @ u
    S = gains.S if gains.rate is None else expm(gains.S / gains.rate)
    return np.vstack([A @ x + B @ u + E @ v, Ac @ z + Bc @ read(w), S @ v]), np.vstack(
        [-gains.F @ v, w[n:], u]
    )


def _plant(gains: Gains) -> tuple[Array, Array, Array, Array, Array]:
    """A, B, E, and the C and D of [x; y]: sampled and with the delay, if the gains have a rate."""
    model, estimator = gains.model, gains.estimator
    n, m = model.B.shape
    if estimator is not None:
        return estimator.Phi, estimator.Gamma, estimator.E, estimator.C, np.zeros((len(estimator.C), m))
    C, D = np.vstack([np.eye(n), model.C]), np.vstack([np.zeros((n, m)), model.D])
    if gains.rate is None:
        return model.A, model.B, model.E, C, D
    plant = sample(model, gains.S, 1 / gains.rate, gains.certificate.delay)
    C = np.vstack([np.eye(n, len(plant.Phi)), plant.C])
    return plant.Phi, plant.Gamma, plant.E[:, :-1], C, np.zeros_like(D)


def _sampled(A: Array, B: Array, h: float) -> tuple[Array, Array]:
    """Phi and Gamma, for an input that is held."""
    both = expm(np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))]) * h)
    return both[: len(A), : len(A)], both[: len(A), len(A) :]


def _mean_inputs(t: Array, log: Trajectory, starts: Array, h: float) -> Array:
    """Over the h seconds from each start. Before the log began, the first input is assumed."""
    if not log.hold:
        return _resampled(starts + h / 2, t, log.u)
    change = log.u - log.u[0]
    integral = np.cumsum(np.vstack([change[:1], change[:-1] * np.diff(t)[:, None]]), axis=0)
    return np.asarray(log.u[0] + (_resampled(starts + h, t, integral) - _resampled(starts, t, integral)) / h)


def _resampled(at: Array, t: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, t, column) for column in values.T])


def _free_responses(Phi: Array, C: Array, count: int) -> Array:
    """C Phi^k for each k below `count`, as (count, outputs, states)."""
    rows = C[None]
    while len(rows) < count:
        rows, Phi = np.concatenate([rows, rows[: count - len(rows)] @ Phi]), Phi @ Phi
    return rows


def _best_start(forced: Array, free: Array, wanted: Array) -> Array:
    if not (np.isfinite(forced).all() and np.isfinite(free).all()):
        return forced * math.nan
    spread = wanted.std(axis=0)
    weight = 1 / np.where(spread > 0, spread, 1.0)
    regressors = (free * weight[:, None]).reshape(wanted.size, -1)
    return np.asarray(forced + free @ np.linalg.lstsq(regressors, ((wanted - forced) * weight).ravel())[0])
