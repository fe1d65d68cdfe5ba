"""The model's simulation of the last quarter of the log, after a fit that did not see that quarter."""

from dataclasses import replace

import numpy as np

from coopreg.design.output_feedback.plant import noise_model
from coopreg.design.output_feedback.predictor import Predictor, Regressors
from coopreg.design.validation.fit import fit_share, simulation_horizon

_HELD_OUT = 0.25


def held_out_fit(fit: Predictor) -> tuple[tuple[float, ...], float | None]:
    """The fit of each output, and the seconds after which the simulation was started anew, if it had to be."""
    record = fit.data.record
    edges = np.append(np.flatnonzero(record.age == 0), len(record.age))
    unseen = record.age >= np.repeat(np.diff(edges), np.diff(edges)) * (1 - _HELD_OUT)
    seen = replace(record, scored=record.scored & ~unseen)
    trained = fit.with_structure(Regressors(seen, fit.data.structure)).refined()
    noise = noise_model(trained)
    growth = np.log(np.abs(np.linalg.eigvals(noise.A)).max() + 1e-300)
    horizon = simulation_horizon(growth, np.diff(edges).max() * _HELD_OUT)
    # From the predictor's state, a simulation differs from the log by what the prediction errors add up to.
    missed = np.zeros_like(record.w)
    for stop in edges[1:]:
        columns = np.flatnonzero(unseen[:stop] & (np.arange(stop) >= stop - record.age[stop - 1] - 1))
        for window in np.array_split(columns, -(-len(columns) // (horizon or len(columns)))):
            missed[:, window] = noise.run(trained.errors[:, window].T).T
    y, missed = (record.scaling.pick @ signals[:, unseen & record.scored] for signals in (record.w, missed))
    return fit_share(y.T, (y - missed).T), horizon and horizon * record.period
