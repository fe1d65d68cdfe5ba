"""The proof that the loop also bears what the model leaves out, as far as the log bounds that.

The plant's return difference is the model's times I - E, with E = S K (G_plant - G_model). So the plant's loop is
stable if at every frequency the eigenvalues of E stay left of 1. The log places E in a disc. Where it is too
faint to, the plant is taken to answer no more strongly than the model, but with any phase.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.control.loop import Task
from coopreg.design.control.response import ClosedLoop, OpenLoop, closed_loop, open_loop
from coopreg.design.control.small_gain import largest
from coopreg.design.identification.plant_set import CLEAR, LIGHT_DAMPING, ModelError
from coopreg.design.linalg import Numbers, adjoint

_ANY_PHASE = 2.0  # the largest relative error of a response that has the right size
_EVIDENT = 3.0  # times what the log shows beyond doubt, so that the bound soon becomes the whole disc
_BEYOND = np.geomspace(1.1, 100, 40)  # times the log's highest frequency


@dataclass(frozen=True)
class _Residuals:
    """The model's error as residuals [r; r_y] of the loop's own equations: (estimate + L N R) u."""

    plant: OpenLoop
    estimate: Numbers
    L: Numbers
    R: Numbers


def reach(task: Task, K: Array, decay: float = 0.0, growth: float = 1.0) -> float:
    """How far the model's error may take the loop towards decaying no faster than `decay`. Below 1 is safe.

    The centre's loop must decay faster than that, and what the model leaves out is assumed to. `growth`
    enlarges the estimate of the error, and leaves its deviation as it is.
    """
    if task.plants.error is None:
        return 0.0
    error, (seen, beyond) = _residuals(task), _shifted(task, decay)
    loop = closed_loop(task, seen, K)
    E, L = loop.U @ error.estimate, loop.U @ error.L
    # Any weighting of the inputs leaves the eigenvalues as they are, and R's makes the disc round.
    weighed = error.R @ E @ np.linalg.inv(error.R), error.R @ L, np.eye(len(K))[None]
    right = np.minimum(_rightmost(growth * E, L, error.R), _rightmost(growth * weighed[0], *weighed[1:]))
    size, relative = _bound(np.minimum(_disc(E, L, error.R), _disc(*weighed)), _sizes(loop.T))
    size[_error(task).resonant] = np.inf  # there the log belies what is assumed where it is faint
    faster = np.minimum(relative * _BEYOND, _ANY_PHASE)[: len(beyond.G)]
    everywhere = np.append(np.minimum(right, size), faster * _sizes(closed_loop(task, beyond, K).T))
    return float(np.nan_to_num(everywhere, nan=np.inf).max(initial=0.0))


def exposure(task: Task, K: Array) -> float:
    """The loop's gain at a lightly damped resonance, above its bandwidth, that the log could have missed."""
    if task.plants.error is None:
        return 0.0
    error = _residuals(task)
    loop = closed_loop(task, error.plant, K)
    size = _sizes(loop.T)
    missed = CLEAR * _sizes(error.R @ loop.U @ error.L) * _error(task).sharpness
    above = np.maximum.accumulate(size[::-1])[::-1] < 0.5
    return float(np.minimum(missed, size / (2 * LIGHT_DAMPING))[above].max(initial=0.0))


def tracking_error(task: Task, K: Array, inputs: Array, frequency: float) -> float:
    """The largest |e|, in the log's units, that the model's error makes of a steady u = inputs @ (a unit vector)."""
    if task.plants.error is None or not inputs.any():
        return 0.0
    error, outputs = _residuals(task), task.plants.frame.outputs[:, None]
    plant, loop = error.plant, closed_loop(task, error.plant, K)
    Y = _to_outputs(task, plant, loop)
    load = outputs * plant.G_y @ (np.eye(len(K)) + loop.T) @ inputs
    size, _ = _bound(_disc(Y @ error.estimate @ inputs, Y @ error.L, error.R @ inputs), _sizes(load))
    return float(np.interp(frequency, _error(task).frequencies, size))


