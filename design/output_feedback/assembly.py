"""Completing a certified controller into Gains: the estimator, the certificate, and the log's own units."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.arrays import Array
from coopreg.design.control.internal_model import anti_windup
from coopreg.design.gains import Estimator, Gains, InternalModel, Model, Signals
from coopreg.design.output_feedback.certificate import certificate
from coopreg.design.output_feedback.lqg import Task
from coopreg.design.output_feedback.spectra import Spectra
from coopreg.design.output_feedback.tracking import Tracking
from coopreg.design.output_feedback.tuning import Choice, loop_poles
from coopreg.design.problem import Trajectory
from coopreg.design.validation.fit import signal_ranges
from coopreg.design.validation.systems import System


def assemble(
    task: Task, choice: Choice, steady: Tracking, logs: Sequence[Trajectory], notes: list[str]
) -> Gains:
    """The gains in the log's units. `notes` become the first of the certificate's warnings."""
    scaling, P, goal = task.plant.record.scaling, task.sampled, task.goal
    K1, K3 = np.split(choice.K, [len(P.Phi)], axis=1)
    forward = scaling.drive @ (steady.U - K1 @ steady.Pi)
    spectra = Spectra(task, loop_poles(task, choice.K, choice.L), per_decade=25)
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
        rate=float(goal.rate or 0.0),
        model=_model(task),
        certificate=certificate(spectra, choice, steady, notes),
        internal_model=_internal_model(task, K3, choice) if K3.size else None,
        estimator=estimator,
        signals=_signals(spectra, choice.L, logs),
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


def _signals(spectra: Spectra, L: Array, logs: Sequence[Trajectory]) -> Signals:
    """The residual is this estimator's, which is not the predictor that was fitted."""
    plant, P = spectra.task.plant, spectra.task.sampled
    lift, unexplained = plant.record.scaling.lift, plant.record.scaling.unexplained
    innovation = System(P.Phi - P.Phi @ L @ P.C, P.Phi @ L, -lift @ P.C, lift).response(spectra.z)
    noise = lift**2 @ plant.sensor_noise**2 + unexplained**2
    residual = spectra.shaken(innovation) + spectra.disturbed(innovation) + unexplained**2
    return Signals(np.sqrt(noise), np.sqrt(residual), *signal_ranges(logs))
