"""What a certified controller is reported with: its bound, margins, fit, error band and warnings."""

from collections.abc import Iterator

import numpy as np

from coopreg.design.gains import Certificate, ErrorBand, Margins
from coopreg.design.output_feedback.held_out import held_out_fit
from coopreg.design.output_feedback.lqg import Task, controller
from coopreg.design.output_feedback.spectra import Spectra, times
from coopreg.design.output_feedback.tracking import Tracking
from coopreg.design.output_feedback.tuning import Choice, loop_poles
from coopreg.design.validation.fit import POOR_FIT, UNJUDGED, poor_fit_warning
from coopreg.design.validation.margins import classical_margins
from coopreg.design.validation.model_error import DEVIATIONS, squares

_PEAK = 4.5  # standard deviations of noise, which are themselves only estimated
_WANDER = 4.0  # the most that a sensor's slow error is taken to be, in prediction errors
_SPARE = 3.0  # on the steady error, for a mode too weak to have been chosen, and for friction and the like
_POOR_TRACKING = 0.15  # of the reference
_HAMPERED = 0.7
_CYCLES_TO_PLACE = 3  # that a disturbed log must hold at a zero's frequency
_THIN_DISK = 1.8
_BAND_POINTS = 120


def certificate(spectra: Spectra, choice: Choice, tracking: Tracking, notes: list[str]) -> Certificate:
    """In the log's units. `notes` become the first of its warnings."""
    task = spectra.task
    scaling, v_size = task.plant.record.scaling, task.goal.v_size or 0.0
    poles = loop_poles(task, choice.K, choice.L)
    steady = _SPARE * tracking.bound(scaling.outputs, v_size / scaling.leader)
    bound = steady + _noise_peak(spectra, choice)
    margins, (fit, horizon) = _margins(task, choice), held_out_fit(task.plant.predictor)
    return Certificate(
        guarantee="statistical",
        decay=task.decay or float(-poles[0].real),
        margin=min(choice.margin, 1e6),
        poles=tuple(map(complex, poles)),
        error_bound=float(bound) if np.isfinite(bound) else None,
        v_size=v_size,
        delay=float(task.delay),
        warnings=(
            *notes,
            *_model_cautions(task, choice, fit),
            *_loop_cautions(task, choice, margins, tracking),
        ),
        margins=margins,
        fit=fit,
        fit_horizon=horizon,
        band=_band(spectra),
    )


def _model_cautions(task: Task, choice: Choice, fit: tuple[float, ...] | None) -> Iterator[str]:
    plant, stated = task.plant, task.goal.delay
    if stated is not None and plant.delay > stated + 1.01 * plant.record.period:
        yield f"the log shows a delay of {plant.delay:.3g} s, more than the stated {stated:.3g} s, and that was used."
    if fit is None:
        yield UNJUDGED
    elif min(fit) < POOR_FIT and choice.efficiency < _HAMPERED:
        yield f"{poor_fit_warning(fit)} The gains are gentler for it."
    elif min(fit) < 0:
        yield poor_fit_warning(fit)
    needed = _CYCLES_TO_PLACE * 2 * np.pi / max(plant.slowest_zero, 1e-12)
    if plant.predictor.data.structure.disturbed and task.duration < needed:
        yield (
            f"the model has a zero at {plant.slowest_zero:.2g} rad/s, slow for a log of {task.duration:.3g} s. "
            "Friction or a load can hide which side of the axis it is on, and on the other side the loop would "
            "drift away. Log for longer, with larger and slower steps."
        )
    if task.period < plant.record.period / 4:
        yield "the gains run much faster than the log was sampled, and assume no resonance that it could not show."


def _loop_cautions(task: Task, choice: Choice, margins: Margins, tracking: Tracking) -> Iterator[str]:
    if task.goal.internal_model and np.linalg.matrix_rank(task.G1) == len(task.G1):
        yield "the plant may have a zero at s = 0, so the internal model cannot reject a constant load."
    if tracking.doubt > _POOR_TRACKING:
        yield (
            "the loop is stable, but may track poorly: the log says little at the leader's frequencies. Log for "
            f"longer with those in the input{'' if task.goal.internal_model else ', or use the internal model'}."
        )
    if margins.disk < _THIN_DISK:
        yield (
            f"the margins are thin: the disk margin is a gain of only {margins.disk:.2f} times. No controller "
            "with more was found for what is measured. Measure more of the plant, or ask for less."
        )
    if choice.raised:
        yield "the input weights were raised, for the loop could not be certified with them."


def _noise_peak(spectra: Spectra, choice: Choice) -> float:
    """Of what disturbances and noise do to the true outputs, which hold the sensors' noise only by feedback.

    A log cannot tell a load, which the loop rejects, from a sensor's slow error, which it follows. The worse counts.
    """
    plant = spectra.task.plant
    outputs = plant.record.scaling.lift[-len(spectra.task.pick) :]
    looped = times(outputs @ spectra.G, spectra.input_response(choice.K[None], choice.L))[0]
    slow_error = np.minimum(spectra.disturbed(looped), squares((_WANDER * outputs @ plant.noise.D)[:, None]))
    slow = np.maximum(spectra.disturbed(outputs + looped), slow_error)
    return _PEAK * float(np.sqrt((slow + spectra.shaken(looped)).sum()))


def _margins(task: Task, choice: Choice) -> Margins:
    P, K, scaling = task.sampled, controller(task, choice.K, choice.L), task.plant.record.scaling
    A = np.block([[P.Phi, np.zeros((len(P.Phi), len(K.A)))], [K.B @ P.C, K.A]])
    B = np.pad(P.Gamma, ((0, len(K.A)), (0, 0))) @ scaling.inputs
    C = scaling.drive @ np.hstack([K.D @ P.C, K.C])
    return classical_margins(A, B, C, np.zeros((len(C), len(C))), task.period)


def _band(spectra: Spectra) -> ErrorBand:
    """The plant differs from the model by H Delta [I; G]."""
    task, frequencies, r = spectra.task, spectra.frequencies, spectra.G.shape[1]
    record = task.plant.record
    rows = np.flatnonzero((frequencies * task.duration >= 1) & (frequencies * record.period <= np.pi * 1.001))
    rows = rows[:: max(-(-len(rows) // _BAND_POINTS), 1)] if len(rows) else np.arange(len(frequencies))
    outputs, inputs = record.scaling.lift[-len(task.pick) :], record.scaling.inputs
    H, through = outputs @ spectra.H[rows], spectra.input_error[rows] @ inputs
    deviation = (
        np.linalg.norm(H, axis=2)[:, :, None]
        * np.linalg.norm(through[:, r : 2 * r + len(inputs)], axis=1)[:, None]
    )
    # Holding the input delays it by half a period, which is not the plant's doing.
    response = outputs @ spectra.G[rows] @ inputs * np.exp(0.5j * task.period * frequencies[rows, None, None])
    phase = np.degrees(np.unwrap(np.angle(response), axis=0))
    return ErrorBand(
        frequencies[rows], np.abs(response), phase, np.abs(H @ through[:, :r]) + DEVIATIONS * deviation
    )
