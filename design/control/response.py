"""The loop in the frequency domain, where it meets the model's error and shows its classical margins."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.control.internal_model import held
from coopreg.design.control.loop import Task, split_delay
from coopreg.design.gains import Margins
from coopreg.design.identification.innovations import sampled
from coopreg.design.linalg import Numbers
from coopreg.design.validation.margins import margins_of
from coopreg.design.validation.systems import frequency_grid


@dataclass(frozen=True)
class OpenLoop:
    """The centre as the controller meets it, at some points s. Each array has a matrix per point.

    With a rate the plant is (z I - Phi) x = N u + r, and without one (s I - A) x = N u + r.
    """

    M: Numbers  # z I - Phi, or s I - A
    X: Numbers  # its inverse
    G: Numbers  # from u to x
    G_y: Numbers  # from u to y
    internal: Numbers  # from e to z


@dataclass(frozen=True)
class ClosedLoop:
    """The answers of u, under u = K [x; z]."""

    T: Numbers  # to a load on the plant's input
    U: Numbers  # to the residuals [r; r_y]


def open_loop(task: Task, s: Numbers) -> OpenLoop:
    """At the complex points `s`, in 1/s."""
    plants, h, s = task.plants, task.period, s[:, None, None]
    n, m = plants.n, plants.m
    A, B, _ = np.split(plants.dynamics.centre, [n, n + m], axis=1)
    C, D, _ = np.split(plants.output.centre, [n, n + m], axis=1)
    if h is None:
        z, Phi, seen, (G1, G2) = s, A, np.exp(-s * task.delay), (task.G1, task.G2)
        N = B * seen
    else:
        z, (whole, rest), (G1, G2) = np.exp(s * h), split_delay(task.delay, h), held(task.G1, task.G2, h)
        (Phi, integral), newer = sampled(A, h), sampled(A, h - rest)[1]
        N = (newer @ B + (integral - newer) @ B / z) / z**whole
        seen = 1 / z ** (whole + (rest > 0 or plants.reads_first))
    M = z * np.eye(n) - Phi
    X = np.linalg.inv(M)
    return OpenLoop(M, X, X @ N, C @ X @ N + D * seen, np.linalg.inv(z * np.eye(len(G1)) - G1) @ G2)


def closed_loop(task: Task, plant: OpenLoop, K: Array) -> ClosedLoop:
    """`plant` under the gain K on [x; z]."""
    n, C = task.plants.n, task.plants.output.centre[:, : task.plants.n]
    on_y = K[:, n:] @ plant.internal
    L = K[:, :n] @ plant.G + on_y @ plant.G_y
    S = np.linalg.inv(np.eye(len(K)) - L)
    return ClosedLoop(S @ L, S @ np.concatenate([(K[:, :n] + on_y @ C) @ plant.X, on_y], axis=2))


def margins(task: Task, K: Array) -> Margins:
    """The classical margins of the centre's loop, which must be stable."""
    frequencies, plant = _dense(task)
    return margins_of(frequencies, closed_loop(task, plant, K).T)


def wanted_disk(task: Task) -> float:
    """The disk margin to keep, as a factor on the gain. Even LQR without a lag leaves an unstable plant only 2."""
    poles = np.linalg.eigvals(task.plants.dynamics.centre[:, : task.plants.n])
    return 2.0 if poles.real.max() < 0 and not len(task.G1) else 1.5


def has_margins(found: Margins, disk: float, task: Task) -> bool:
    """Whether a loop has that disk margin, and bears one more period of delay."""
    return found.disk >= disk and found.delay >= (task.period or 0.0)


@lru_cache(maxsize=1)
def _dense(task: Task) -> tuple[Array, OpenLoop]:
    plants = task.plants
    poles = np.append(np.linalg.eigvals(plants.dynamics.centre[:, : plants.n]), np.linalg.eigvals(task.G1))
    highest = np.pi / task.period if task.period else 30 / (task.delay or plants.period / 30)
    lowest = 1e-6 * min(highest, np.pi / plants.period)
    # Damped a little, so that no point falls on an undamped pole.
    frequencies = frequency_grid(lowest, highest, poles - 1e-3 * np.abs(poles), per_decade=100)
    return frequencies, open_loop(task, 1j * frequencies)
