"""The figure that engineers know: a model made from two thirds of the log, simulated over the rest."""

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import NotInformative
from coopreg.design.identification.chebyshev_set import identify_chebyshev
from coopreg.design.identification.innovations import (
    Run,
    error_dynamics,
    innovations,
    propagated,
    runs,
    sampled,
)
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.identification.statistical_set import identify, pilot
from coopreg.design.identification.steps import select
from coopreg.design.problem import Goal, Trajectory
from coopreg.design.validation.fit import POOR_FIT, can_judge, fit_share


def held_out_fit(
    logs: list[Trajectory], goal: Goal, plants: PlantSet
) -> tuple[tuple[float, ...] | None, float | None]:
    """The fit of each output, and the seconds simulated at a time if the model is not stable.

    The fit is None if the rest of the log is too little to make a model from, or nothing happens in the last third.
    """
    parts = pilot(logs)
    cuts = [2 * len(part.t) // 3 for part in parts]
    method = identify_chebyshev if goal.basis == "chebyshev" else identify
    try:
        heads = [select(part, slice(cut + 1)) for part, cut in zip(parts, cuts, strict=True)]
        trained = method(heads, goal, plants.frame, plants.period)
    except (NotInformative, np.linalg.LinAlgError):
        return None, None
    unseen = max(len(part.t) - cut for part, cut in zip(parts, cuts, strict=True))
    horizon, F = _horizon(trained, unseen), error_dynamics(trained, 3 * unseen)
    measured, errors = [], []
    for part, cut in zip(parts, cuts, strict=True):
        for run in runs([part], goal, trained):
            if (first := int(np.searchsorted(run.t, part.t[cut]))) < len(run.t):
                measured.append(run.y[first:])
                errors.append(_simulation_error(run, trained, F, first, horizon or unseen))
    if not measured:
        return None, None
    y = np.vstack(measured)
    fit = fit_share(y, y - np.vstack(errors))
    if min(fit) < POOR_FIT and not is_fair(logs):
        return None, None
    return fit, horizon and horizon * plants.period


def is_fair(logs: list[Trajectory]) -> bool:
    """Whether the first two thirds of these logs can be judged by the last."""
    parts = pilot(logs)
    changes = np.vstack([np.diff(part.u, axis=0, prepend=part.u[:1]) for part in parts])
    tried = np.concatenate([np.arange(len(part.t)) >= 2 * len(part.t) // 3 for part in parts])
    return can_judge(changes, np.vstack([part.y for part in parts]), ~tried, tried)


def _horizon(plants: PlantSet, rows: int) -> int | None:
    """The steps in which an error grows by e, but at most a third of `rows`. None if errors die within them."""
    growth = np.linalg.eigvals(plants.dynamics.centre[:, : plants.n]).real.max() * plants.period
    return None if growth * rows < -1 else max(round(1 / max(growth, 3 / rows)), 1)


def _simulation_error(run: Run, plants: PlantSet, F: Array, first: int, horizon: int) -> Array:
    """y less its simulation from step `first`, which starts from the Kalman filter's x every `horizon` steps."""
    n, rows = plants.n, len(run.t) - first
    drive = np.vstack([np.zeros(n), run.r[:-1]])[first:]
    drive[::horizon] = innovations(run, F)[first::horizon]
    windows = np.pad(drive, ((0, -rows % horizon), (0, 0))).reshape(-1, horizon, n).swapaxes(0, 1)
    error = propagated(sampled(plants.dynamics.centre[:, :n], plants.period)[0], windows)
    return np.asarray(
        error.swapaxes(0, 1).reshape(-1, n)[:rows] @ plants.output.centre[:, :n].T + run.r_y[first:]
    )
