"""The model's simulation of the third quarter of the log, after a fit that did not see that quarter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from coopreg.design.output_feedback.plant import innovation_form, noise_model
from coopreg.design.output_feedback.predictor import Predictor, Regressors
from coopreg.design.validation.fit import fit_share, simulation_horizon

_HELD_OUT = (0.5, 0.75)  # of each piece. Its ends stay, since the state there is fitted


def held_out_fit(fit: Predictor) -> tuple[tuple[float, ...], float | None]:
    """The fit of each output, and the seconds after which the simulation was started anew, if it had to be."""
    record = fit.data.record
    edges = np.append(np.flatnonzero(record.age == 0), len(record.age))
    place = record.age / np.repeat(np.diff(edges), np.diff(edges))
    unseen = (place >= _HELD_OUT[0]) & (place < _HELD_OUT[1])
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
