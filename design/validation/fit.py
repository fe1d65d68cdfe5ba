"""How well a model's simulation follows a log, and the range that the log held."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array
from coopreg.design.problem import Trajectory

Mask = NDArray[np.bool_]
POOR_FIT = 0.5
_WORST = -1e6  # a simulation that ran away still gives a number that a file can hold
_GROWTH = 2.0  # time constants of an unstable mode
_STILL = 0.05  # of an input's largest change, or of an output's spread: less is no motion
UNJUDGED = (
    "the fit cannot be judged: the input's steps lie too close together to fit a model to some and try it on "
    "others. Log several steps, spread over the log."
)


def can_judge(changes: Array, y: Array, learned: Mask, tried: Mask) -> bool:
    """Whether a poor fit on the rows `tried` would speak against the model, which is made from the rows `learned`.

    It would not if an input never stepped in those, or if nothing happens in these. `changes` are the inputs'.
    """
    steps = np.abs(changes) > _STILL * np.abs(changes).max(axis=0)
    moves = steps[tried].any() or (tried.any() and (y[tried].std(axis=0) > _STILL * y.std(axis=0)).all())
    return bool(moves and (steps[learned].any(axis=0) == steps.any(axis=0)).all())


def poor_fit_warning(fit: tuple[float, ...], part: str = "a held-out quarter") -> str:
    """For a model that does badly on the part of the log that was held out."""
    share = f"by only {min(fit):.0%}" if min(fit) >= 0 else "worse than its mean does"
    return (
        f"on {part} of the log, a model made from the rest fits y{np.argmin(fit) + 1} {share}. "
        "Heavy noise, drift, friction or saturation would do that. Log for longer, with larger steps."
    )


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