def rung_noise(task: Task, K: Array) -> float:
    """The deviation that sensor noise gives e through what the log clearly shows the model to leave out."""
    if task.plants.error is None:
        return 0.0
    error, n, omega = _residuals(task), task.plants.n, _error(task).frequencies
    loop, h = closed_loop(task, error.plant, K), task.period or task.plants.period
    Y = _to_outputs(task, error.plant, loop)
    clear = _disc(Y @ error.estimate, Y @ error.L, error.R)[1] > 0
    shaken = loop.U[..., :n] @ error.plant.M @ task.plants.noise[:n]
    e = Y @ error.estimate @ np.linalg.solve(np.eye(len(K)) - loop.U @ error.estimate, shaken)
    power = (np.abs(e) ** 2).sum(axis=(1, 2)) * (clear & (omega * h <= np.pi))
    return float(np.sqrt(power @ np.gradient(omega) * h / np.pi))


def _to_outputs(task: Task, plant: OpenLoop, loop: ClosedLoop) -> Numbers:
    """From the residuals [r; r_y] to y, in the log's units."""
    outputs, direct = task.plants.frame.outputs, task.plants.output.centre[:, : task.plants.n] @ plant.X
    unit = np.broadcast_to(np.eye(len(outputs)), (len(direct), len(outputs), len(outputs)))
    return np.asarray(outputs[:, None] * (np.concatenate([direct, unit], axis=2) + plant.G_y @ loop.U))


def _bound(disc: Array, model: Array) -> tuple[Array, float]:
    """A bound on an error at each frequency, and at the last as a share of the size of the `model`.

    The relative error of a lag grows with frequency, so what bounds it at one frequency does at all below,
    unless the log clearly shows more.
    """
    most, least = disc
    relative = np.minimum(np.minimum.accumulate((most / (model + 1e-300))[::-1])[::-1], _ANY_PHASE)
    return np.minimum(most, relative * model + _EVIDENT * np.maximum(least, 0)), float(relative[-1])


def _disc(E: Numbers, L: Numbers, R: Numbers) -> Array:
    """The largest and the least size of E + L N R at each frequency."""
    return np.asarray(_sizes(E) + np.outer([1, -1], _radius(L, R)))


def _rightmost(E: Numbers, L: Numbers, R: Numbers) -> Array:
    """A bound on the real parts of the eigenvalues of E + L N R at each frequency."""
    return np.asarray(np.linalg.eigvalsh((E + adjoint(E)) / 2)[:, -1] + _radius(L, R))


def _radius(L: Numbers, R: Numbers) -> Array:
    return np.asarray((CLEAR + np.sqrt(2 * L.shape[1]) - np.sqrt(2)) * _sizes(L) * _sizes(R))


def _sizes(M: Numbers) -> Array:
    if 1 in M.shape[1:] or not M.size:
        return np.asarray(np.linalg.norm(M, axis=(1, 2)))
    return np.asarray(np.sqrt(np.abs(np.linalg.eigvalsh(M @ adjoint(M))[:, -1])))


@lru_cache(maxsize=3)
def _residuals(task: Task) -> _Residuals:
    """The error that the log showed, under the hold and the delay that the gains will meet."""
    plants, error = task.plants, _error(task)
    omega, n, h = error.frequencies, plants.n, task.period or 0.0
    plant = open_loop(task, 1j * omega)
    hold = np.sinc(omega * h / (2 * np.pi)) / np.sinc(omega * plants.period / (2 * np.pi))
    timing = hold * np.exp(-1j * omega * (task.lag - plants.delay - plants.period / 2))

    def as_residual(signals: Numbers) -> Numbers:
        stacked = np.concatenate([plant.M @ signals[:, :n], signals[:, n:]], axis=1)
        return np.asarray(timing[:, None, None] * stacked)

    return _Residuals(plant, as_residual(error.estimate), as_residual(error.L), error.R)


@lru_cache(maxsize=4)
def _shifted(task: Task, decay: float) -> tuple[OpenLoop, OpenLoop]:
    """The plant along the line of that decay: at the log's frequencies, and at those of a faster loop."""
    seen = _error(task).frequencies
    beyond = seen[-1] * _BEYOND
    beyond = beyond[beyond * (task.period or 0.0) <= np.pi]
    return open_loop(task, 1j * seen - decay), open_loop(task, 1j * beyond - decay)


def _error(task: Task) -> ModelError:
    assert task.plants.error is not None
    return task.plants.error


def bearable_decay(task: Task, K: Array, known: float, highest: float) -> float:
    """The fastest decay up to `highest` that the model's error leaves, rounded down, given one that it does."""
    if highest <= known or reach(task, K, highest) < 1:
        return highest
    decay = largest(lambda rate: reach(task, K, rate) < 1, known, highest, 5)
    return decay or largest(lambda rate: reach(task, K, rate) < 1, 0.0, highest / 32, 8)
