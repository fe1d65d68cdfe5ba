"""The planned approach and the estimator, judged by what the plant truly does."""

import math
from dataclasses import replace

import numpy as np
import pytest

from coopreg.agents.core.lifecycle import Designed
from coopreg.agents.core.state import State
from coopreg.design.gains_document import gains_to_dict
from support.bench_loop import Bench, Plant, as_format_1, learn, motor


def at_rest_on(value):
    return [value, 0.0, 0.0, 0.0, 0.0, 0.0]


def send_along(bench, distance, seconds):
    """A move of least jerk from t = 0.5. Returns it as a function of time."""
    move = distance * np.polynomial.Polynomial([0, 0, 0, 10 / seconds**3, -15 / seconds**4, 6 / seconds**5])
    derivatives = [move.deriv(order) for order in range(6)]

    def steer(bench):
        t = bench.t - 0.5
        bench.offset = (
            [float(d(t)) for d in derivatives] if 0 <= t < seconds else at_rest_on(distance * (t > 0))
        )

    bench.disturb = steer
    return lambda t: move(np.clip(t - 0.5, 0, seconds))


@pytest.mark.parametrize("saved", [lambda gains: gains, as_format_1])
@pytest.mark.parametrize(
    "limits",
    [
        {"input": [[-2, 2]]},
        {"input": [[-50, 50]], "slew": [3]},
        {"input": [[-50, 50]], "state": [[-math.inf, math.inf], [-2.5, 2.5]]},
        {"input": [[-50, 50]], "output": [[-1, 5.05]]},
    ],
)
def test_a_far_target_is_reached_without_touching_a_limit(limits, saved):
    plant, gains = motor()
    assert abs(gains.K1[0, 0]) * 5 > 50, "as a step, these gains would ask for more than any limit here"
    bench = Bench(plant, saved(gains), 0.0, **limits)
    bench.offset = at_rest_on(5.0)
    assert bench.run(8) is None
    _, x, u, _ = bench.trace()
    assert x[-1, 0] == pytest.approx(5, abs=1e-3)
    assert x[:, 0].max() < 5.05
    assert np.abs(u).max() < 0.6 * limits["input"][0][1]
    assert np.abs(np.diff(u, axis=0)).max() < 0.007 * limits.get("slew", [math.inf])[0]
    assert bench.warnings == []


def test_without_limits_the_input_stays_near_the_logs_and_then_is_the_certified_law():
    plant, gains = motor()
    bench = Bench(plant, gains)
    bench.plant.x = np.array([10.0, 0.0])
    assert bench.run(10) is None
    assert np.abs(bench.trace()[2]).max() < 3
    _, x, u, v = bench.rows[-1]
    assert u == pytest.approx(gains.K1 @ x + gains.K2 @ v + gains.u0, abs=1e-6)
    assert np.abs(bench.trace(9)[3]).max() < 1e-6


@pytest.mark.parametrize("limits", [{}, {"input": [[-52, 52]]}])
def test_an_unstable_plant_gets_little_more_than_it_needs(limits):
    plant = Plant([[2]], [[1]], [[1]])
    bench = Bench(plant, learn(plant, hold=np.array([[-4.0]])), **limits)
    bench.plant.x = np.array([20.0])
    assert bench.run(9) is None
    assert 40 < np.abs(bench.trace()[2]).max() < 70  # 40 would merely have held it
    assert np.abs(bench.trace(8)[3]).max() < 1e-3


@pytest.mark.parametrize("internal_model", [False, True])
def test_a_jump_of_the_leader_starts_a_new_approach(internal_model):
    bench = Bench(*motor(internal_model=internal_model), input=[[-3, 3]])
    bench.run(5)
    bench.phase = math.pi
    assert bench.run(5) is None
    assert np.abs(bench.trace()[2]).max() < 2
    assert np.abs(bench.trace(9)[3]).max() < 1e-4


@pytest.mark.parametrize(
    ("A", "B", "C"),
    [
        ([[0, 1], [0, -2]], [[0], [4]], [[1, 0]]),
        ([[0, 1, 0], [0, 0, 1], [0, -0.2, -2.1]], [[0], [0], [4]], [[0.102, 1, 0]]),  # a slow zero by a pole
        (
            [[0, 1, 0, 0], [0, -2, 4, 0], [0, 0, 0, 1], [0, 0, -100, -14]],
            [[0], [0], [0], [100]],
            [[1, 0, 0, 0]],
        ),
    ],
)
def test_a_smooth_move_is_followed_without_lag(A, B, C):
    plant = Plant(A, B, C)
    bench = Bench(plant, learn(plant), 0.0, input=[[-5, 5]])
    path = send_along(bench, 1.0, 2.0)
    assert bench.run(4) is None
    t, _, u, y = bench.trace()
    assert np.abs(y[:, 0] - path(t)).max() < 5e-3
    assert np.abs(u).max() < 1.5


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"input": [[-0.45, 0.45]]}, "u1 = "),
        ({"slew": [0.45]}, "limits.slew allows"),
        ({"output": [[-0.9, 2]]}, "limits.output allows -0.9"),
    ],
)
def test_a_reference_that_the_limits_cannot_follow_is_said_to_be_so(limits, words):
    bench = Bench(*motor(), **limits)
    bench.run(8)
    (warning,) = bench.warnings
    assert "cannot follow" in warning
    assert words in warning


