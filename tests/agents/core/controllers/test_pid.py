import numpy as np
import pytest
from scipy.signal import lsim

from coopreg.agents.core.state import State
from coopreg.agents.node.replay import replay_log
from coopreg.runtime import BadInput
from support.fleets import LAG, during, fleet_table, rig, simulate, worst_error

MOTOR = {"kind": "linear", "A": [[0, 1], [0, -2]], "B": [[0], [4]], "C": [[1, 0]]}


def run(tmp_path, gains, start=0.0, steps=(), duration=10, rate=100, **keys):
    """A constant reference, which steps at (time, level)."""
    table = fleet_table(
        {"a": ["leader"]}, duration, {"controller": {"kind": "pid"} | gains} | keys, rate=rate
    )
    table["leader"] = {"S": [[0]], "v0": [start], "C": [[1]]}
    table["defaults"]["observer"] = {"mu": 1e5}
    return simulate(tmp_path, table | {"events": [{"at": at, "v": [level]} for at, level in steps]})


def signal(record, name, start, end):
    return record.log.ticks[name][during(record, start, end), 0]


def test_a_step_gives_the_response_of_the_continuous_loop_without_a_derivative_kick(tmp_path):
    kp, ki, kd, tf = 4, 2, 0.5, 0.02
    gains = {"kp": [kp], "ki": [ki], "kd": [kd], "tf": [tf]}
    done = run(tmp_path, gains, steps=[(1, 1)], duration=5, rate=1000, plant=MOTOR)
    a = done.follower("a")
    numerator = 4 * np.polymul([kp, ki], [tf, 1])
    denominator = np.polyadd(np.polyadd(np.polymul([1, 2, 0, 0], [tf, 1]), numerator), [4 * kd, 0, 0])
    y = signal(a, "y", 1.0005, 5)
    expected = lsim((numerator, denominator), np.ones(len(y)), np.arange(len(y)) / 1000)[1]
    np.testing.assert_allclose(y, expected, atol=0.002)
    assert signal(a, "u", 0, 5).max() < 1.01 * kp
    assert replay_log(done.log("a", messages=True)).difference is None


def test_the_derivative_uses_the_targets_own_rate(tmp_path):
    gains = {"kind": "pid", "kp": [1], "kd": [5]}
    table = fleet_table({"a": ["leader"]}, 30, {"controller": gains, "plant": MOTOR})
    s = 1j
    sensitivity = abs(1 / (1 + (1 + 5 * s / (0.5 * s + 1)) * 4 / (s * (s + 2))))
    assert worst_error(simulate(tmp_path, table).follower("a"), 23, 30) == pytest.approx(
        sensitivity, rel=0.05
    )


def test_the_filter_bounds_the_noise(tmp_path):
    def noise(**tf):
        a = run(tmp_path, {"kp": [1], "kd": [1]} | tf, plant=MOTOR | {"noise": 1e-3}).follower("a")
        return signal(a, "u", 2, 10).std() / 1e-3

    assert 8 < noise() < 11 < 100 < noise(tf=[0])


@pytest.mark.parametrize("limits", [{"input": [[-1.2, 1.2]]}, {"slew": [0.5]}])
def test_a_limit_does_not_wind_the_integral_up(tmp_path, limits):
    a = run(tmp_path, {"kp": [4], "ki": [4]}, steps=[(1, 1)], duration=15, limits=limits).follower("a")
    assert signal(a, "y", 0, 15).max() < 1.05
    assert worst_error(a, 14, 15) < 1e-3


def test_a_long_unreachable_target_is_forgotten_at_once(tmp_path):
    limits = {"input": [[-1, 1]]}
    a = run(tmp_path, {"kp": [4], "ki": [4]}, 5, [(20, 0)], 24, limits=limits).follower("a")
    assert signal(a, "u", 20.025, 20.1).max() < 0


@pytest.mark.parametrize("safe_action", ["jump", "hold"])
def test_a_restart_is_bumpless_and_keeps_the_load(tmp_path, safe_action):
    plant, limits = rig(fault="nan", start=8, end=9), {"safe_action": safe_action}
    a = run(
        tmp_path, {"kp": [8], "ki": [8], "kd": [0.1]}, 1, duration=14, plant=plant, limits=limits
    ).follower("a")
    u = signal(a, "u", 9, 14)
    first = np.flatnonzero(a.log.ticks["state"][during(a, 9, 14)] == State.REGULATING)[0]
    proportional = 8 * abs(signal(a, "e", 9, 14)[first])
    assert u[first] == pytest.approx(u[first - 1], abs=1e-12)
    assert np.abs(np.diff(u)).max() < (proportional / 10 if safe_action == "jump" else 1e-3)
    assert worst_error(a, 13, 14) < 0.01


def test_without_ki_no_bias_is_left_of_the_start(tmp_path):
    a = run(tmp_path, {"kp": [-4]}, 1, plant=LAG | {"B": [[-1]]}, limits={"safe_input": [0.5]}).follower("a")
    np.testing.assert_allclose(signal(a, "u", 1, 9), 4 * signal(a, "e", 1, 9))


@pytest.mark.parametrize(
    ("gains", "plant", "message"),
    [
        ({}, LAG, "controller.kp: is missing"),
        ({"kp": 4}, LAG, "controller.kp: 4 is not a list"),
        ({"kp": [1], "ki": [1, 1]}, LAG, "controller.ki: has 2 entries. Give 1, one per output"),
        ({"kp": [1], "tf": [-1]}, LAG, "controller.tf: has a negative entry"),
        ({"kp": [1]}, LAG | {"B": [[1, 1]]}, "inputs = 2, outputs = 1"),
    ],
)
def test_a_bad_key_is_named(tmp_path, gains, plant, message):
    with pytest.raises(BadInput, match=message):
        run(tmp_path, gains, plant=plant)
