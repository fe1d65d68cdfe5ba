"""The steady state under g = [v; 1]: the feedforward, and a bound on the error that the model's error leaves."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm, null_space

from coopreg.design.arrays import Array
from coopreg.design.linalg import kron
from coopreg.design.output_feedback.lqg import Task, controller
from coopreg.design.output_feedback.tuning import Choice, Spectra
from coopreg.design.validation.systems import System

_DRAWS = 400
_SPARE = 1.25  # for what the first order leaves out
_PEAK = 4.0  # standard deviations of noise


@dataclass(frozen=True)
class Steady:
    """x = Pi g and u = U g leave the error e = missed g. Here g has the record's v, and e its outputs' units."""

    Pi: Array
    U: Array
    missed: Array


def reference(task: Task) -> Array:
    """e = pick w + reference g."""
    scaling, F = task.plant.record.scaling, task.goal.F
    return np.column_stack([F * scaling.leader, scaling.level[-len(F) :]]) / scaling.outputs[:, None]


def steady_state(task: Task) -> Steady:
    """Solves the regulator equations of the sampled loop. Spare inputs stay nearest to what the log held."""
    P = task.sampled
    (k, m), g = P.Gamma.shape, len(P.leader)
    unit, last = np.eye(g), np.eye(g)[-1]
    moves = kron(np.hstack([P.Phi, P.Gamma]), unit) - kron(np.eye(k, k + m), P.leader)
    shows = kron(np.pad(task.pick @ P.C, ((0, 0), (0, m))), unit)
    offset = (reference(task) + np.outer(task.pick @ P.y0, last)).ravel()
    size = np.linalg.norm(moves, axis=1) + 1e-300
    moves, drive = moves / size[:, None], P.E.ravel() / size
    # The dynamics hold exactly. The error is then made as small as they allow.
    steady, free = np.linalg.lstsq(moves, -drive, rcond=None)[0], null_space(moves)
    steady = steady - free @ np.linalg.lstsq(shows @ free, shows @ steady + offset, rcond=1e-10)[0]
    free = free @ null_space(shows @ free, rcond=1e-10)
    has_offset = P.E[:, -1].any() or offset.reshape(-1, g)[:, -1].any()
    usual = np.outer(task.plant.record.u.mean(axis=1) * has_offset, last).ravel()
    steady = steady - free @ np.linalg.lstsq(free[k * g :], steady[k * g :] - usual, rcond=1e-10)[0]
    Pi, U = np.split(steady.reshape(k + m, g) * np.append(np.ones(g - 1), has_offset), [k])
    return Steady(Pi, U, (shows @ steady + offset).reshape(-1, g))


def tracking_errors(task: Task, choice: Choice, steady: Steady) -> Array:
    """Draws of the plant's steady error, as (draws, outputs, g), to the first order in the model's error."""
    plant, P, record = task.plant, task.sampled, task.plant.record
    g, last = len(P.leader), np.eye(len(P.leader))[-1]
    leader = block_diag(task.goal.S, 0.0) * record.period
    u = steady.U @ expm(-leader * plant.error_delay) - np.outer(record.u.mean(axis=1), last)
    w = P.C @ steady.Pi + np.outer(P.y0 - record.w.mean(axis=1), last)
    known = np.eye(g)[-len(record.v) - 1 :]
    mean, deviation = plant.error.steady(expm(leader), np.vstack([u, w]), known)
    errors = mean + np.random.default_rng(1).standard_normal((_DRAWS, *mean.shape)) @ deviation
    through = _sensitivity(task, choice).steady(P.leader) @ plant.noise.steady(expm(leader))
    return np.asarray((errors.reshape(_DRAWS, -1) @ through.T).reshape(_DRAWS, -1, g) + steady.missed)


def _sensitivity(task: Task, choice: Choice) -> System:
    """From an error in w to the outputs, in the closed loop."""
    P, K = task.sampled, controller(task, choice.K, choice.L)
    A = np.block([[P.Phi + P.Gamma @ K.D @ P.C, P.Gamma @ K.C], [K.B @ P.C, K.A]])
    C = np.pad(task.pick @ P.C, ((0, 0), (0, len(K.A))))
    return System(A, np.vstack([P.Gamma @ K.D, K.B]), C, task.pick)


def drift_bound(errors: Array, v_size: float) -> float:
    """What 99 in 100 of the draws stay within while |v| <= v_size, with some to spare."""
    moving, constant = (
        np.linalg.norm(errors[..., :-1], 2, axis=(1, 2)),
        np.linalg.norm(errors[..., -1], axis=1),
    )
    return _SPARE * float(np.quantile(v_size * moving + constant, 0.99))


def noise_bound(spectra: Spectra, choice: Choice) -> float:
    """The peak of what noise and disturbances do to the true outputs, in the log's units."""
    task = spectra.task
    KS = spectra.input_response(choice.K[None], choice.L)[0]
    outputs = task.plant.record.scaling.lift[-len(task.pick) :]
    measured = np.linalg.norm(outputs @ (spectra.H + spectra.G @ KS @ spectra.H), axis=(1, 2)) ** 2
    # The sensors' white noise is in what is measured, and not in the outputs themselves.
    sensors = outputs * task.plant.sensor_noise
    looped = outputs @ spectra.G @ KS * task.plant.sensor_noise
    white = np.linalg.norm(sensors + looped, axis=(1, 2)) ** 2
    true = np.maximum(measured - white, 0) + np.linalg.norm(looped, axis=(1, 2)) ** 2
    return _PEAK * float(np.sqrt(true @ spectra.widths))
