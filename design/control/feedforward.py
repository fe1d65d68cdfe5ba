"""K2 and u0 from the regulator equations of the loop as it will run, so that e is zero at the samples.

In the steady state x = Pi g and u = Gamma g, where g = [v; 1]. The unknown is [Pi; Gamma], flattened by rows.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm, null_space

from coopreg.design.arrays import Array
from coopreg.design.control.loop import Task, split_delay
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.linalg import kron, norm


def feedforward(task: Task, K1: Array) -> Array:
    """[K2 u0]: the centre's, unless the plants differ so much that one gain for them all does far better.

    Where the data hardly show how the input moves an output, inverting the centre would take a wild input.
    """
    gain = _for_centre(task, K1)
    gain[:, -1] *= task.plants.has_offset  # zero, and not a rounding error
    if task.plants.worst_case or len(task.G1):
        return gain
    unforced, response = steady_errors(task, K1)
    rows = response.reshape(-1, gain.size)
    error = unforced.ravel() + rows @ gain.ravel()
    if not 1e-3 < np.linalg.norm(error) / (np.linalg.norm(unforced) or np.inf) < np.inf:
        return gain
    change = np.linalg.lstsq(rows, -error, rcond=1e-9)[0]
    change[gain.shape[1] - 1 :: gain.shape[1]] *= task.plants.has_offset
    better = np.linalg.norm(error + rows @ change) < 0.8 * np.linalg.norm(error)
    return gain + change.reshape(gain.shape) if better else gain


def _for_centre(task: Task, K1: Array) -> Array:
    """Solves the regulator equations. Spare inputs put the steady state where the data say most."""
    plants = task.plants
    n, m, g = plants.n, plants.m, len(task.leader)
    moves, drive = _dynamics(task, plants.dynamics.centre)
    shows, offset = _error(task, plants.output.centre)
    size = np.linalg.norm(moves, axis=1) + 1e-300
    moves, drive = moves / size[:, None], drive / size
    # The dynamics hold exactly. The error is then made as small as they allow.
    steady, free = np.linalg.lstsq(moves, -drive, rcond=None)[0], null_space(moves)
    steady = steady - free @ np.linalg.lstsq(shows @ free, shows @ steady + offset, rcond=1e-10)[0]
    free = free @ null_space(shows @ free, rcond=1e-10)
    R = plants.dynamics.R / (norm(plants.dynamics.R[:, : n + m]) or 1)
    doubt = kron(np.vstack([R[:, : n + m], 1e-2 * np.eye(n + m)]), np.eye(g))
    fixed = np.vstack([R[:, n + m :], np.zeros((n + m, g))]).ravel()
    steady = steady - free @ np.linalg.lstsq(doubt @ free, doubt @ steady + fixed, rcond=None)[0]
    Pi, Gamma = np.split(steady.reshape(n + m, g), [n])
    return np.asarray(Gamma - K1 @ Pi)


def steady_errors(task: Task, K1: Array) -> tuple[Array, Array]:
    """Under u = K1 x + gain @ g, e = (unforced + response @ gain.ravel()).reshape(p, -1) @ g.

    Both are stacks: one entry per draw of the plant, or the centre's alone for a worst-case set.
    """
    plants, unit = task.plants, np.eye(len(task.leader))
    moves, drive, shows, offset = _stacked_equations(task)
    follows = kron(np.vstack([np.eye(plants.n), K1]), unit)
    forced = slice(plants.n * len(unit), None)
    Pi = np.linalg.solve(moves @ follows, -np.concatenate([drive[..., None], moves[..., forced]], axis=2))
    error = shows @ follows @ Pi
    return error[..., 0] + offset, error[..., 1:] + shows[..., forced]


@lru_cache(maxsize=1)
def _stacked_equations(task: Task) -> tuple[Array, Array, Array, Array]:
    sets = task.plants.dynamics, task.plants.output
    dynamics, output = (part.centre[None] if part.draws is None else part.draws for part in sets)
    return *_dynamics(task, dynamics), *_error(task, output)


def has_zero(plants: PlantSet, frequency: complex) -> bool:
    """Whether the data place a transmission zero at `frequency`, rather than say little about all near it."""
    poles = np.abs(np.linalg.eigvals(plants.dynamics.centre[:, : plants.n]))
    aside = 0.5 * (abs(frequency) or np.median(poles))
    here = zero_doubt(plants, frequency)
    return here == np.inf or here > max(3, 4 * zero_doubt(plants, frequency + aside))


def zero_doubt(plants: PlantSet, frequency: complex) -> float:
    """The size of the set over the distance from its centre to a plant with a zero at `frequency`."""
    n, k = plants.n, plants.n + plants.m
    system = np.vstack(
        [plants.dynamics.centre[:, :k] - frequency * np.eye(n, k), plants.output.centre[:, :k]]
    )
    size = np.linalg.norm(system, axis=1) + 1e-300
    if len(system) > k or np.linalg.svd(system / size[:, None], compute_uv=False)[-1] < 1e-7:
        return np.inf
    inverse = np.linalg.pinv(system / size[:, None]) / size
    reach = norm(plants.dynamics.R[:, :k] @ inverse[:, :n] @ plants.dynamics.L)
    return reach + norm(plants.output.R[:, :k] @ inverse[:, n:] @ plants.output.L)


def _dynamics(task: Task, theta: Array) -> tuple[Array, Array]:
    """moves @ unknown + drive = 0 says that the plant `theta` keeps to the steady state."""
    n, m, leader = task.plants.n, task.plants.m, task.leader
    k, state, unit = n + m, np.eye(n, n + m), np.eye(len(leader))
    is_input = np.arange(k) >= n
    if task.period is None:
        moves = kron(theta[..., :k] * ~is_input, unit) - kron(state, leader)
        moves = moves + kron(theta[..., :k] * is_input, expm(-leader * task.delay))
        return moves, theta[..., k:].reshape(*theta.shape[:-2], -1)
    whole, rest = split_delay(task.delay, task.period)
    flow = np.zeros((*theta.shape[:-2], theta.shape[-1], theta.shape[-1]))
    flow[..., :n, :], flow[..., k:, k:] = theta, leader
    full = expm(flow * task.period)[..., :n, :]
    newer = (expm(flow * (task.period - rest))[..., :n, :] if rest else full)[..., :k] * is_input
    moves = kron(full[..., :k] * ~is_input, unit) - kron(state, expm(leader * task.period))
    for part, age in ((newer, whole), (full[..., :k] * is_input - newer, whole + 1)):
        moves = moves + kron(part, expm(-leader * age * task.period))
    return moves, full[..., k:].reshape(*theta.shape[:-2], -1)


def _error(task: Task, output: Array) -> tuple[Array, Array]:
    """e = (shows @ unknown + offset) @ g."""
    n, k = task.plants.n, task.plants.n + task.plants.m
    age = task.delay
    if task.period is not None:
        whole, rest = split_delay(task.delay, task.period)
        age = task.period * (whole + (rest > 0 or task.plants.reads_first))
    is_input = np.arange(k) >= n
    shows = kron(output[..., :k] * ~is_input, np.eye(len(task.leader)))
    shows = shows + kron(output[..., :k] * is_input, expm(-task.leader * age))
    offset = output[..., k:] + np.pad(task.F, ((0, 0), (0, 1)))
    return shows, offset.reshape(*output.shape[:-2], -1)