@pytest.mark.parametrize(("internal_model", "limits"), [(False, {"slew": [4]}), (True, {})])
def test_a_move_that_is_too_fast_for_the_limits_ends_in_an_approach(internal_model, limits):
    bench = Bench(*motor(internal_model=internal_model), 0.0, input=[[-1.5, 1.5]], **limits)
    send_along(bench, 6.0, 1.0)
    assert bench.run(8) is None
    y = bench.trace()[3]
    assert (y.max(), y[-1, 0]) == pytest.approx((6, 6), abs=0.05)
    assert "cannot follow" in bench.warnings[0]


def test_an_output_limit_trips():
    assert "broke its output limit [-0.9, 2]" in Bench(*motor(), output=[[-0.9, 2]]).run(8)


def test_the_estimator_starts_on_a_moving_plant_without_a_kick():
    plant, gains = motor(shown=0, noise=1e-4)
    bench = Bench(plant, gains, input=[[-4, 4]])
    bench.plant.x = np.array([-3.0, 2.0])
    assert bench.run(8) is None
    assert np.abs(bench.trace()[2]).max() < 2.8
    assert np.abs(bench.trace(7)[3]).max() < 5e-3


@pytest.mark.parametrize("shown", [0, 2])
def test_late_and_missed_samples_leave_the_error_small(shown):
    bench, random = Bench(*motor(shown=shown, noise=1e-4)), np.random.default_rng(0)
    bench.quarters = lambda: random.choice([4, 3, 5, 2, 7, 9, 24], p=[0.4, 0.2, 0.2, 0.08, 0.07, 0.04, 0.01])
    assert bench.run(12) is None
    _, _, u, e = bench.trace(5)
    assert np.abs(e).max() < 5e-3
    assert np.abs(u).max() < 0.8  # the sinusoid itself takes 0.56


@pytest.mark.parametrize("shown", [0, 2])
def test_the_internal_model_removes_a_load_and_recovers_from_saturation(shown):
    bench = Bench(*motor(shown, True, 1e-4), input=[[-1.5, 1.5]])
    bench.disturb = lambda bench: setattr(
        bench.plant, "load", 2.0 if 4 < bench.t < 4.5 else 0.4 * (bench.t > 4)
    )
    assert bench.run(16) is None
    assert bench.trace()[2].min() == -1.5
    assert np.abs(bench.trace(15)[3]).max() < min(0.01, np.abs(bench.trace(5)[3]).max() / 10)


def test_an_operating_point_is_taken_from_the_plant_when_the_gains_do_not_hold_it():
    plant = Plant([[-1]], [[1]], [[1]])
    plant.load, plant.x = 20.0, np.array([20.0])
    bench = Bench(plant, as_format_1(learn(plant)), 0.0, input=[[0, 10]])
    bench.offset = at_rest_on(24.0)
    assert bench.run(6) is None
    _, x, u, _ = bench.trace()
    assert u.max() < 7.1
    assert x.max() == pytest.approx(24, abs=0.05)


def test_gains_that_were_edited_until_unstable_are_not_run():
    plant, gains = motor()
    bench = Bench(plant, gains)
    bench.controller.obey(Designed(gains_to_dict(replace(gains, K1=-gains.K1))))
    state, reason = [bench.controller.status() for _ in range(100)][-1]
    assert state is State.SAFE and "unstable" in reason
    assert bench.controller.gains is None


@pytest.mark.parametrize("limits", [{}, {"input": [[-10, 10]]}])
@pytest.mark.parametrize("seed", range(3))
def test_a_speed_on_a_spring_comes_to_rest_since_it_cannot_stay(limits, seed):
    plant = Plant([[0, 1], [-9, -2]], [[0], [4]], [[0, 1]], noise=1e-3, seed=seed)
    bench = Bench(plant, learn(plant, frequency=2.0), amplitude=0.5, **limits)
    assert bench.run(7) is None
    bench.stays = True
    assert bench.run(20) is None
    x = bench.trace(7)[1]
    assert np.abs(x[:, 0]).max() < 2 * 4 / 9  # twice as far as the log's input would hold it
    assert abs(x[-1, 1]) < 0.02
    assert ["would take too much input" in warning for warning in bench.warnings] == [True]


def test_a_plant_stays_far_from_its_log_though_its_model_leaks():
    leaky = Plant([[-0.05, 1], [0, -2]], [[0], [4]], [[1, 0]])
    bench = Bench(Plant([[0, 1], [0, -2]], [[0], [4]], [[1, 0]]), learn(leaky, internal_model=True), 0.0)
    send_along(bench, 500, 60)
    assert bench.run(65) is None
    bench.stays = True
    assert bench.run(10) is None
    assert np.abs(bench.trace(65)[1][:, 0] - 500).max() < 0.1
