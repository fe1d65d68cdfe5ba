from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lsim

from coopreg.design import BadData, Goal, NotInformative, Trajectory, design_gains, gains_to_dict
from support.output_loop import SERVO, THREE_LAGS, final_error, outputs_only, regulate
from support.rigs import SPRING, Rig

NOISE = 2e-3


def designed(rig, samples=800, noise=NOISE, goal=None, **logging):
    return design_gains(outputs_only(rig.log(samples, noise, **logging)), rig.goal(**goal or {}))


@pytest.fixture(scope="module")
def log():
    return outputs_only(THREE_LAGS.log(800, NOISE))


@pytest.fixture(scope="module")
def gains(log):
    return design_gains(log, THREE_LAGS.goal())


def test_the_order_and_the_poles_are_found_from_the_output_alone(gains):
    assert (gains.feedback, gains.states) == ("output", 0)
    assert np.sort(np.linalg.eigvals(gains.model.A).real) == pytest.approx([-12, -5, -2], rel=0.1)
    assert gains.certificate.fit[0] > 0.98
    assert not gains.certificate.warnings


def test_the_noisy_loop_keeps_the_bound_and_the_residual_that_it_was_promised(gains):
    errors, residuals = regulate(THREE_LAGS, gains, 15, noise=NOISE)
    assert errors[500:].max() < gains.certificate.error_bound < 0.02
    assert gains.signals.noise == pytest.approx([NOISE], rel=0.1)
    assert gains.signals.residual == pytest.approx(residuals[500:].std(axis=0), rel=0.1)


def test_the_true_response_lies_in_the_band(gains):
    band = gains.certificate.band
    true = 240 / np.prod(1j * band.frequencies[:, None] + [2, 5, 12], axis=1)
    model = (band.magnitude * np.exp(1j * np.radians(band.phase))).ravel()
    assert (np.abs(true - model) < band.radius.ravel()).all()
    assert band.radius.max() < 0.05


def test_the_true_loop_goes_unstable_at_the_gain_margin(gains):
    margins = gains.certificate.margins
    assert margins.disk >= 2.4
    assert margins.delay >= 0.02
    bearable, too_much = (replace(THREE_LAGS, B=THREE_LAGS.B * margins.gain[1] * k) for k in (0.85, 1.15))
    assert final_error(bearable, gains) < 1 < final_error(too_much, gains)


def test_neither_units_nor_the_last_digits_of_the_times_matter(log, gains):
    rounded = replace(log, t=log.t + 1e-10 * np.random.default_rng(0).random(800))
    assert gains_to_dict(design_gains(rounded, THREE_LAGS.goal())) == gains_to_dict(gains)
    scaled = design_gains(replace(log, u=1e4 * log.u, y=1e-3 * log.y), THREE_LAGS.goal(F=[[-1e-3, 0]]))
    assert pytest.approx(1e4 * gains.K2, rel=1e-3) == scaled.K2


@pytest.mark.parametrize(
    "rig",
    [
        replace(SPRING, delay=0.085),
        replace(SPRING, c=[0, 30], y0=300),
        replace(SPRING, E=[[0, 1], [2, 0]]),
        replace(SPRING, D=0.4),
        replace(SERVO, c=[0, 1]),
        Rig([[-3, 0], [1, -1]], [[3], [0]], [[-1, 3]]),
    ],
    ids=["delay", "offsets", "E", "feedthrough", "integrator with a load", "inverse response"],
)
def test_each_term_of_the_plant_is_learnt(rig):
    gains = designed(rig, 600, goal={"v_size": 1, "F": [[-1, 0]]})
    assert final_error(rig, gains) < min(gains.certificate.error_bound, 0.02 * (1 + rig.y0[0] / 20))
    assert gains.certificate.delay == pytest.approx(rig.delay, abs=0.031)


def test_a_stated_delay_is_the_one_that_the_gains_are_made_for(log):
    gains = design_gains(log, THREE_LAGS.goal(delay=0.15))
    assert gains.certificate.delay == 0.15
    assert final_error(replace(THREE_LAGS, delay=0.15), gains) < 0.01


@pytest.mark.parametrize("rate", [23, 250, None])
def test_the_gains_may_run_at_another_rate_than_the_log(log, rate):
    gains = design_gains(log, THREE_LAGS.goal(rate=rate))
    assert gains.rate == (rate or 100)
    assert final_error(THREE_LAGS, gains, 6) < 0.005


