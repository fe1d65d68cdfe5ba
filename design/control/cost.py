"""The plant set, with its internal model and a cost, as the LMI takes them."""

import numpy as np
from scipy.linalg import block_diag

from coopreg.design.control.lmi import RobustLqr
from coopreg.design.control.loop import Task
from coopreg.design.linalg import norm
from coopreg.design.problem import Goal

_OUTPUT_WEIGHT = 10.0


def robust_lqr(task: Task, goal: Goal, weighted: bool) -> RobustLqr:
    """With the goal's weights if `weighted`, else with each signal weighed by its spread and the outputs more."""
    plants, frame = task.plants, task.plants.frame
    n, m, r = plants.n, plants.m, len(task.G1)
    dynamics, output = plants.dynamics, plants.output.centre
    C = output[:, :n]
    Q, Ru = np.eye(n) + _OUTPUT_WEIGHT * C.T @ C, np.eye(m)
    if weighted:
        states = np.ones(len(frame.lift)) if goal.state_weights is None else goal.state_weights
        inputs = np.ones(len(frame.drive)) if goal.input_weights is None else goal.input_weights
        Q, Ru = frame.lift.T * states @ frame.lift, frame.drive.T * inputs @ frame.drive
        Q, Ru = Q / norm(Ru), Ru / norm(Ru)
        Q = Q + 1e-9 * (norm(Q) or 1) * np.eye(n)
    return RobustLqr(
        A=np.block([[dynamics.centre[:, :n], np.zeros((n, r))], [task.G2 @ C, task.G1]]),
        B=np.vstack([dynamics.centre[:, n : n + m], task.G2 @ output[:, n : n + m]]),
        L=np.vstack([dynamics.L, np.zeros((r, dynamics.L.shape[1]))]),
        R=np.insert(dynamics.R[:, : n + m], [n] * r, 0, axis=1),
        Q=block_diag(Q, 0.1 * norm(Q) * np.eye(r)),
        Ru=Ru,
    )
