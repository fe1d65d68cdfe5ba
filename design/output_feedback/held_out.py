"""The model's simulation of a quarter of the log, after a fit that did not see that quarter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from coopreg.design.output_feedback.plant import innovation_form, noise_model
from coopreg.design.output_feedback.predictor import Predictor, Regressors
from coopreg.design.output_feedback.record import delayed
from coopreg.design.validation.fit import POOR_FIT, Mask, can_judge, fit_share, simulation_horizon

_HELD_OUT = (
    0.5,
    0.25,
)  # where that quarter begins in each piece. The ends stay, since the state there is fitted
_ANSWER = 0.05  # of a piece: a step this shortly before the quarter has its answer in it


def held_out_fit(fit: Predictor) -> tuple[tuple[float, ...] | None, float | None]:
    """The fit of each output, and the seconds after which the simulation was started anew, if it had to be.

    The fit is None if the log has no quarter that can be judged by the rest.
    """
    record = fit.data.record
    edges = np.append(np.flatnonzero(record.age == 0), len(record.age))
    place = record.age / np.repeat(np.diff(edges), np.diff(edges))
    u, w, _ = record.levels
    changes, y = ((u - delayed(u, 1)) * (record.age > 0)).T, (record.scaling.pick @ w).T
    for start in _HELD_OUT:
        unseen = (place >= start) & (place < start + 0.25)
        fair = can_judge(changes, y, ~unseen & ~((place >= start - _ANSWER) & (place < start)), unseen)
        shares, horizon = _simulated(fit, edges, unseen)
        if fair or min(shares) >= POOR_FIT:
            return shares, horizon
    return None, None


def _simulated(
    fit: Predictor, edges: NDArray[np.intp], unseen: Mask
) -> tuple[tuple[float, ...], float | None]:
    record = fit.data.record
    seen = replace(record, scored=record.scored & ~unseen)
    trained = fit.with_structure(Regressors(seen, fit.data.structure)).refined()
    noise = noise_model(trained)
    growth = np.log(np.abs(np.linalg.eigvals(innovation_form(trained).A)).max() + 1e-300)
    horizon = simulation_horizon(growth, np.diff(edges).max() / 4)
    # From the predictor's state, a simulation differs from the log by what the prediction errors add up to.
    missed = np.zeros_like(record.w)
    for start, stop in pairwise(edges):
        columns = start + np.flatnonzero(unseen[start:stop])
        for window in np.array_split(columns, -(-len(columns) // (horizon or len(columns)))):
            missed[:, window] = noise.run(trained.errors[:, window].T).T
    y, missed = (
        record.scaling.pick @ signals[:, unseen & record.scored] for signals in (record.levels[1], missed)
    )
    return fit_share(y.T, (y - missed).T), horizon and horizon * record.period
