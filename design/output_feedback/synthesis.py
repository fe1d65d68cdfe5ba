"""The steps of an output-feedback design: a record, its predictors, and the best certified controller."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from coopreg.design.checks import MOST_DELAY_PERIODS
from coopreg.design.control.internal_model import modes
from coopreg.design.gains import Gains
from coopreg.design.identification.delay import delay_unknown, long_delays, too_late
from coopreg.design.identification.slow_sensor import slow_sensor
from coopreg.design.identification.spikes import without_spikes
from coopreg.design.identification.steps import on_grid
from coopreg.design.output_feedback import refusals
from coopreg.design.output_feedback.assembly import assemble
from coopreg.design.output_feedback.long_predictor import LongPredictor
from coopreg.design.output_feedback.lqg import Task, closed_loop, controller
from coopreg.design.output_feedback.plant import IdentifiedPlant, make_plant
from coopreg.design.output_feedback.predictor import Predictor
from coopreg.design.output_feedback.record import Record, make_record
from coopreg.design.output_feedback.selection import plausible_predictors
from coopreg.design.output_feedback.tracking import Tracking, can_follow, track
from coopreg.design.output_feedback.tuning import Choice, choose
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.refusals import TooFast, too_fast
from coopreg.design.validation.systems import continuous_poles

_USUAL_DELAY = 50  # periods of the controller
_GOOD_ENOUGH = 0.5  # a merit that ends the search
_CLEARLY = 1.5  # the factor in merit for which a less likely model is taken
_AS_LIKELY = 10.0  # in -2 log likelihood
_UNSEEN_GROWTH = 0.5  # time constants in the whole log


@dataclass(frozen=True)
class _Design:
    task: Task
    choice: Choice
    tracking: Tracking

    @property
    def merit(self) -> float:
        """1 with all the margins, and with no speed or accuracy lost to the model's error."""
        return self.choice.merit * (1 - min(self.tracking.doubt, 0.9))


def design_output_feedback(logs: list[Trajectory], goal: Goal) -> Gains:
    """Certified gains with an estimator, for logs and a goal that `checked` has passed.

    Raises NotInformative if there are none.
    """
    logs, notes = without_spikes([on_grid(log) for log in logs if len(log.t) > 1] or logs)
    slow = slow_sensor(logs)
    record, lost = make_record(slow.fresh(logs) if slow else logs, goal)
    notes += [slow.note, *lost] if slow else lost
    if goal.rate is None:
        goal = replace(goal, rate=float(f"{1 / record.period:.6g}"))
        notes.append(f"an estimator needs a rate, so the gains are made for the log's, {goal.rate:g} Hz.")
    plants = [make_plant(fit, goal.S, slow.period / 2 if slow else 0.0) for fit in _identify(record, goal)]
    design = _best(plants, goal) or _refuse(plants, goal)
    return assemble(design.task, design.choice, design.tracking, logs, notes)


def _identify(record: Record, goal: Goal) -> list[Predictor]:
    long = LongPredictor(record)
    period, rows = 1 / (goal.rate or 1 / record.period), int(record.age.max())
    ratio = period / record.period
    usual = int(max(min(_USUAL_DELAY * ratio - 1, rows / 12), 0))
    longer = long_delays(usual, rows, MOST_DELAY_PERIODS * ratio)
    longest = long.longest_delay(longer, feedthrough=not long.had_feedback())
    if not (long.input_acts(0) or (longest > 0 and long.input_acts(longest))):
        raise refusals.without_effect()
    fits = plausible_predictors(long, longest)
    if (delay := fits[0].data.structure.delay) >= longer[-1] > 0:
        raise delay_unknown(longer[-1] * record.period)
    if delay > MOST_DELAY_PERIODS * ratio:
        raise too_late(delay * record.period, period, MOST_DELAY_PERIODS)
    return fits


def _best(plants: list[IdentifiedPlant], goal: Goal) -> _Design | None:
    """The likeliest plant's design, unless what the log leaves open about that plant costs much."""
    best = None
    for with_constant in (True, False) if goal.internal_model else (False,):
        tasks = list(_tasks(plants, goal, with_constant))
        for task in tasks:
            if (
                not can_follow(task)
                or (choice := choose(task)) is None
                or not _holds_rivals(task, choice, tasks)
            ):
                continue
            design = _Design(task, choice, track(task, choice))
            if not design.tracking.hopeless and (best is None or design.merit > _CLEARLY * best.merit):
                best = design
            if best and best.merit >= _GOOD_ENOUGH:
                break
        if best or np.linalg.matrix_rank(goal.S) < len(
            goal.S
        ):  # then the leader itself has the constant mode
            break
    return best


def _holds_rivals(task: Task, choice: Choice, tasks: list[Task]) -> bool:
    """Whether the controller is stable on the models that are as likely or more, as far as the log can tell."""
    K, score = controller(task, choice.K, choice.L), task.plant.predictor.score
    rivals = (
        other for other in tasks if other is not task and other.plant.predictor.score < score + _AS_LIKELY
    )
    growths = (continuous_poles(closed_loop(other, K).A, task.period).real.max() for other in rivals)
    return all(growth * task.duration < _UNSEEN_GROWTH for growth in growths)


def _tasks(plants: list[IdentifiedPlant], goal: Goal, with_constant: bool = True) -> Iterator[Task]:
    assert goal.rate is not None
    p, decay = len(goal.F), 4 / goal.settle if goal.settle else 0.0
    G1, G2 = modes(goal.S, p, with_constant) if goal.internal_model else (np.zeros((0, 0)), np.zeros((0, p)))
    for plant in plants:
        delay = max(plant.delay, goal.delay or 0.0) + plant.reading_age
        yield Task(plant, goal, 1 / goal.rate, delay, G1, G2, decay)


def _refuse(plants: list[IdentifiedPlant], goal: Goal) -> _Design:
    easy = replace(goal, settle=None)
    task = next(_tasks(plants, easy))
    if goal.settle and _best(plants, easy):

        def works(settle: float) -> bool:
            return _best(plants, replace(goal, settle=settle)) is not None

        raise too_fast(goal.settle, works, task.period, task.duration) or TooFast(
            "no settling time can be certified with these data. Leave settle out."
        )
    plain = next(_tasks(plants, replace(easy, internal_model=False)))
    if not can_follow(task) or ((choice := choose(plain)) and track(plain, choice).hopeless):
        raise refusals.cannot_track(task)
    raise refusals.not_certified(task)