def test_a_smooth_input_is_not_taken_for_a_held_one():
    t = 0.05 * np.arange(6001) / 10
    u = np.sin(np.outer(t, np.geomspace(0.3, 25, 14)) + np.arange(14) ** 2).sum(axis=1)
    y = lsim((SPRING.A, SPRING.B, SPRING.C, 0), u, t)[1][::10] + NOISE * np.random.default_rng(0).normal(
        size=601
    )
    gains = design_gains(Trajectory(t[::10], None, u[::10], y, hold=False), SPRING.goal(rate=20))
    assert final_error(SPRING, gains) < 0.002


def test_uneven_logs_with_gaps_are_fitted_together():
    logs = [outputs_only(SPRING.log(400, NOISE, seed, jitter=0.3, x0=seed)) for seed in range(3)]
    kept = np.r_[:150, 152:200, 260:400]
    logs[0] = Trajectory(logs[0].t[kept], None, logs[0].u[kept], logs[0].y[kept])
    assert final_error(SPRING, design_gains(logs, SPRING.goal())) < 0.005


def test_several_inputs_and_outputs_and_a_spare_input():
    A = [[-1, 2, 0], [-2, -1, 1], [0, 0, -4]]
    rig = Rig(A, [[2, 0, 1], [0, 1, 0], [1, 4, 0]], [[1, 0, 0], [0, 0, 1]])
    log = outputs_only(rig.log(600, NOISE))
    assert final_error(rig, design_gains(log, rig.goal())) < 0.005


def test_an_input_that_did_not_move_stays_where_it_was():
    rig = replace(SPRING, B=[[0, 0], [3, 1]], D=0)
    steps = SPRING.log(600).u
    log = outputs_only(rig.run(0.01 * np.arange(600), lambda k, *_: np.append(steps[k], 2.0)))
    gains = design_gains(log, rig.goal())
    assert (gains.u0[1], *gains.K1[1], *gains.K2[1]) == pytest.approx([2] + [0] * (len(gains.K1.T) + 2))
    assert "u2 did not move" in gains.certificate.warnings[0]
    assert final_error(rig, gains) < 0.002


UNSTABLE = Rig([[0, 1], [9, -0.5]], [[0], [6]], [[1, 0]])


def test_an_unstable_plant_is_learnt_under_feedback_from_its_own_noisy_sensor():
    rng, steps, seen = np.random.default_rng(1), SPRING.log(1000).u, [0.0]

    def lead(k, x, v, y):
        seen.append(y[0] + NOISE * rng.standard_normal())
        return steps[k] - 5 * seen[-1] - 60 * (seen[-1] - seen[-2])

    log = UNSTABLE.run(0.01 * np.arange(1000), lead)
    gains = design_gains(Trajectory(log.t, None, log.u, seen[1:]), UNSTABLE.goal())
    assert np.sort(np.linalg.eigvals(gains.model.A)) == pytest.approx([-3.26, 2.76], rel=0.05)
    assert final_error(UNSTABLE, gains) < 0.005


def test_feedback_from_signals_outside_the_log_does_not_hide_an_unstable_pole():
    rig = Rig([[0, 1, 0], [25, 0, 0], [-0.3, 0, -1]], [[0], [5], [1]], [[0, 0, 1]])
    log = rig.log(2500, gain=np.array([[-12, -2.5, 0]]))
    noisy = log.y + 0.01 * log.y.std() * np.random.default_rng(0).standard_normal(log.y.shape)
    gains = design_gains(Trajectory(log.t, None, log.u, noisy), rig.goal())
    assert np.linalg.eigvals(gains.model.A).real.max() == pytest.approx(5, rel=0.2)
    assert final_error(rig, gains, 20) < 0.1


def test_signals_beside_the_output_are_used():
    """The unstable mode does not show in y."""
    rig = Rig([[-2, 0], [0, 1]], [[2], [1]], [[1, 0]])
    log = rig.log(400, NOISE, gain=np.array([[0, -4]]))
    gains = design_gains(replace(log, x=np.hstack([log.x[:, 1:], log.y])), rig.goal(feedback="output"))
    assert gains.states == 2
    assert gains.to_control().input_labels == ["x[0]", "x[1]", "v[0]", "v[1]", "y[0]", "one"]
    assert final_error(rig, gains, measured=(1, 0)) < 0.01


def test_the_internal_model_rejects_a_change_of_gain_and_a_load(log, gains):
    changed = replace(THREE_LAGS, B=1.3 * THREE_LAGS.B, c=[0, 0, 5])
    robust = design_gains(log, THREE_LAGS.goal(internal_model=True))
    assert final_error(changed, robust, 20) < 1e-4 < 0.01 < final_error(changed, gains)
    unwinding = robust.internal_model.Phi - robust.internal_model.L @ robust.internal_model.K3
    assert np.abs(np.linalg.eigvals(unwinding)).max() < 1


