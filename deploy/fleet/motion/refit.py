"""Saved gains for another reference. The feedback and its certificate do not depend on S, so only K2 is new."""

from dataclasses import replace

import numpy as np

from coopreg.agents.core.regulation.model import as_measured
from coopreg.design.arrays import Array
from coopreg.design.gains import Estimator, Gains
from coopreg.runtime.errors import BadInput

_NOTE = "these gains were learned for another reference, and K2 was solved anew from their model."


def refitted(gains: Gains, S: Array, F: Array) -> Gains:
    """The gains with the K2 that tracks this S and F, of a reference. Raises BadInput if there is none."""
    assert gains.rate is not None
    modes, directions = np.linalg.eig(S)
    steps = np.exp(modes / gains.rate)
    if gains.internal_model is not None:
        own = np.linalg.eigvals(gains.internal_model.Phi)
        if any(
            s and np.abs(own - z).min() > 1e-6 * abs(s) / gains.rate
            for s, z in zip(modes, steps, strict=True)
        ):
            raise BadInput("their internal model was made for another period")
    plant = gains.estimator or as_measured(gains, 1 / gains.rate)
    columns = [
        _feedforward(gains, plant, z, -F @ direction)
        for z, direction in zip(steps, directions.T, strict=True)
    ]
    estimator, certificate = gains.estimator, gains.certificate
    return replace(
        gains,
        K2=(np.transpose(columns) @ np.linalg.inv(directions)).real,
        S=S,
        F=F,
        model=replace(gains.model, E=np.zeros((len(gains.model.A), len(S)))),
        estimator=estimator and replace(estimator, E=np.zeros((len(estimator.Phi), len(S)))),
        certificate=replace(
            certificate, error_bound=None, warnings=tuple(dict.fromkeys([*certificate.warnings, _NOTE]))
        ),
    )


def _feedforward(gains: Gains, plant: Estimator, z: complex, y: Array) -> Array:
    """The regulator equations for one mode: u - K1 x of the sampled model while its output is y z^k."""
    Phi, Gamma, C = plant.Phi, plant.Gamma, plant.C[-len(y) :]
    D = np.zeros((len(y), len(gains.K1)))
    system, wanted = np.block([[Phi - z * np.eye(len(Phi)), Gamma], [C, D]]), np.append(np.zeros(len(Phi)), y)
    size = np.linalg.norm(system, axis=1) + 1e-300
    steady = np.linalg.lstsq(system / size[:, None], wanted / size, rcond=1e-10)[0]
    if np.abs(system[len(Phi) :] @ steady - y).max() > 1e-6:
        raise BadInput("the plant that they describe cannot follow this reference")
    return np.asarray(steady[len(Phi) :] - gains.K1 @ steady[: gains.K1.shape[1]])
