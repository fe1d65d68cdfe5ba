import numpy as np
import pytest

from coopreg.deploy.results.course import approach_end

T = np.arange(0, 60, 0.02)
SWERVE = 0.3 * np.exp(-(((T - 14) / 0.5) ** 2))
APPROACHES = {
    "none": 0 * T,
    "exponential": 5 * np.exp(-T),
    "at the input's limit": np.maximum(5 - 0.5 * T, 0),
    "overshooting": 2 * np.exp(-T) * np.cos(2.5 * T),
    "first the wrong way": (1 + 3 * T) * np.exp(-T),
    "after turning on the spot": np.clip(4 - 0.5 * T, 0, 2),
    "through its target": 0.5 * np.exp(-3 * T) * np.sin(6 * T + 0.02),
}


def path_error(error, seed):
    """With sensor noise, unless the seed is None."""
    noise = 0 if seed is None else 0.003 * np.random.default_rng(seed).standard_normal(len(T))
    error = np.abs(error + noise)
    return error[approach_end(T, error, 3.0) :].max(initial=0)


@pytest.mark.parametrize("seed", [None, 0, 1, 2])
@pytest.mark.parametrize("kind", APPROACHES)
def test_the_approach_does_not_count_and_a_smaller_swerve_after_it_does(kind, seed):
    assert path_error(APPROACHES[kind], seed) < 0.02
    assert path_error(APPROACHES[kind] + SWERVE, seed) == pytest.approx(0.3, abs=0.015)


def test_a_lag_that_is_approached_from_above_and_ends_later_counts():
    assert path_error(np.where(T < 40, 0.3 + 5 * np.exp(-T), 0), None) == pytest.approx(0.3, rel=0.1)


def test_an_error_that_never_falls_counts_from_the_start():
    assert approach_end(T, np.ones(len(T)), 3.0) == 0
