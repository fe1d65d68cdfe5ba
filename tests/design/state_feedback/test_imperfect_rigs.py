"""State feedback from logs that hide something: the certificate holds on the true plant, or the cause is named."""

from dataclasses import replace

import numpy as np
import pytest

from coopreg.design import Trajectory, design_gains, gains_to_dict
from coopreg.design.refusals import LeftLinearRange, StateMissing
from support import imperfect_rigs as rigs
from support import reference_file
from support.imperfect_rigs import LAGGING, ROTARY_PENDULUM, first_states, on_first_states, set_point
from support.rigs import SADDLE, SPRING, Rig


def says(gains, words):
    return any(words in warning for warning in gains.certificate.warnings)


def ringing(speed, damping):
    """A lag of a second behind a flexible drive."""
    A = [[-1, 2, 0], [0, 0, speed], [0, -speed, -2 * damping * speed]]
    return Rig(A, [[0], [0], [speed]], [[1, 0, 0]], S=[[0]])


@pytest.fixture(scope="module")
def lagging():
    return design_gains(rigs.lagging_log(0), set_point(40))


def test_gains_bear_two_lags_that_noise_nearly_hides(lagging):
    whole, proof = on_first_states(lagging, LAGGING), lagging.certificate
    assert LAGGING.decay(whole) >= proof.decay > 0.05
    assert LAGGING.steady_error(whole) <= proof.error_bound
    assert says(lagging, 'feedback = "output"')


def test_the_error_band_holds_the_true_response(lagging):
    band = lagging.certificate.band
    true = [LAGGING.C @ np.linalg.solve(1j * w * np.eye(3) - LAGGING.A, LAGGING.B) for w in band.frequencies]
    error = np.abs(true - band.magnitude * np.exp(1j * np.radians(band.phase)))
    assert (error <= band.radius).mean() > 0.95
    assert (band.radius < 0.6 * band.magnitude).any()


def test_the_last_digits_of_the_times_change_nothing(lagging):
    log = rigs.lagging_log(0)
    t = log.t * (1 + 1e-10 * np.random.default_rng(0).standard_normal(len(log.t)))
    assert gains_to_dict(design_gains(replace(log, t=t), set_point(40))) == gains_to_dict(lagging)


def test_a_step_of_exactly_one_and_a_half_periods_is_read_alike_however_it_is_rounded():
    rng = np.random.default_rng(0)
    t, u = 0.005 * np.cumsum(rng.choice([2, 2, 2, 3], 300)), rigs.steps(rng, 300, 4, 30)
    log = SPRING.run(t, lambda k, *_: u[k])
    log = replace(log, x=log.x + 0.02 * log.x.std(axis=0) * rng.standard_t(3, log.x.shape))
    first, second = (design_gains(replace(log, t=t + e * rng.random(300)), SPRING.goal()) for e in (0, 1e-10))
    np.testing.assert_allclose(first.model.A, second.model.A, atol=1e-5)


@pytest.mark.parametrize(("speed", "noise"), [(40, 1e-3), (120, 1e-2)], ids=["plain", "faint"])
def test_gains_bear_a_resonance_that_is_not_logged(speed, noise):
    rig = ringing(speed, 0.015)
    gains = design_gains(first_states(rig.log(800, noise=noise)), set_point(100))
    assert rig.decay(on_first_states(gains, rig)) > 0


@pytest.mark.parametrize("speed", [90, 92])
def test_the_error_band_holds_the_very_peak_of_a_sharp_resonance(speed):
    rig = ringing(speed, 0.005)
    band = design_gains(first_states(rig.log(800, noise=1e-4)), set_point(100)).certificate.band
    peak = abs(rig.C @ np.linalg.solve(1j * speed * np.eye(3) - rig.A, rig.B)).item()
    assert band.radius[band.frequencies > 50].max() > 0.9 * peak


def test_a_fast_resonance_without_its_velocity_is_not_called_noise():
    rig = Rig([[0, 110], [-110, -9]], [[0], [110]], [[1, 0]], S=[[0]])
    u = np.random.default_rng(0).standard_normal((600, 1))
    with pytest.raises(StateMissing, match=r'a state seems to be missing.*feedback = "output"'):
        design_gains(first_states(rig.run(np.arange(600) / 100, lambda k, *_: u[k])), set_point(100))


def test_a_motor_with_a_coarse_encoder_misses_no_state():
    gains = design_gains(rigs.coarse_motor(0), set_point(50, feedback="auto"))
    assert gains.feedback == "state"
    assert not says(gains, "missing")
    assert -gains.model.B.item() / gains.model.A.item() == pytest.approx(120, rel=0.05)
    assert -1 / gains.model.A.item() == pytest.approx(0.2, rel=0.1)


def test_two_tanks_with_both_levels_miss_no_state():
    gains = design_gains(rigs.two_tanks(0), set_point(0.5, internal_model=True))
    assert says(gains, "nonlinearity")
    assert not says(gains, "missing")
    for level in (3, 12):
        first, second = 0.07**2 / (0.12 * np.sqrt(level)), 0.03 / np.sqrt(level)
        tanks = Rig([[-first, 0], [first, -second]], [[0.06], [0]], [[0, 1]], S=[[0]])
        assert tanks.regulate(gains, 4000)[-1] < 1e-3


