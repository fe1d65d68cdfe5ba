"""Completing a certified feedback into Gains: the feedforward, the certificate, and the log's own units."""

from collections.abc import Sequence

import numpy as np

from coopreg.design import refusals
from coopreg.design.arrays import Array
from coopreg.design.control.error_bound import error_bound
from coopreg.design.control.feedback import Feedback
from coopreg.design.control.feedforward import feedforward
from coopreg.design.control.internal_model import anti_windup, held
from coopreg.design.control.loop import SampledLoop, Task, close_loop
from coopreg.design.control.response import has_margins, margins
from coopreg.design.control.small_gain import LARGEST_MARGIN, margin, proved_decay
from coopreg.design.control.unmodelled import bearable_decay, reach
from coopreg.design.gains import Certificate, Gains, InternalModel, Margins
from coopreg.design.linalg import norm
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.state_feedback.held_out import held_out_fit, is_fair
from coopreg.design.state_feedback.log_units import error_band, model_of, signals_of
from coopreg.design.validation.fit import UNJUDGED, poor_fit_warning

_POOR_FIT = 0.01
_POOR_HELD_OUT = 0.3
_GOOD_HELD_OUT = 0.9
_THIN_DISK = 1.5
_POOR_TRACKING = 0.3  # of the reference


def assemble(
    task: Task, feedback: Feedback, goal: Goal, logs: list[Trajectory], notes: Sequence[str]
) -> Gains:
    """The gains in the log's units. Raises NotInformative if a transmission zero keeps y from following."""
    plants, frame = task.plants, task.plants.frame
    K1, K3 = np.split(feedback.K, [plants.n], axis=1)
    gain = feedforward(task, K1)
    loop = close_loop(task, feedback.K)
    decay = bearable_decay(task, feedback.K, feedback.decay, proved_decay(loop, feedback.decay))
    bound = error_bound(task, feedback.K, gain, decay)
    # Sampling moves a zero slightly, so on exact data one shows as a wild feedforward and not as an error.
    wild = norm(gain[:, :-1]) > 100 * (1 + norm(K1)) * norm(task.F)
    if wild or bound > _POOR_TRACKING * task.reference:
        refusals.check_zeros(plants, task.S)
    classical, (fit, horizon) = margins(task, feedback.K), held_out_fit(logs, goal, plants)
    certificate = Certificate(
        guarantee="worst-case" if plants.worst_case else "statistical",
        decay=decay,
        margin=min(margin(loop), 1 / max(reach(task, feedback.K), 1 / LARGEST_MARGIN)),
        poles=_poles(task, loop),
        error_bound=bound if np.isfinite(bound) else None,
        v_size=task.v_size,
        delay=float(task.delay),
        warnings=(
            *frame.warnings,
            *notes,
            *_cautions(task, feedback, bound, fit),
            *_doubts(task, classical, fit),
            *[UNJUDGED] * (fit is None and not is_fair(logs)),
        ),
        margins=classical,
        fit=fit,
        fit_horizon=horizon,
        band=error_band(plants),
    )
    return Gains(
        K1=frame.drive @ K1 @ frame.states + frame.feedback,
        K2=frame.drive @ gain[:, :-1],
        u0=frame.drive @ gain[:, -1] + frame.rest,
        S=goal.S,
        F=goal.F,
        rate=None if goal.rate is None else float(goal.rate),
        model=model_of(plants, logs),
        certificate=certificate,
        internal_model=_internal_model(task, K3, loop.decay) if K3.size else None,
        signals=signals_of(task, goal, logs),
    )


def _cautions(task: Task, feedback: Feedback, bound: float, fit: tuple[float, ...] | None) -> list[str]:
    plants, cautions = task.plants, []
    # Around an operating point, the bound for a small v is an extrapolation and says little about the data.
    centred = not plants.has_offset and not plants.worst_case
    if centred and bound > _POOR_TRACKING * max(task.reference, norm(plants.frame.outputs[None])):
        cautions.append(
            "the loop is stable, but may track poorly. Log for longer, with larger and slower steps."
        )
    if plants.state_missing:
        cautions.append(
            "the gains allow for what the model leaves out, but " + refusals.missing_state(plants)
        )
    elif plants.coulomb:
        cautions.append(refusals.friction(plants))
    # The misfit is that of the worst state at its worst frequencies, so a good simulation overrules it.
    elif plants.misfit > _POOR_FIT and not (fit and min(fit) > _GOOD_HELD_OUT):
        mend = "" if len(task.G1) else " The internal model removes a steady error."
        cautions.append(refusals.poor_fit(plants) + mend)
    if feedback.input_weight_raised:
        cautions.append(
            "the input weights were raised, for the loop was too fast for its rate, its delay or "
            "what the log confirms."
        )
    return cautions


def _doubts(task: Task, classical: Margins, fit: tuple[float, ...] | None) -> list[str]:
    doubts = []
    if task.plants.error is None:
        doubts.append(
            "the model could not be confirmed on so short a log or with this basis, so the certificate "
            "assumes that x is the whole state."
        )
    if fit is not None and min(fit) < _POOR_HELD_OUT:
        doubts.append(poor_fit_warning(fit, "the last third"))
    if not has_margins(classical, _THIN_DISK, task):
        doubts.append(
            f"the classical margins are thin: {classical.phase:.0f} degrees, and {classical.delay:.2g} s of delay. "
            "Raise the rate, shorten the delay or ask for less speed."
        )
    return doubts


def _poles(task: Task, loop: SampledLoop) -> tuple[complex, ...]:
    """The slowest, one per state of the plant and the internal model, and never half of a pair.

    The rest belong to the delay.
    """
    count = task.plants.n + len(task.G1)
    if task.lag == 0:
        poles = np.linalg.eigvals(loop.stages[0].A[:count, :count])
    else:
        poles = np.log(loop.multipliers.astype(complex) + 1e-300) / loop.period
    ordered = sorted(map(complex, poles), key=lambda pole: (-pole.real, pole.imag))
    return tuple(ordered[: count + (ordered[count - 1].imag < 0)])


def _internal_model(task: Task, K3: Array, decay: float) -> InternalModel:
    frame = task.plants.frame
    Phi, Gamma = (task.G1, task.G2) if task.period is None else held(task.G1, task.G2, task.period)
    L = anti_windup(Phi, K3, decay, task.period)
    return InternalModel(frame.drive @ K3, Phi, Gamma / frame.outputs, L @ frame.inputs)
