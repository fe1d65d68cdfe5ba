"""The search over plant sets and gains, and the refusal if it finds none."""

from dataclasses import replace

import numpy as np

from coopreg.design import refusals
from coopreg.design.checks import MOST_STATE_DELAY_PERIODS, MOST_STATES
from coopreg.design.control.feedback import GainSearch, natural_decay
from coopreg.design.control.feedforward import has_zero, zero_doubt
from coopreg.design.control.internal_model import modes
from coopreg.design.control.loop import Task
from coopreg.design.errors import BadData, NotInformative
from coopreg.design.gains import Gains
from coopreg.design.identification.delay import too_late
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.identification.slow_sensor import slow_sensor
from coopreg.design.identification.spikes import without_spikes
from coopreg.design.identification.statistical_set import check_length
from coopreg.design.identification.steps import on_grid, usual_period
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.state_feedback.assembly import assemble
from coopreg.design.state_feedback.candidates import plant_sets
from coopreg.design.state_feedback.linear_range import departure


def design_state_feedback(logs: list[Trajectory], goal: Goal, whole_state: bool = False) -> Gains:
    """Certified gains on x, for logs and a goal that `checked` has passed, with v_size set.

    Raises NotInformative if there are none, and its subclass StateMissing if that is because the plant has
    dynamics that x does not hold. With `whole_state` such dynamics are refused even where a gain could bear them.
    """
    _check_size(logs[0], goal)
    logs = [on_grid(log, goal.rate) for log in logs if len(log.t) > 1]
    _check_length(logs)
    if goal.noise_bound is not None:  # the bound must cover a wild or stale reading too
        return _design(logs, goal, whole_state, [], refresh=0.0)
    logs, notes = without_spikes(logs)
    if (slow := slow_sensor(logs)) is None:
        return _design(logs, goal, whole_state, notes, refresh=0.0)
    try:
        _check_length(fresh := slow.fresh(logs))
        return _design(fresh, goal, whole_state, [*notes, slow.note], slow.period)
    except NotInformative as refusal:
        raise type(refusal)(f"{refusal} Note that {slow.finding}.") from None


def _check_length(logs: list[Trajectory]) -> None:
    unknowns = max((log.x.shape[1] + log.u.shape[1] + 1 for log in logs), default=0)
    check_length(sum(len(log.t) - 1 for log in logs), unknowns)


def _design(
    logs: list[Trajectory], goal: Goal, whole_state: bool, warnings: list[str], refresh: float
) -> Gains:
    period = usual_period(logs)
    duration = period * sum(len(log.t) - 1 for log in logs)
    searches: list[GainSearch] = []
    for plants in plant_sets(logs, goal, period, duration):
        if whole_state and plants.state_missing and not departure(logs, plants):
            raise refusals.StateMissing(refusals.missing_state(plants))
        # Noise can hide a zero at the origin. Then the constant mode is what cannot be stabilised.
        for constant in (True, False) if goal.internal_model and zero_doubt(plants, 0) > 1 else (True,):
            task, decay, notes = _task(plants, goal, duration, refresh, constant)
            search = GainSearch(task, goal)
            if feedback := search.with_decay(decay) if goal.settle else search.choose_decay(decay):
                return assemble(task, feedback, goal, logs, [*warnings, *notes])
            searches.append(search)
    refusal = _refusal(searches, logs, goal, duration)
    if goal.basis == "chebyshev" and logs[0].hold:
        raise type(refusal)(f"{refusal} The Chebyshev basis also suits a held input poorly: try the default.")
    raise refusal


def _check_size(log: Trajectory, goal: Goal) -> None:
    n, p = log.x.shape[1], log.y.shape[1]
    if goal.internal_model and (total := n + len(modes(goal.S, p, constant=True)[0])) > MOST_STATES:
        raise BadData(
            f"with the internal model the loop has {total} states, and the limit is {MOST_STATES}. "
            "Regulate fewer outputs, or do without it."
        )


def _task(
    plants: PlantSet, goal: Goal, duration: float, refresh: float, constant: bool = True
) -> tuple[Task, float, list[str]]:
    """The goal in the plants' frame, the decay to aim for, and what the user should know of both."""
    period = None if goal.rate is None else 1 / goal.rate
    delay, notes = plants.delay if goal.delay is None else goal.delay, []
    if goal.feedback == "auto":  # as output feedback does, so that the kind does not decide the delay
        delay = max(delay, plants.delay)
    if period and delay > (MOST_STATE_DELAY_PERIODS + 1e-3) * period:
        raise too_late(delay, period, MOST_STATE_DELAY_PERIODS)
    if (stated := goal.delay) is not None and plants.delay > stated + 0.25 * plants.period:
        notes.append(f"the log shows a delay of {plants.delay:.3g} s, more than the stated {stated:.3g} s.")
    delay += refresh / 2
    A = plants.dynamics.centre[:, : plants.n]
    decay = 4 / goal.settle if goal.settle else natural_decay(period or plants.period, delay, duration, A)
    p = len(goal.F)
    G1, G2 = np.zeros((0, 0)), np.zeros((0, p))
    if goal.internal_model:
        refusals.check_zeros(plants, goal.S)
        constant = constant and not has_zero(plants, 0)
        G1, G2 = modes(goal.S, p, constant)
        if not constant:
            notes.append(
                "the plant may have a zero at s = 0, so the internal model cannot reject a constant load."
            )
    F = goal.F / plants.frame.outputs[:, None]
    return Task(plants, goal.S, F, period, delay, G1, decay * G2, goal.v_size or 0.0, refresh), decay, notes


def _refusal(searches: list[GainSearch], logs: list[Trajectory], goal: Goal, duration: float) -> Exception:
    if goal.settle and (tasks := [search.task for search in searches if search.with_decay(0.0)]):

        def reachable(settle: float) -> bool:
            wishes = (_task(t.plants, replace(goal, settle=settle), duration, t.refresh) for t in tasks)
            return any(GainSearch(task, goal).with_decay(decay) for task, decay, _ in wishes)

        if refusal := refusals.too_fast(goal.settle, reachable, tasks[0].plants.period, duration):
            return refusal
    if searches[0].failure and all(search.failure for search in searches):
        return searches[0].failure
    task = searches[0].task
    if left := departure(logs, task.plants):
        return left.refusal()
    if task.plants.state_missing and not task.plants.frame.left_out:  # else it is what the fit left out
        return refusals.StateMissing(refusals.missing_state(task.plants))
    if searches[0].unconfirmed is not None:
        return refusals.unconfirmed(task, searches[0].unconfirmed)
    ideal = replace(task, plants=replace(task.plants, error=None), period=None, delay=0.0, refresh=0.0)
    works = task.lag > 0 and GainSearch(ideal, goal).with_decay(0.0) is not None
    return refusals.not_stabilisable(task, continuous_works=works)
