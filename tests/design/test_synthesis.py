"""Designs judged on the true plant, which the design never sees."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are, solve_sylvester

from coopreg.design import Goal, NotInformative, Trajectory, design_gains, gains_to_dict
from support import reference_file
from support.rigs import DOUBLE_INTEGRATOR, SADDLE, SPRING, Rig, random_rig

TWO_INPUTS = Rig([[-1, 1], [0, -2]], [[0.5, 0], [1, 2]], [[1, 0]])


def rows(log, keep):
    return replace(log, t=log.t[keep], x=log.x[keep], u=log.u[keep], y=log.y[keep], v=log.v[keep])


def radius_at(gains, frequency):
    band = gains.certificate.band
    return np.median(band.radius[np.abs(np.log(band.frequencies / frequency)) < 1])


@pytest.mark.parametrize("S", [[[0, 1], [-1, 0]], np.eye(2)], ids=["sine", "growing"])
@pytest.mark.parametrize("rig", [replace(DOUBLE_INTEGRATOR, E=np.eye(2)), SADDLE], ids=["driven", "saddle"])
def test_the_papers_followers_settle_from_afar_after_two_jittered_seconds(rig, S):
    rig = replace(rig, S=S)
    gains = design_gains(rig.log(200, jitter=0.4, x0=20, v0=5), rig.goal())
    assert rig.steady_error(gains) < 1e-7
    assert rig.regulate(gains, 7, x0=30)[-100:].max() < 1e-4
    assert gains.certificate.warnings == ()
    assert gains.certificate.delay == 0
    assert not gains.u0.any()
    np.testing.assert_allclose(gains.model.A, rig.A, atol=1e-6)
    np.testing.assert_allclose(gains.model.E, rig.E, atol=1e-12)


def test_unseen_noisy_plants_track_a_unit_sinusoid_within_the_reported_bound():
    rng, inside = np.random.default_rng(0), 0
    for seed in range(8):
        rig = random_rig(rng, states=seed % 4 + 1, inputs=seed // 4 % 2 + 1)
        gains = design_gains(rig.log(400, noise=1e-3, seed=seed, x0=0.1), rig.goal(v_size=1.0))
        noise = 1e-3 * rng.standard_normal((1000, len(rig.A) + 1))
        error = rig.regulate(gains, 10, noise=noise.__getitem__, v0=[1, 0])[-200:].max()
        assert error < 0.02
        assert rig.decay(gains) >= gains.certificate.decay > 0.3
        inside += error <= gains.certificate.error_bound
    assert inside == 8


def test_a_design_is_repeatable_and_survives_pickling():
    problem = SPRING.log(noise=1e-2), SPRING.goal()
    again = pickle.loads(pickle.dumps(design_gains))(*pickle.loads(pickle.dumps(problem)))
    assert gains_to_dict(pickle.loads(pickle.dumps(again))) == gains_to_dict(design_gains(*problem))


@pytest.mark.parametrize("scale", [[1e3, 1], [1, 1e-3], [1e-6, 1e6]])
@pytest.mark.parametrize("bound", [None, 1e-3], ids=["statistical", "worst-case"])
def test_units_change_nothing(scale, bound):
    log, scale = SPRING.log(noise=2e-4), np.array(scale)
    plain = design_gains(log, SPRING.goal(noise_bound=bound and bound * np.ones(3)))
    goal = SPRING.goal(noise_bound=bound and bound * np.append(scale, 1))
    scaled = design_gains(replace(log, x=log.x * scale, u=log.u * 50), goal)
    np.testing.assert_allclose(scaled.K1 * scale / 50, plain.K1, rtol=1e-3)
    np.testing.assert_allclose(scaled.K2 / 50, plain.K2, rtol=1e-3)


@pytest.mark.parametrize("speed", [1e-3, 1e3])
def test_a_slow_plant_and_a_fast_one_get_the_same_gain(speed):
    log = SPRING.log(noise=1e-3)
    gains = design_gains(replace(log, t=log.t / speed), SPRING.goal(S=SPRING.S * speed, rate=100 * speed))
    np.testing.assert_allclose(gains.K1, design_gains(log, SPRING.goal()).K1, rtol=1e-2)


def test_offsets_in_the_dynamics_and_the_output_leave_no_error():
    rig = replace(SPRING, c=[3, -40], y0=7.0)
    gains = design_gains(rig.log(offset=100.0, x0=[65, -3]), rig.goal())
    assert rig.steady_error(gains) < 1e-6


def test_an_unknown_E_is_learned():
    rig = replace(SPRING, E=[[0.5, 0], [1, -2]])
    gains = design_gains(rig.log(600, noise=1e-4), rig.goal(E="unknown"))
    np.testing.assert_allclose(gains.model.E, rig.E, atol=2e-3)
    assert rig.steady_error(gains) < 1e-3


def test_an_unknown_E_with_a_constant_leader_is_not_confused_with_an_offset():
    rig = replace(SPRING, S=[[0]], E=[[0], [2]])
    gains = design_gains(rig.log(noise=1e-4), rig.goal(E="unknown"))
    assert "cannot be told from an offset" in gains.certificate.warnings[0]
    assert rig.steady_error(gains) < 1e-3


def test_a_ramp_is_tracked():
    rig = replace(DOUBLE_INTEGRATOR, S=[[0, 1], [0, 0]])
    assert rig.steady_error(design_gains(rig.log(), rig.goal())) < 1e-8


def test_feedthrough_is_found_when_it_is_there_and_only_then():
    rig = replace(SPRING, D=0.2)
    gains = design_gains(rig.log(), rig.goal())
    assert gains.model.D.item() == pytest.approx(0.2)
    assert rig.steady_error(gains) < 1e-8
    assert not design_gains(SPRING.log(noise=1e-2), SPRING.goal()).model.D.any()


@pytest.mark.parametrize("delay", [0.002, 0.01, 0.017, 0.085])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_the_delay_is_estimated_and_allowed_for(delay, noise):
    rig = replace(SPRING, delay=delay)
    gains = design_gains(rig.log(noise=noise, jitter=0.2), rig.goal())
    assert gains.certificate.delay == pytest.approx(delay, abs=0.6 * noise + 1e-6)
    assert rig.steady_error(gains) < 3 * noise + 1e-5
    assert gains.certificate.warnings == ()


def test_a_stated_delay_counts_even_if_the_log_has_none():
    late = replace(SADDLE, delay=0.25)
    assert late.decay(design_gains(SADDLE.log(), SADDLE.goal())) < 0
    gains = design_gains(SADDLE.log(), SADDLE.goal(delay=0.25))
    assert late.decay(gains) >= gains.certificate.decay > 0
    assert late.steady_error(gains) < 1e-7


def test_gains_may_run_at_another_rate_than_the_log():
    assert SADDLE.steady_error(design_gains(SADDLE.log(), SADDLE.goal(rate=8))) < 1e-7


@pytest.mark.parametrize("settle", [0.3, 1, 20])
def test_a_settling_time_is_met(settle):
    gains = design_gains(SADDLE.log(noise=1e-4), SADDLE.goal(settle=settle))
    assert SADDLE.decay(gains) >= gains.certificate.decay >= 4 / settle
    assert max(pole.real for pole in gains.certificate.poles) == pytest.approx(-SADDLE.decay(gains), rel=0.1)


def test_weights_on_exact_data_give_the_continuous_lqr_and_its_feedforward():
    goal = SADDLE.goal(rate=None, state_weights=[4, 9], input_weights=[0.5])
    gains = design_gains(SADDLE.log(), goal)
    X = solve_continuous_are(SADDLE.A, SADDLE.B, np.diag([4, 9]), [[0.5]])
    np.testing.assert_allclose(gains.K1, -2 * SADDLE.B.T @ X, rtol=2e-3)
    Pi = solve_sylvester(SADDLE.A + SADDLE.B @ gains.K1, -SADDLE.S, -SADDLE.B @ gains.K2)
    np.testing.assert_allclose(SADDLE.C @ Pi, -goal.F, atol=1e-8)


def test_missed_ticks_are_data_and_dropped_rows_are_gaps():
    rng = np.random.default_rng(1)
    t = 0.01 * np.cumsum(rng.choice([1, 1, 1, 1, 2, 4], 300))
    u = np.repeat(rng.uniform(-1, 1, (100, 1)), 3, axis=0)
    log = SPRING.run(t, lambda k, *_: u[k])
    gappy = rows(log, (rng.random(300) > 0.05) & (np.abs(np.arange(300) - 150) > 20))
    for each in (log, gappy):
        gains = design_gains(each, SPRING.goal())
        assert SPRING.steady_error(gains) < 1e-6
        assert gains.certificate.warnings == ()


def test_a_lone_wild_sample_is_left_out_with_a_warning():
    log = SPRING.log(noise=1e-4)
    log.x[120, 1] = -9999
    gains = design_gains(log, SPRING.goal())
    assert SPRING.steady_error(gains) < 1e-3
    assert "t = 1.2 s" in gains.certificate.warnings[0]


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("jitter", [0, 1e-3])
def test_an_ending_that_breaks_from_the_rest_does_not_cost_the_design(count, jitter):
    rng = np.random.default_rng(0)
    t, u = np.arange(900) / 100 + jitter * rng.random(900), np.repeat(rng.uniform(-1, 1, (45, 1)), 20, axis=0)
    log = SPRING.run(t, lambda k, *_: u[k])
    y = log.y.copy()
    y[-count:] += y.std()
    gains = design_gains(replace(log, x=[], y=y), replace(SPRING.goal(), feedback="output"))
    poles = [np.sort_complex(np.linalg.eigvals(A)) for A in (gains.model.A, SPRING.A)]
    assert poles[0] == pytest.approx(poles[1], rel=0.02)
    assert f"last {count} sample" in gains.certificate.warnings[0]


def test_logs_that_each_move_one_input_inform_together():
    rig = replace(TWO_INPUTS, C=np.eye(2), D=0.0, y0=0.0)
    steps = np.sign(np.sin(np.arange(150) / 7))
    logs = [rig.run(np.arange(150) / 100, lambda k, *_, a=a: a * steps[k], x0=1) for a in np.eye(2)]
    assert rig.steady_error(design_gains(logs, rig.goal())) < 1e-8


def test_a_long_log_is_all_used():
    log = SPRING.log(40_000, noise=0.05)
    gains = design_gains(log, SPRING.goal())
    np.testing.assert_allclose(gains.model.A, SPRING.A, atol=0.01)
    short = design_gains(rows(log, slice(4000)), SPRING.goal())
    assert radius_at(gains, 5.0) < radius_at(short, 5.0) / 2


def test_a_log_under_feedback_from_noisy_sensors_gives_no_bias():
    gains = design_gains(SADDLE.log(3000, noise=0.01, gain=np.array([[-4, -5]])), SADDLE.goal())
    np.testing.assert_allclose(gains.model.A, SADDLE.A, atol=0.02)
    assert SADDLE.steady_error(gains, gains.certificate.v_size) < gains.certificate.error_bound


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (lambda x, u: 0.3, "u2 never moved"),
        (lambda x, u: 2 * u, "u2 only ever moved together"),
        (lambda x, u: -x[0] - 0.5 * x[1], "pure feedback"),
    ],
)
def test_rank_deficient_data_are_certified_where_one_input_is_enough(second, words):
    steps = np.sign(np.sin(np.arange(300) / 11))
    log = TWO_INPUTS.run(np.arange(300) / 100, lambda k, x, *_: np.array([steps[k], second(x, steps[k])]))
    gains = design_gains(log, TWO_INPUTS.goal())
    assert TWO_INPUTS.decay(gains) >= gains.certificate.decay
    assert TWO_INPUTS.steady_error(gains) < 1e-7
    assert words in gains.certificate.warnings[0]


def test_a_stable_direction_that_barely_moved_is_left_alone():
    rig = Rig([[-1, 0], [0, -1.002]], [[1], [1]], [[1, 0]])
    gains = design_gains(rig.log(1000, noise=3e-3), rig.goal())
    assert rig.decay(gains) > 0.9
    assert rig.steady_error(gains) < min(gains.certificate.error_bound, 0.005)
    assert "barely moved" in gains.certificate.warnings[0]


def test_an_unstable_direction_that_feedback_kept_quiet_is_not_left_alone():
    """x2 - x1 is a mode at +1 that the input reaches faintly, and only the logging gain holds it."""
    rig = Rig([[-2, 0], [-3, 1]], [[1], [1.0003]], [[1, 0]])
    log = rig.log(1000, gain=np.array([[1e5, -1e5]]) / 3)
    noise = 0.02 * log.x.std() * np.random.default_rng(0).standard_normal(log.x.shape)
    with pytest.raises(NotInformative, match="under feedback"):
        design_gains(replace(log, x=log.x + noise), rig.goal())


def test_a_mode_that_dies_within_a_sample_does_no_harm():
    rig = Rig([[0, 1, 0], [0, -1, 5], [0, -1e4, -1e5]], [[0], [0], [1e5]], [[1, 0, 0]])
    gains = design_gains(rig.log(1000, noise=1e-3), rig.goal())
    assert rig.decay(gains) > 1
    assert rig.steady_error(gains) < 2e-3


@pytest.mark.parametrize(("basis", "tolerance"), [("weak", 1e-6), ("chebyshev", 1e-5)])
def test_a_smooth_input_serves_either_basis(basis, tolerance):
    def u(t):
        return np.array([np.sin(3 * t) + np.exp(-t)])

    t = np.linspace(0, 2, 201)
    x = solve_ivp(
        lambda t, x: SADDLE.A @ x + SADDLE.B @ u(t), (0, 2), [1, 0], t_eval=t, rtol=1e-12, atol=1e-12
    ).y.T
    gains = design_gains(Trajectory(t, x, u(t).T, x[:, 1:], hold=False), SADDLE.goal(basis=basis))
    assert SADDLE.steady_error(gains) < tolerance


def test_a_pendulum_with_friction_gives_gains_and_a_warning():
    u, x = 3 * SPRING.log(800).u, np.zeros((801, 2))
    for k in range(800):
        x[k + 1] = x[k]
        for _ in range(10):
            angle, speed = x[k + 1]
            x[k + 1] += 1e-3 * np.array(
                [speed, u[k, 0] - 9.8 * np.sin(angle) - speed - 0.3 * np.tanh(50 * speed)]
            )
    log = Trajectory(np.arange(800) / 100, x[:-1], u, x[:-1, :1])
    gains = design_gains(log, SPRING.goal(internal_model=True))
    assert gains.model.A[1, 0] == pytest.approx(-9.8, rel=0.1)
    assert [warning[:30] for warning in gains.certificate.warnings] == ["the linear model fits poorly: "]


def test_the_real_motor_matches_its_authors_fit():
    t, u, y = np.loadtxt(reference_file("data/logs/dc-motor-prbs.csv"), delimiter=",", skiprows=1).T
    model = design_gains(Trajectory(t, y, u, y), Goal(S=[[0]], F=[[-1]], rate=50)).model
    assert -model.B.item() / model.A.item() == pytest.approx(1748.87, rel=0.05)
    assert -1 / model.A.item() == pytest.approx(0.4914, rel=0.1)
