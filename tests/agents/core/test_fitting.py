"""The rough model between an experiment's stages, against the plant that made the data."""

import random

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

from coopreg.agents.core.learning.fitting import fit_predictor
from coopreg.agents.core.learning.lag_model import forced, response
from coopreg.agents.core.learning.pulses import draw_bursts, shape

WIDTH, DRIFT = 13, 2e-3


def swinging_load(w):
    """An integrator behind a resonance whose period is 200 samples, and 4 samples of delay."""
    above, below, _ = cont2discrete(([1e-3], [1, 0.01, 1e-3, 0]), 1)
    return lfilter(np.r_[np.zeros(4), above[0]], below, w, axis=0)


def experiment(seed):
    w = shape([[(0.0, 60), *draw_bursts(WIDTH, 240, 0.0, random.Random(seed))]], 1)
    return swinging_load(w + DRIFT) + 0.01 * np.random.default_rng(seed).standard_normal(w.shape), w


@pytest.mark.parametrize("seed", range(4))
def test_short_bursts_tell_the_answer_to_a_long_step_and_the_drift(seed):
    z, w = experiment(seed)
    model, step = fit_predictor(z, w, WIDTH, 0, seed), np.ones((200, 1))
    assert model.linear and not model.exact
    assert forced(model, None, step, 200)[0, -1, 0, 0] == pytest.approx(swinging_load(step)[-1, 0], rel=0.2)
    left_alone = swinging_load(np.vstack([w, 0 * step[:100]]) + DRIFT)[-100:, 0]
    forecast = response(model.A[:1], model.C[:1], model.now[None, :, None], 100)[0, :, 0, 0]
    assert np.abs(forecast - left_alone).max() < 0.1 * np.abs(z).max()


def test_a_plant_with_a_dead_band_is_not_taken_for_linear():
    w = experiment(0)[1] * np.linspace(0, 1, len(experiment(0)[1]))[:, None]
    z = lfilter([0, 0.1], [1, -0.95], w - w.clip(-0.4, 0.4), axis=0)
    assert not fit_predictor(
        z + 1e-4 * np.random.default_rng(0).standard_normal(z.shape), w, WIDTH, 0, 0
    ).linear


def test_a_model_has_every_state_that_the_running_hold_reads():
    z, w = experiment(0)
    assert fit_predictor(z, w, None, 0, 0).A.shape[1] < 19 == fit_predictor(z, w, None, 19, 0).A.shape[1]
