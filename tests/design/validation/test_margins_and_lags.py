import numpy as np
import pytest
from scipy.signal import cont2discrete, dlsim, tf2ss

from coopreg.design.validation.fit import fit_share
from coopreg.design.validation.lags import LagBank
from coopreg.design.validation.margins import classical_margins
from coopreg.design.validation.systems import System


def test_the_margins_of_three_equal_lags_are_the_textbooks():
    A, B, C, D = tf2ss([4], [1, 3, 3, 1])
    margins = classical_margins(A, B, -C, D, None)
    crossover = np.sqrt(4 ** (2 / 3) - 1)
    phase = np.pi - 3 * np.arctan(crossover)
    assert margins.gain == pytest.approx((0, 2), rel=1e-3)
    assert margins.phase == pytest.approx(np.degrees(phase), rel=1e-3)
    assert margins.delay == pytest.approx(phase / crossover, rel=1e-3)
    assert 1 < margins.disk < 2


def test_a_sampled_unstable_loop_goes_unstable_at_both_of_its_gain_margins():
    A, B, C, D, _ = cont2discrete(tf2ss([6], [1, -2]), 0.05)
    margins = classical_margins(A, B, -C, D, 0.05)
    for gain in margins.gain:
        assert abs(np.linalg.eigvals(A - gain * B @ C)[0]) == pytest.approx(1, abs=1e-6)


def test_a_bank_is_orthonormal_and_filters_as_its_matrices_say():
    bank = LagBank([0, 0.5, 0.6 + 0.7j, 0.6 - 0.7j, 0.9])
    impulse = np.eye(1, 600)
    states = bank.filter(impulse)[0]
    np.testing.assert_allclose(states @ states.T, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(bank.system.run(impulse.T), states.T, atol=1e-12)
    spectrum = bank.system.response(np.exp(2j * np.pi * np.arange(301) / 600))[:, :, 0]
    np.testing.assert_allclose(spectrum, np.fft.rfft(states).T, atol=1e-10)


def test_a_system_runs_as_scipys_does():
    rng = np.random.default_rng(0)
    system = System(0.3 * rng.standard_normal((4, 4)), *map(rng.standard_normal, [(4, 2), (3, 4), (3, 2)]))
    u, x0 = rng.standard_normal((50, 2)), rng.standard_normal(4)
    np.testing.assert_allclose(system.run(u, x0), dlsim((*system, 1), u, x0=x0)[1], atol=1e-10)


def test_the_fit_is_one_for_the_log_zero_for_its_mean_and_finite_for_a_runaway():
    y = np.tile(np.sin(np.arange(50))[:, None], 3)
    simulated = np.column_stack([y[:, 0], np.full(50, y.mean()), np.full(50, np.nan)])
    assert fit_share(y, simulated) == pytest.approx((1, 0, -1e6))
