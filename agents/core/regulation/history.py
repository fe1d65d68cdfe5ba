"""The recent past, from which the estimator starts settled and the present load is known."""

import math
from dataclasses import dataclass

import numpy as np

from coopreg.agents.core.recent_rows import RecentRows
from coopreg.agents.core.regulation.model import ClosedLoop, Work, positive
from coopreg.design.arrays import Array

LONGEST = 128  # samples
SHORTEST = 3

# A row per sample: its time, the input that led to it, w = [x; y], and v.
History = RecentRows


@dataclass(frozen=True)
class Start:
    """What is known at the newest sample."""

    xhat: Array
    bias: Array  # the innovation's mean
    scatter: Array  # and its standard deviation


class Settler:
    """Runs the estimator over a history at once, from the initial state that explains that history best."""

    def __init__(self, loop: ClosedLoop) -> None:
        self._loop = loop
        # A state that is measured needs no past, only the load does.
        self._length = int(np.clip((4 if loop.gains.estimator else 1) * loop.ticks, 16, LONGEST))

    def prepare(self) -> Work[None]:
        """The powers of the estimator's transition, and what a first guess and its doubt are."""
        plant, scales = self._loop.plant, self._loop.scales
        k = len(plant.Phi)
        self._powers = [plant.Phi @ (np.eye(k) - plant.L @ plant.C)]
        self._doubt = (self._loop.responses * scales.input).reshape(k, -1)
        self._free = self._doubt[None]  # (samples, k, guesses): what is left of each error in the first state
        while len(self._free) < self._length:
            self._free = np.concatenate([self._free, self._powers[-1] @ self._free])
            self._powers.append(self._powers[-1] @ self._powers[-1])
            yield
        self._sigma = np.maximum(scales.residual, 1e-5 * scales.measured)
        self._seen = plant.C @ self._free / self._sigma[:, None]
        size = positive(np.abs(self._doubt).max(axis=1))
        weights = np.concatenate([self._loop.ticks / size, 100 / scales.measured])
        at_rest = np.vstack([np.eye(k) - plant.Phi, plant.C])
        self._rest = size[:, None] * np.linalg.pinv(weights[:, None] * at_rest * size, rcond=1e-9) * weights

    def start(self, history: History) -> Start:
        """From at least SHORTEST samples, which may be uneven."""
        loop, plant = self._loop, self._loop.plant
        rows, m = self._even(history), len(loop.K1)
        u, w, v = rows[:, :m], rows[:, m : m + len(plant.C)] - plant.w0, rows[:, m + len(plant.C) :]
        pushes = u[1:] @ plant.Gamma.T + v[:-1] @ plant.E.T + plant.c
        first = self._rest @ np.concatenate([plant.Gamma @ u[0] + plant.E @ v[0] + plant.c, w[0]])
        predicted = np.vstack([first, pushes + w[:-1] @ (plant.Phi @ plant.L).T])
        for exponent in range((len(rows) - 1).bit_length()):  # the recursion, as a prefix sum
            predicted[2**exponent :] += predicted[: -(2**exponent)] @ self._powers[exponent].T
        if loop.gains.estimator is not None:
            seen = self._seen[: len(rows)].reshape(-1, self._doubt.shape[1])
            misses = ((w - predicted @ plant.C.T) / self._sigma).ravel()
            error = np.linalg.solve(seen.T @ seen + np.eye(seen.shape[1]), seen.T @ misses)
            predicted += self._free[: len(rows)] @ error
        recent = -max(len(rows) // 2, SHORTEST - 1)
        innovations = w[recent:] - predicted[recent:] @ plant.C.T
        bias = innovations.mean(axis=0)
        scatter = np.sqrt(((innovations - bias) ** 2).sum(axis=0) / (len(innovations) - 1))
        if (
            loop.gains.model.c is not None or not loop.gains.u0.any()
        ):  # else the offsets are only known from here
            bias *= np.abs(bias) > 3 * np.maximum(scatter, loop.scales.noise) / math.sqrt(len(innovations))
        return Start(predicted[-1] + plant.L @ innovations[-1], bias, scatter)

    def _even(self, history: History) -> Array:
        """The newest rows without their times, a period apart."""
        rows = history.newest(self._length)
        ages = (rows[:, 0] - rows[-1, 0]) / self._loop.period
        grid = np.arange(1.0 - min(max(int(1.05 - ages[0]), SHORTEST), self._length), 1.0)
        if len(grid) == len(ages) and np.abs(ages - grid).max() < 0.02:
            return rows[:, 1:]
        after = np.clip(np.searchsorted(ages, grid - 0.02), 1, len(ages) - 1)
        share = np.clip((grid - ages[after - 1]) / (ages[after] - ages[after - 1]), 0, 1)[:, None]
        share = np.where(np.arange(rows.shape[1]) <= len(self._loop.K1), 1.0, share)  # an input is held
        return np.asarray((rows[after - 1] + share * (rows[after] - rows[after - 1]))[:, 1:])
