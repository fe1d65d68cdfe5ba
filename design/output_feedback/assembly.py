"""Completing a certified controller into Gains: the estimator, the certificate, and the log's own units."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from coopreg.design.arrays import Array
from coopreg.design.control.internal_model import anti_windup
from coopreg.design.gains import (
    Certificate,
    ErrorBand,
    Estimator,
    Gains,
    InternalModel,
    Margins,
    Model,
    Signals,
)
from coopreg.design.linalg import norm
from coopreg.design.output_feedback import tracking
from coopreg.design.output_feedback.held_out import held_out_fit
from coopreg.design.output_feedback.lqg import Task, controller
from coopreg.design.output_feedback.predictor import Predictor
from coopreg.design.output_feedback.tuning import Choice, Spectra, loop_poles
from coopreg.design.problem import Trajectory
from coopreg.design.validation.fit import signal_ranges
from coopreg.design.validation.margins import classical_margins

_POOR_TRACKING = 0.3  # of the reference
_POOR_FIT = 0.5
_THIN_DISK = 1.8
_BAND_POINTS = 80


def assemble(
    task: Task,
    choice: Choice,
    steady: tracking.Steady,
    fit: Predictor,
    logs: Sequence[Trajectory],
    notes: list[str],
) -> Gains:
    """The gains in the log's units. `notes` become the first of the certificate's warnings."""
    scaling, P, goal = task.plant.record.scaling, task.sampled, task.goal
    K1, K3 = np.split(choice.K, [len(P.Phi)], axis=1)
    forward = scaling.drive @ (steady.U - K1 @ steady.Pi)
    certificate = _certificate(task, choice, steady, fit, notes)
    back, into = _state_units(task)
    c = P.E[:, -1] - P.Gamma @ scaling.inputs @ scaling.rest
    estimator = Estimator(
        Phi=back @ P.Phi @ into,
        Gamma=back @ P.Gamma @ scaling.inputs,
        E=back @ P.E[:, :-1] / scaling.leader,
        c=back @ c,
        C=scaling.lift @ P.C @ into,
        w0=scaling.lift @ P.y0 + scaling.level,
        L=back @ choice.L @ scaling.measured,
    )
    return Gains(
        K1=scaling.drive @ K1 @ into,
        K2=forward[:, :-1] / scaling.leader,
        u0=forward[:, -1] + scaling.rest,
        S=goal.S,
        F=goal.F,
        rate=float(goal.rate or 1 / task.period),
        model=_model(task),
        certificate=certificate,
        internal_model=_internal_model(task, K3, choice) if K3.size else None,
        estimator=estimator,
        signals=_signals(task, choice.L, logs),
    )


def _state_units(task: Task) -> tuple[Array, Array]:
    """From the sampled plant's state to the estimator's, and back. A mode is as large as it shows in y1."""
    scaling, n = task.plant.record.scaling, task.plant.n
    slots, size = np.eye((len(task.sampled.Phi) - n) // len(scaling.inputs)), scaling.outputs[0]
    back = block_diag(size * np.eye(n), np.kron(slots, scaling.drive))
    return back, block_diag(np.eye(n) / size, np.kron(slots, scaling.inputs))


def _model(task: Task) -> Model:
    scaling, model, p = task.plant.record.scaling, task.plant.model, len(task.pick)
    size, outputs = scaling.outputs[0], scaling.lift[-p:]
    assert model.c is not None and model.y0 is not None
    return Model(
        A=model.A,
        B=size * model.B @ scaling.inputs,
        C=outputs @ model.C / size,
        D=outputs @ model.D @ scaling.inputs,
        E=size * model.E / scaling.leader,
        c=size * model.c,
        y0=outputs @ model.y0 + scaling.level[-p:],
    )


def _internal_model(task: Task, K3: Array, choice: Choice) -> InternalModel:
    scaling, Z = task.plant.record.scaling, task.internal
    A, B = task.augmented
    slowest = -np.log(np.abs(np.linalg.eigvals(A + B @ choice.K)).max()) / task.period
    L = anti_windup(Z.A, K3, max(slowest, 1 / task.duration), task.period)
    return InternalModel(
        scaling.drive @ K3, Z.A, Z.B @ np.linalg.pinv(task.pick) / scaling.outputs, L @ scaling.inputs
    )


def _signals(task: Task, L: Array, logs: Sequence[Trajectory]) -> Signals:
    """The residual is this estimator's, which is not the predictor that was fitted."""
    plant, n, scaling = task.plant, task.plant.n, task.plant.record.scaling
    Phi, (_, K, C, size) = task.sampled.Phi[:n, :n], plant.noise
    gain, steps = Phi @ L[:n], task.period / plant.record.period
    source = (min(steps, 1) * K - gain @ size) @ (min(steps, 1) * K - gain @ size).T
    source = source + (steps - min(steps, 1) ** 2) * K @ K.T
    residual = C @ solve_discrete_lyapunov(Phi - gain @ C, source) @ C.T + size @ size.T

    def in_log_units(covariance: Array) -> Array:
        return np.asarray(
            np.hypot(np.sqrt(np.abs((scaling.lift @ covariance * scaling.lift).sum(1))), scaling.unexplained)
        )

    return Signals(in_log_units(np.diag(plant.sensor_noise**2)), in_log_units(residual), *signal_ranges(logs))


