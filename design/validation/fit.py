"""How well a model's simulation follows a log, and the range that the log held."""

from collections.abc import Sequence

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.problem import Trajectory

_WORST = -1e6  # a simulation that ran away still gives a number that a file can hold
_GROWTH = 2.0  # time constants of an unstable mode


def fit_share(measured: Array, simulated: Array) -> tuple[float, ...]:
    """1 - |y - simulated| / |y - mean| for each column of (samples, p): 1 is perfect, 0 no better than the mean."""
    spread = np.linalg.norm(measured - measured.mean(axis=0), axis=0)
    share = 1 - np.linalg.norm(measured - simulated, axis=0) / np.maximum(spread, 1e-300)
    return tuple(np.nan_to_num(share, nan=_WORST).clip(_WORST, 1).tolist())


def signal_ranges(logs: Sequence[Trajectory]) -> tuple[Array, Array]:
    """The least and greatest of each input, (m, 2), and of each of [x; y], (n + p, 2)."""

    def ranges(name: str) -> Array:
        low = np.min([getattr(log, name).min(axis=0) for log in logs], axis=0)
        return np.column_stack([low, np.max([getattr(log, name).max(axis=0) for log in logs], axis=0)])

    return ranges("u"), np.vstack([ranges("x"), ranges("y")])


def simulation_horizon(growth: float, samples: float) -> int | None:
    """How many samples a model that grows by `growth` a sample can be simulated for. None is all `samples`."""
    return None if growth * samples <= _GROWTH else max(int(_GROWTH / growth), 5)
