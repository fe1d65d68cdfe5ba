"""Completing a certified feedback into Gains: the feedforward, the certificate, and the log's own units."""

from collections.abc import Sequence

import numpy as np

from coopreg.design import refusals
from coopreg.design.arrays import Array
from coopreg.design.control.error_bound import error_bound
from coopreg.design.control.feedback import Feedback
from coopreg.design.control.feedforward import feedforward
from coopreg.design.control.internal_model import anti_windup, held
from coopreg.design.control.loop import Loop, Task, close_loop
from coopreg.design.control.small_gain import margin, proved_decay
from coopreg.design.gains import Certificate, Gains, InternalModel, Model
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.linalg import norm
from coopreg.design.problem import Goal

_POOR_FIT = 0.01
_POOR_TRACKING = 0.3  # of the reference


def assemble(task: Task, feedback: Feedback, goal: Goal, notes: Sequence[str]) -> Gains:
    plants, frame = task.plants, task.plants.frame
    K1, K3 = np.split(feedback.K, [plants.n], axis=1)
    gain = feedforward(task, K1)
    loop = close_loop(task, feedback.K)
    decay = proved_decay(loop, feedback.decay)
    bound = error_bound(task, feedback.K, gain, decay)
    # Sampling moves a zero slightly, so on exact data one shows as a wild feedforward and not as an error.
    wild = norm(gain[:, :-1]) > 100 * (1 + norm(K1)) * norm(task.F)
    if wild or bound > _POOR_TRACKING * task.reference:
        refusals.check_zeros(plants, task.S)
    certificate = Certificate(
        guarantee="worst-case" if plants.worst_case else "statistical",
        decay=decay,
        margin=margin(loop),
        poles=_poles(task, loop),
        error_bound=bound if np.isfinite(bound) else None,
        v_size=task.v_size,
        delay=float(task.delay),
        warnings=(*frame.warnings, *notes, *_cautions(task, feedback, bound)),
    )
    return Gains(
        K1=frame.drive @ K1 @ frame.states + frame.feedback,
        K2=frame.drive @ gain[:, :-1],
        u0=frame.drive @ gain[:, -1] + frame.rest,
        S=goal.S,
        F=goal.F,
        rate=None if goal.rate is None else float(goal.rate),
        model=_model(plants),
        certificate=certificate,
        internal_model=_internal_model(task, K3, loop.decay) if K3.size else None,
    )


def _cautions(task: Task, feedback: Feedback, bound: float) -> list[str]:
    plants, cautions = task.plants, []
    # Around an operating point, the bound for a small v is an extrapolation and says little about the data.
    centred = not plants.has_offset and not plants.worst_case
    if centred and bound > _POOR_TRACKING * max(task.reference, norm(plants.frame.outputs[None])):
        cautions.append(
            "the loop is stable, but may track poorly. Log for longer, with larger and slower steps."
        )
    if plants.misfit > _POOR_FIT:
        poor = "the linear model fits poorly, and " + refusals.missing_state(plants)
        cautions.append(poor if plants.state_missing else refusals.poor_fit(plants))
    if feedback.input_weight_raised:
        cautions.append("the input weights were raised, for the loop was too fast for its rate and delay.")
    return cautions


def _poles(task: Task, loop: Loop) -> tuple[complex, ...]:
    """The slowest, one per state of the plant and the internal model. The rest belong to the delay."""
    count = task.plants.n + len(task.G1)
    if task.lag == 0:
        poles = np.linalg.eigvals(loop.stages[0].A[:count, :count])
    else:
        poles = np.log(loop.multipliers.astype(complex) + 1e-300) / loop.period
    return tuple(sorted(map(complex, poles), key=lambda pole: (-pole.real, pole.imag))[:count])


def _model(plants: PlantSet) -> Model:
    frame, n, m = plants.frame, plants.n, plants.m
    A, B, E, _ = np.split(frame.lift @ plants.dynamics.centre, [n, n + m, -1], axis=1)
    C, D, _ = np.split(frame.outputs[:, None] * plants.output.centre, [n, n + m], axis=1)
    A, B, C, D = A @ frame.states, B @ frame.inputs, C @ frame.states, D @ frame.inputs
    if n < len(A):  # the directions that were left out die away as fast as the fastest that was kept
        A = A - np.abs(np.linalg.eigvals(A)).max() * (np.eye(len(A)) - frame.lift @ frame.states)
    return Model(A - B @ frame.feedback, B, C - D @ frame.feedback, D, E)


def _internal_model(task: Task, K3: Array, decay: float) -> InternalModel:
    frame = task.plants.frame
    Phi, Gamma = (task.G1, task.G2) if task.period is None else held(task.G1, task.G2, task.period)
    L = anti_windup(Phi, K3, decay, task.period)
    return InternalModel(frame.drive @ K3, Phi, Gamma / frame.outputs, L @ frame.inputs)
