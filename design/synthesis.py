"""From logs and a goal to certified gains, by state feedback or by output feedback."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coopreg.design.checks import checked
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.gains import Gains
from coopreg.design.identification.delay import TooLate
from coopreg.design.output_feedback.synthesis import design_output_feedback
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.refusals import LeftLinearRange, StateMissing, TooFast, steps_in_gaps
from coopreg.design.state_feedback import design_state_feedback


def design_gains(logs: Trajectory | Sequence[Trajectory], goal: Goal) -> Gains:
    """Gains that stabilise every plant that fits the logs, and drive e = y + F v to zero for the likeliest.

    `logs` is one `Trajectory` or several of the same plant. `goal.feedback` chooses state feedback, or output
    feedback with an estimator. The same logs and goal give the same gains. Raises BadData for a malformed
    problem, NotInformative if no gain can be certified, and SolverFailure if the numerics break down.

    A motor, x' = -4 x + 8 u, is to follow a constant:

    >>> import numpy as np
    >>> from coopreg.design import Goal, Trajectory, design_gains
    >>> t, u = 0.02 * np.arange(300), np.repeat(np.random.default_rng(0).uniform(-1, 1, 30), 10)
    >>> speed = np.zeros(300)
    >>> for k in range(299):
    ...     speed[k + 1] = 2 * u[k] + np.exp(-4 * 0.02) * (speed[k] - 2 * u[k])
    >>> goal = Goal(S=[[0]], F=[[-1]], rate=50)
    >>> gains = design_gains(Trajectory(t, x=speed, u=u, y=speed), goal)
    >>> gains.feedback, gains.model.A.round(1).tolist()
    ('state', [[-4.0]])

    With no state named, the order is found and the gains carry an estimator:

    >>> gains = design_gains(Trajectory(t, x=[], u=u, y=speed), goal)
    >>> gains.feedback, gains.model.A.round(1).tolist()
    ('output', [[-4.0]])
    """
    logs, goal = checked(logs, goal)
    _check_rate(goal)
    goal = replace(goal, v_size=_v_size(logs, goal))
    try:
        with np.errstate(all="ignore"):  # overflow in a hopeless trial fails that trial's own test
            if goal.feedback == "auto":
                return _either(logs, goal)
            return (design_state_feedback if goal.feedback == "state" else design_output_feedback)(logs, goal)
    except NotInformative as refusal:
        if not isinstance(refusal, TooFast) and (cause := steps_in_gaps(logs)):
            raise NotInformative(cause) from None
        raise
    except np.linalg.LinAlgError as error:
        raise SolverFailure(
            f"the numerics broke down ({error}). Check the log for wild values, and S and the rate for their units."
        ) from error


def _either(logs: list[Trajectory], goal: Goal) -> Gains:
    """State feedback if x is the whole state, else output feedback, else state feedback that bears what x lacks."""
    try:
        return design_state_feedback(logs, goal, whole_state=True)
    except LeftLinearRange:
        raise
    except (NotInformative, SolverFailure, np.linalg.LinAlgError) as error:
        first = error
    try:
        return design_output_feedback(logs, goal)
    except (NotInformative, np.linalg.LinAlgError) as error:
        if not isinstance(first, StateMissing | TooLate) and not isinstance(error, TooLate):
            raise first from None
        if isinstance(error, TooLate):
            raise
        second = error
    try:
        return design_state_feedback(logs, goal)
    except NotInformative:
        raise second from None


def _v_size(logs: list[Trajectory], goal: Goal) -> float:
    if goal.v_size is not None:
        return float(goal.v_size)
    sizes = [np.sqrt(np.einsum("ij,ij->i", log.v, log.v).max()) for log in logs if log.v is not None]
    return float(max(sizes, default=0.0)) or 1.0


def _check_rate(goal: Goal) -> None:
    fastest = float(np.abs(np.linalg.eigvals(goal.S)).max())
    if goal.rate and fastest >= np.pi * goal.rate:
        raise BadData(
            f"the leader moves at {fastest:.3g} rad/s, which a rate of {goal.rate:g} Hz cannot follow. "
            "Raise the rate, or check the units of S."
        )
