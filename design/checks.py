"""What a design refuses before it computes anything: wrong shapes, wrong numbers and sizes past the limits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Literal

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.problem import Goal, Trajectory

MOST_STATES = 32  # those of an internal model included
MOST_CHANNELS = 12  # inputs, outputs and leader states, each
MOST_ROWS = 20_000_000
MOST_DELAY_PERIODS = 200
MOST_STATE_DELAY_PERIODS = 50  # state feedback has no predictor
_LARGEST = 1e100


def checked(logs: Trajectory | Sequence[Trajectory], goal: Goal) -> tuple[list[Trajectory], Goal]:
    """The same problem with float arrays throughout, or BadData."""
    given = [logs] if isinstance(logs, Trajectory) else list(logs)
    if not given or not all(isinstance(log, Trajectory) for log in given):
        raise BadData("there is no log to design from. Give a Trajectory, or a list of them.")
    clean = [_log(log, f" of log {k + 1}" if len(given) > 1 else "") for k, log in enumerate(given)]
    sizes = {(log.x.shape[1], log.u.shape[1], log.y.shape[1]) for log in clean}
    if len(sizes) > 1:
        raise BadData(f"the logs differ in (states, inputs, outputs): {sorted(sizes)}. Use the same columns.")
    if len({log.hold for log in clean}) > 1:
        raise BadData("some logs have a held input and some a smooth one. Combine logs of one kind.")
    if (rows := sum(len(log.t) for log in clean)) > MOST_ROWS:
        raise BadData(f"the logs have {rows:,} rows, and the limit is {MOST_ROWS:,}. Use a part of them.")
    goal = _goal(goal, *sizes.pop())
    for log in clean:
        if log.v is None and goal.E is not None:
            raise BadData("E is not zero, so the log needs the leader's state v. Log it, or leave E out.")
        if log.v is not None and log.v.shape[1] != len(goal.S):
            raise BadData(f"v has {log.v.shape[1]} columns and S has {len(goal.S)}. Make them agree.")
    return clean, goal


def _log(log: Trajectory, where: str) -> Trajectory:
    t = _numbers(log.t, f"t{where}")
    if t.ndim != 1:
        raise BadData(f"t{where} has the shape {t.shape}. Give one time per sample.")
    if (stalls := np.diff(t) <= 0).any():
        raise BadData(f"t{where} does not rise at row {stalls.argmax() + 2}. Sort the rows and drop repeats.")

    def signal(values: Array | None, name: str, what: str, most: int) -> Array:
        if name == "x" and (values is None or not _numbers(values, name + where).size):
            return np.zeros((len(t), 0))
        array = _numbers(values, name + where)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) != len(t) or not array.shape[1]:
            raise BadData(
                f"{name}{where} has the shape {array.shape}. Give a row for each of {len(t)} times."
            )
        if array.shape[1] > most:
            raise BadData(f"the log has {array.shape[1]} {what}, and the limit is {most}. Choose fewer.")
        return array

    return Trajectory(
        t,
        signal(log.x, "x", "states", MOST_STATES),
        signal(log.u, "u", "inputs", MOST_CHANNELS),
        signal(log.y, "y", "outputs", MOST_CHANNELS),
        None if log.v is None else signal(log.v, "v", "leader states", MOST_CHANNELS),
        bool(log.hold),
    )


def _goal(goal: Goal, n: int, m: int, p: int) -> Goal:
    S = _numbers(goal.S, "S")
    if S.ndim != 2 or S.shape[0] != S.shape[1] or not 1 <= len(S) <= MOST_CHANNELS:
        raise BadData(f"S has the shape {S.shape}. Give a square matrix of 1 to {MOST_CHANNELS} rows.")
    if goal.basis not in ("weak", "chebyshev"):
        raise BadData(f"the basis {goal.basis!r} is unknown. Choose 'weak' or 'chebyshev'.")
    feedback = _feedback(goal, n)
    for name in ("rate", "settle", "delay", "v_size"):
        _check_number(name, getattr(goal, name), may_be_zero=name in ("delay", "v_size"))
    most = MOST_STATE_DELAY_PERIODS if feedback == "state" else MOST_DELAY_PERIODS
    if goal.rate and goal.delay and goal.rate * goal.delay > most:
        raise BadData(
            f"the delay is {goal.rate * goal.delay:.3g} periods, and the limit is {most}. "
            "Check its unit, or lower the rate."
        )
    E = goal.E
    if isinstance(E, str) and E != "unknown":
        raise BadData(f"E is {E!r}. Give a matrix or 'unknown', or leave it out.")
    if E is not None and not isinstance(E, str):
        rows = len(np.atleast_1d(_numbers(E, "E")))
        rows = n if feedback == "state" else max(rows, n)  # any further rows are for unmeasured states
        E = _shaped(E, "E", "a row per state and a column per leader state", (rows, len(S)))
        E = None if not E.any() else E if rows == n else "unknown"
    input_weights = _sizes(goal.input_weights, "input_weights", "one per input", (m,))
    if input_weights is not None and not input_weights.all():
        raise BadData("input_weights holds a zero, which would allow any gain. Make each positive.")
    return replace(
        goal,
        S=S,
        F=_shaped(goal.F, "F", "a row per output and a column per leader state", (p, len(S))),
        E=E,
        feedback=feedback,
        state_weights=_sizes(
            goal.state_weights, "state_weights", f"one per {'state' if n else 'output'}", (n or p,)
        ),
        input_weights=input_weights,
        noise_bound=_sizes(
            goal.noise_bound, "noise_bound", "one per state, then optionally one per output", (n,), (n + p,)
        ),
    )


def _feedback(goal: Goal, n: int) -> Literal["state", "output", "auto"]:
    """The kind of feedback, left as "auto" only where both kinds are possible."""
    if goal.feedback not in (None, "state", "output", "auto"):
        raise BadData(f"feedback is {goal.feedback!r}. Choose 'state', 'output' or 'auto'.")
    if goal.feedback == "state" and not n:
        raise BadData("state feedback needs measured states, and there are none. Choose feedback = 'output'.")
    feedback = (goal.feedback or "state") if n else "output"
    if goal.noise_bound is None and goal.basis == "weak":
        return feedback
    if feedback == "output":
        option = "the Chebyshev basis" if goal.noise_bound is None else "noise_bound"
        raise BadData(f"{option} needs the whole state, and so state feedback. Leave it out.")
    return "state"


def _check_number(name: str, value: object, may_be_zero: bool) -> None:
    if value is None:
        return
    number = float(value) if isinstance(value, Real) else math.nan
    if not (0 if may_be_zero else 1e-12) <= number <= (_LARGEST if name == "v_size" else 1e12):
        raise BadData(f"{name} is {value!r}. Give a positive number of a physical size, or leave it out.")


def _numbers(values: object, name: str) -> Array:
    try:
        if np.iscomplexobj(np.asarray(values)):
            raise TypeError
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise BadData(f"{name} is not an array of real numbers. Give rows of equal length.") from None
    if array.size and not -_LARGEST < array.min() <= array.max() < _LARGEST:
        row = np.argwhere(~(np.abs(np.atleast_1d(array)) < _LARGEST))[0][0] + 1
        raise BadData(f"{name} is not finite, or beyond {_LARGEST:g}, in row {row}. Mend or drop that row.")
    return array


def _shaped(values: object, name: str, meaning: str, *shapes: tuple[int, ...]) -> Array:
    array = _numbers(values, name)
    if array.shape not in shapes:
        raise BadData(f"{name} has the shape {array.shape}, not {shapes[0]}. Give {meaning}.")
    return array


def _sizes(values: Array | None, name: str, meaning: str, *shapes: tuple[int, ...]) -> Array | None:
    if values is None:
        return None
    array = _shaped(values, name, meaning, *shapes)
    if (array < 0).any():
        raise BadData(f"{name} holds a negative number. Give {meaning}, none below zero.")
    return array
