"""The steps of an output-feedback design, and why it refuses."""

from collections.abc import Iterator

import numpy as np

from coopreg.design.checks import MOST_DELAY_PERIODS
from coopreg.design.control.internal_model import modes
from coopreg.design.errors import NotInformative
from coopreg.design.gains import Gains
from coopreg.design.identification.spikes import without_spikes
from coopreg.design.output_feedback import tracking
from coopreg.design.output_feedback.assembly import assemble
from coopreg.design.output_feedback.long_predictor import LongPredictor
from coopreg.design.output_feedback.lqg import Task
from coopreg.design.output_feedback.plant import Plant, make_plant
from coopreg.design.output_feedback.predictor import Predictor
from coopreg.design.output_feedback.record import Record, make_record
from coopreg.design.output_feedback.selection import ranked_predictors
from coopreg.design.output_feedback.tuning import choose
from coopreg.design.problem import Goal, Trajectory

_MOST_MODELS = 3


def design_output_feedback(logs: list[Trajectory], goal: Goal) -> Gains:
    """Certified gains with an estimator, for logs and a goal that `checked` has passed.

    Raises NotInformative if there are none.
    """
    logs, notes = without_spikes([log for log in logs if len(log.t) > 1] or logs)
    record, more = make_record(logs, goal)
    notes += more
    fits = _identify(record, goal, notes)
    for fit in fits[:_MOST_MODELS]:
        for task in _tasks(make_plant(fit, goal.S), goal):
            if choice := choose(task):
                return assemble(task, choice, tracking.steady_state(task), fit, logs, notes)
    raise NotInformative("no controller could be certified. Log for longer, with larger steps.")


def _identify(record: Record, goal: Goal, notes: list[str]) -> list[Predictor]:
    long = LongPredictor(record)
    if not long.input_acts():
        raise NotInformative(
            "the log shows no effect of the input beyond the noise: there is too much noise, or the input was not "
            "excited apart from feedback, or it is the wrong column. Log again with larger steps on every input."
        )
    periods = MOST_DELAY_PERIODS * (1 / (goal.rate * record.period) if goal.rate else 1)
    limit = int(min(periods - 1, record.age.max() / 12))
    return ranked_predictors(long, long.longest_delay(max(limit, 0), feedthrough=not long.had_feedback()))


def _tasks(plant: Plant, goal: Goal) -> Iterator[Task]:
    period, p = 1 / goal.rate if goal.rate else plant.record.period, len(goal.F)
    delay, decay = max(plant.delay, goal.delay or 0.0), 4 / goal.settle if goal.settle else 0.0
    if not goal.internal_model:
        yield Task(plant, goal, period, delay, np.zeros((0, 0)), np.zeros((0, p)), decay)
        return
    yield Task(plant, goal, period, delay, *modes(goal.S, p, constant=True), decay)