@pytest.mark.parametrize("friction", [0, 0.07])
def test_a_pendulum_with_differenced_rates_is_found_and_held(friction):
    gains = design_gains(rigs.differenced_pendulum(1, friction), set_point(500))
    fastest = np.linalg.eigvals(ROTARY_PENDULUM.A).real.max()
    assert np.linalg.eigvals(gains.model.A).real.max() == pytest.approx(fastest, rel=0.04)
    assert ROTARY_PENDULUM.decay(gains) > 0.5
    assert says(gains, "Coulomb friction on x3") == bool(friction)
    assert not says(gains, "missing")


@pytest.mark.parametrize("gain", [[0, 0, 0, 0], [0, 0, 8, 1]], ids=["no feedback", "too little"])
def test_a_fallen_pole_is_refused_as_such_and_its_first_rows_are_named(gain):
    log = rigs.cart_pole(0, gain, push=4, rows=600)
    with pytest.raises(LeftLinearRange, match=r"left the linear range: the first \d+ rows"):
        design_gains(log, set_point(100))


def test_a_slow_sensor_is_named_and_the_loop_settles_through_it():
    motor = Rig([[-20]], [[10]], [[1]], S=[[0]], delay=0.04)
    u = rigs.steps(np.random.default_rng(0), 2000, 30, 150)
    log = rigs.refreshed(motor.run(np.arange(2000) / 200, lambda k, *_: u[k]), 10.4)
    gains = design_gains(log, set_point(200))
    assert says(gains, "refreshes only every 0.052 s")
    readings = []

    def law(k, x, v, _):
        readings.append(x if k % 10 == 0 else readings[-1])
        return gains.K1 @ readings[-1] + gains.K2 @ v + gains.u0

    y = motor.run(np.arange(400) / 200, law, v0=1).y
    assert np.abs(y[-50:] - 1).max() < min(0.02, gains.certificate.error_bound)


def test_the_poles_never_end_with_half_a_pair():
    rig = Rig([[-1]], [[1]], [[1]], delay=0.1)
    goal = rig.goal(state_weights=[80], input_weights=[1])
    lower, upper = design_gains(rig.log(), goal).certificate.poles
    assert upper == lower.conjugate()
    assert upper.imag > 0


def test_the_margins_are_those_of_the_true_loop():
    gains = design_gains(SADDLE.log(), SADDLE.goal())
    margins = gains.certificate.margins
    assert margins.disk >= 1.5
    for factor, inwards in zip(margins.gain, (1.02, 0.98), strict=True):
        inside, outside = (replace(gains, K1=gains.K1 * factor * each) for each in (inwards, 1 / inwards))
        assert SADDLE.decay(inside) > 0 > SADDLE.decay(outside)
    early, late = (replace(SADDLE, delay=margins.delay * each) for each in (0.95, 1.05))
    assert early.decay(gains) > 0 > late.decay(gains)
    assert gains.certificate.fit[0] > 0.9999
    assert gains.certificate.fit_horizon is not None


def test_the_fit_is_that_of_the_part_that_was_held_out():
    u = rigs.steps(np.random.default_rng(0), 900, 10, 60)
    weakened = np.where(np.arange(900) < 600, 1.0, 0.5)[:, None] * u
    rig = Rig([[-5]], [[5]], [[1]], S=[[0]])
    log = replace(rig.run(np.arange(900) / 100, lambda k, *_: weakened[k]), u=u)
    gains = design_gains(log, set_point(100))
    assert gains.certificate.fit[0] < 0.1
    assert says(gains, "last third of the log")


def test_the_model_and_the_signals_are_in_the_logs_units():
    rig = replace(SPRING, c=[3, -40], y0=7.0)
    gains = design_gains(rig.log(1000, noise=1e-3, offset=100.0, x0=[65, -3]), rig.goal())
    model, x = gains.model, np.array([65, -3])
    np.testing.assert_allclose(
        model.A @ x + model.B @ [100] + model.c, rig.A @ x + rig.B @ [100] + rig.c, atol=0.01
    )
    np.testing.assert_allclose(model.C @ x + model.y0, 72, atol=0.01)
    np.testing.assert_allclose(gains.signals.noise[:2], 1e-3, rtol=0.15)
    np.testing.assert_allclose(gains.signals.residual, np.sqrt(2) * 1e-3, rtol=0.15)


def test_the_real_floating_ball_is_held_on_its_authors_model():
    y, u = np.loadtxt(reference_file("data/logs/floating-ball.txt"))[599:2000].T
    ball = Rig([[0, 1, 0], [0, -2.04, 1], [0, 0, -4.27]], [[0], [0], [44.54]], [[1, 0, 0]], S=[[0]])
    gains = design_gains(Trajectory(0.025 * np.arange(len(y)), y, u, y), set_point(40))
    assert ball.decay(on_first_states(gains, ball)) > 0.1
