"""From logs and a goal to certified gains, by state feedback or by output feedback."""

from collections.abc import Sequence

import numpy as np

from coopreg.design.checks import checked
from coopreg.design.errors import BadData, NotInformative, SolverFailure
from coopreg.design.gains import Gains
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.state_feedback import design_state_feedback


def design_gains(logs: Trajectory | Sequence[Trajectory], goal: Goal) -> Gains:
    """Gains that stabilise every plant that fits the logs, and drive e = y + F v to zero for the likeliest.

    The same logs and goal give the same gains. Raises BadData for a malformed problem, NotInformative if no
    gain can be certified, and SolverFailure if the numerics break down.
    """
    logs, goal = checked(logs, goal)
    _check_rate(goal)
    if goal.feedback == "output":
        raise NotInformative("this design needs the whole state. Log it.")
    try:
        with np.errstate(all="ignore"):  # overflow in a hopeless trial fails that trial's own test
            return design_state_feedback(logs, goal)
    except np.linalg.LinAlgError as error:
        raise SolverFailure(
            f"the numerics broke down ({error}). Check the log for wild values, and S and the rate for their units."
        ) from error


def _check_rate(goal: Goal) -> None:
    fastest = float(np.abs(np.linalg.eigvals(goal.S)).max())
    if goal.rate and fastest >= np.pi * goal.rate:
        raise BadData(
            f"the leader moves at {fastest:.3g} rad/s, which a rate of {goal.rate:g} Hz cannot follow. "
            "Raise the rate, or check the units of S."
        )