def _certificate(
    task: Task, choice: Choice, steady: tracking.Steady, fit: Predictor, notes: list[str]
) -> Certificate:
    scaling, goal = task.plant.record.scaling, task.goal
    poles = loop_poles(task, choice.K, choice.L)
    spectra, v_size = Spectra(task, poles), goal.v_size or 0.0
    errors = scaling.outputs[:, None] * tracking.tracking_errors(task, choice, steady)
    drift = tracking.drift_bound(errors, v_size / scaling.leader)
    bound = drift + tracking.noise_bound(spectra, choice)
    margins, (shares, horizon) = _margins(task, choice), held_out_fit(fit)
    cautions = []
    if drift > _POOR_TRACKING * max(norm(goal.F) * v_size, norm(scaling.outputs[None])):
        cautions.append(
            "the loop is stable, but may track poorly: the log says little at the leader's frequencies. Log for "
            "longer with those in the input, or use the internal model."
        )
    if min(shares) < _POOR_FIT:
        cautions.append(
            f"the model simulates only {max(min(shares), 0):.0%} of y{np.argmin(shares) + 1} in the part of the "
            "log that it was not fitted to. Noise, drift, friction or saturation would do that."
        )
    if margins.disk < _THIN_DISK:
        cautions.append(
            f"the margins are thin: the loop bears a gain of only {margins.disk:.2f} times, together with a change of "
            "phase. No controller with more was found for what is measured. Measure more, or ask for less."
        )
    if choice.raised:
        cautions.append("the input weights were raised, for the loop could not be certified with them.")
    return Certificate(
        guarantee="statistical",
        decay=task.decay or float(-poles[0].real),
        margin=min(choice.margin, 1e6),
        poles=tuple(map(complex, poles)),
        error_bound=float(bound) if np.isfinite(bound) else None,
        v_size=v_size,
        delay=float(task.delay),
        warnings=(*notes, *cautions),
        margins=margins,
        fit=shares,
        fit_horizon=horizon,
        band=_band(spectra),
    )


def _margins(task: Task, choice: Choice) -> Margins:
    P, K = task.sampled, controller(task, choice.K, choice.L)
    A = np.block([[P.Phi, np.zeros((len(P.Phi), len(K.A)))], [K.B @ P.C, K.A]])
    scaling = task.plant.record.scaling
    B = np.pad(P.Gamma, ((0, len(K.A)), (0, 0))) @ scaling.inputs
    C = scaling.drive @ np.hstack([K.D @ P.C, K.C])
    return classical_margins(A, B, C, np.zeros((len(C), len(C))), task.period)


def _band(spectra: Spectra) -> ErrorBand:
    """The plant differs from the model by H Delta [I; G]."""
    task = spectra.task
    scaling, (_, r, m) = task.plant.record.scaling, spectra.G.shape
    rows = np.flatnonzero(
        (spectra.frequencies * task.duration >= 1) & (spectra.frequencies * task.plant.record.period <= np.pi)
    )
    rows = rows[:: -(-len(rows) // (2 * _BAND_POINTS))]
    outputs, G, error = scaling.lift[-len(task.pick) :], spectra.G[rows], spectra.error[rows]
    H, through = outputs @ spectra.H[rows], (error[:, :, :m] + error[:, :, m:] @ G) @ scaling.inputs
    deviation = np.linalg.norm(H, axis=2)[:, :, None] * np.linalg.norm(through[:, r:], axis=1)[:, None]
    # Holding the input delays it by half a period, which is not the plant's doing.
    response = outputs @ G @ scaling.inputs * np.sqrt(spectra.z[rows] * (1 - 1e-12j))[:, None, None]
    phase = np.degrees(np.unwrap(np.angle(response), axis=0))
    return ErrorBand(
        spectra.frequencies[rows], np.abs(response), phase, np.abs(H @ through[:, :r]) + 3 * deviation
    )