def test_a_settling_time_is_kept_or_one_that_can_be_is_named(log):
    gains = design_gains(log, THREE_LAGS.goal(settle=0.5))
    assert max(pole.real for pole in gains.certificate.poles) < -8 == -gains.certificate.decay
    with pytest.raises(NotInformative, match=r"settling time of 0\.02 s cannot .* but 0\.[1-5]\d? s can"):
        design_gains(log, THREE_LAGS.goal(settle=0.02))


def test_a_heavier_input_weight_gives_a_slower_loop(log):
    light, heavy = (design_gains(log, THREE_LAGS.goal(input_weights=[r])) for r in (0.1, 100))
    assert light.certificate.decay > 2 * heavy.certificate.decay


def test_a_drifting_load_does_not_spoil_the_steady_gain(log):
    drift = 0.01 * np.cumsum(np.random.default_rng(2).standard_normal((800, 1)), axis=0)
    gains = design_gains(
        replace(log, y=log.y + drift, v=None), Goal([[0]], [[-1]], rate=100, internal_model=True)
    )
    model = gains.model
    assert (model.D - model.C @ np.linalg.solve(model.A, model.B)).item() == pytest.approx(2, rel=0.3)
    assert final_error(replace(THREE_LAGS, S=[[0]], E=0), gains, 15) < 1e-3


def test_a_long_fast_log_of_a_slow_plant_is_thinned():
    t, rng = 1e-3 * np.arange(100_000), np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 100), 1000)
    spectrum = (
        np.fft.rfft(u, 200_000) * 3 / np.polyval([1, 0.8, 4], 2j * np.pi * np.fft.rfftfreq(200_000, 1e-3))
    )
    y = np.fft.irfft(spectrum)[: len(t)] + NOISE * rng.standard_normal(len(t))
    assert final_error(SPRING, design_gains(Trajectory(t, None, u, y), SPRING.goal(rate=50))) < 0.002


@pytest.mark.parametrize(("columns", "feedback"), [([0, 1], "state"), ([0], "output")])
def test_auto_takes_state_feedback_where_the_whole_state_is_logged(columns, feedback):
    log = SPRING.log(500, NOISE)
    assert design_gains(replace(log, x=log.x[:, columns]), SPRING.goal(feedback="auto")).feedback == feedback


def noise_only(log):
    return replace(log, y=np.random.default_rng(0).standard_normal(log.y.shape))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (noise_only, "no effect of the input"),
        (lambda log: replace(log, y=0 * log.y + 3), "y1 did not move"),
        (lambda log: replace(log, u=0 * log.u + 3), "u1 did not move"),
        (lambda log: Trajectory(log.t[:20], None, log.u[:20], log.y[:20]), "too short"),
        (lambda log: Trajectory(log.t[:1], None, log.u[:1], log.y[:1]), "too short"),
        (lambda log: replace(log, t=log.t + np.arange(800) // 5), "too short.*gaps"),
    ],
)
def test_a_log_that_says_nothing_is_refused_with_the_cause(log, change, words):
    with pytest.raises(NotInformative, match=words):
        design_gains(change(log), THREE_LAGS.goal())


def test_a_zero_at_the_leaders_frequency_is_refused():
    washout = Rig([[-2, 0], [5, -5]], [[2], [0]], [[1, -1]], S=[[0]])
    with pytest.raises(NotInformative, match="transmission zero"):
        designed(washout)


def test_more_outputs_than_inputs_are_refused():
    with pytest.raises(NotInformative, match="2 outputs cannot follow the leader with 1 input"):
        designed(replace(SPRING, C=np.eye(2), D=0, y0=0), 400, goal={"F": [[-1, 0], [1, 0]]})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feedback": "state"}, "needs measured states"),
        ({"feedback": "both"}, "Choose"),
        ({"noise_bound": [1]}, "whole state"),
    ],
)
def test_options_that_need_the_state_are_refused_without_it(log, options, words):
    with pytest.raises(BadData, match=words):
        design_gains(log, THREE_LAGS.goal(**options))


@pytest.mark.parametrize(("seconds", "warned"), [(10, True), (80, False)])
def test_a_zero_that_a_disturbed_log_is_too_short_to_place_is_warned_of(seconds, warned):
    rng, t = np.random.default_rng(0), 0.02 * np.arange(50 * seconds)
    u = np.repeat(rng.uniform(-1, 1, 2 * seconds), 25)
    y = lsim(([8, 4], [1, 6, 8]), u + 0.1 * rng.standard_normal(len(t)), t, interp=False)[1]
    log = Trajectory(t, [], u, y + 1e-3 * rng.standard_normal(len(t)))
    warnings = design_gains(log, Goal([[0]], [[-0.5]], rate=50)).certificate.warnings
    assert any("which side of the axis" in warning for warning in warnings) == warned
