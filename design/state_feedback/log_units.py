"""What the design learned of the plant, in the log's own units: the model, its error band and the signals."""

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.control.loop import Task
from coopreg.design.gains import ErrorBand, Model, Signals
from coopreg.design.identification.innovations import joined, runs
from coopreg.design.identification.plant_set import CLEAR, PlantSet
from coopreg.design.identification.statistical_set import pilot
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.validation.fit import signal_ranges
from coopreg.design.validation.systems import System


def model_of(plants: PlantSet, logs: list[Trajectory]) -> Model:
    """The centre of `plants`."""
    frame, n, m = plants.frame, plants.n, plants.m
    A, B, E, c = np.split(frame.lift @ plants.dynamics.centre, [n, n + m, -1], axis=1)
    C, D, _, y0 = np.split(frame.outputs[:, None] * plants.output.centre, [n, n + m, -1], axis=1)
    A, B, C, D = A @ frame.states, B @ frame.inputs, C @ frame.states, D @ frame.inputs
    c, y0 = c[:, 0] - B @ frame.rest, y0[:, 0] - D @ frame.rest
    if n < len(A):  # the directions that were left out settle as fast as the fastest that was kept
        speed = np.abs(np.linalg.eigvals(A)).max()
        A = A - speed * (np.eye(len(A)) - frame.lift @ frame.states)
        c = c + speed * _left_out(plants, logs).mean(axis=0)
    return Model(A - B @ frame.feedback, B, C - D @ frame.feedback, D, E, c, y0)


def signals_of(task: Task, goal: Goal, logs: list[Trajectory]) -> Signals:
    """The noise, the error of a prediction one period ahead, and the ranges."""
    plants, frame, n = task.plants, task.plants.frame, task.plants.n
    run = joined(runs(pilot(logs), goal, plants))
    quiet = np.append(_left_out(plants, logs).std(axis=0), np.zeros(len(frame.outputs)))
    noise = np.vstack([frame.lift @ plants.noise[:n], frame.outputs[:, None] * plants.noise[n:]])
    residual = np.hstack([run.r @ frame.lift.T, run.r_y * frame.outputs])
    if task.refresh:  # a reading stands still and then jumps, which no model predicts
        moved = np.diff(np.hstack([run.x @ frame.lift.T, run.y * frame.outputs]), axis=0)
        residual = np.hypot(residual[1:], moved)
    return Signals(
        np.hypot(np.linalg.norm(noise, axis=1), quiet),
        np.sqrt((residual**2).mean(axis=0) + 2 * quiet**2),
        *signal_ranges(logs),
    )


def _left_out(plants: PlantSet, logs: list[Trajectory]) -> Array:
    """The part of some samples of x that has no coordinate in the frame."""
    x = np.vstack([part.x for part in pilot(logs)])
    return np.asarray(x - x @ (plants.frame.lift @ plants.frame.states).T)


def error_band(plants: PlantSet) -> ErrorBand | None:
    """The response from u to y, and how far from it the log allows the plant's to be."""
    if (error := plants.error) is None:
        return None
    frame, n, m = plants.frame, plants.n, plants.m
    A, B, _ = np.split(plants.dynamics.centre, [n, n + m], axis=1)
    C, D, _ = np.split(frame.outputs[:, None] * plants.output.centre, [n, n + m], axis=1)
    s = 1j * error.frequencies
    response = System(A, B, C, D).response(s) @ frame.inputs
    phase = np.unwrap(np.angle(response), axis=0) - (error.frequencies * plants.delay)[:, None, None]
    shown = np.hstack([C, np.diag(frame.outputs)])
    rows, columns = np.linalg.norm(shown @ error.L, axis=2), np.linalg.norm(error.R @ frame.inputs, axis=1)
    radius = np.abs(shown @ error.estimate @ frame.inputs) + CLEAR * rows[:, :, None] * columns[:, None]
    return ErrorBand(error.frequencies, np.abs(response), np.degrees(phase), radius)
