import numpy as np
import pytest

from coopreg.agents.core.state import State
from coopreg.console.report import write_report
from coopreg.deploy.results.tracking import Tracking, closing_window
from coopreg.runtime import read_log
from support import coopreg
from support.fleets import LAG, fleet_table, simulate, write_fleet
from support.pages import Page, record

ONE = {"a": ["leader"]}
T = np.arange(0, 30, 0.01)
NOISE = 1e-3 * np.random.default_rng(0).standard_normal(len(T))


def tracking(error, target):
    target = np.broadcast_to(target, T.shape)
    state = np.full(len(T), State.REGULATING)
    return Tracking(state, (target + error)[:, None], np.asarray(error)[:, None], target[:, None], T > 27)


@pytest.mark.parametrize(
    ("error", "target"),
    [
        (0.1 * np.exp(0.2 * T), np.sin(T)),
        (0.1 * np.exp(0.2 * T) * np.sin(3 * T), 0.0),
        (0.5 * T, np.sin(T)),
        (np.minimum(T**3, 2000.0), np.sin(T)),  # thrown, and parked far away
        (2 * T, 1e6 + np.sin(T)),  # far from the origin
        (np.where(T > 29, np.inf, 0.0), 1.0),
    ],
)
def test_a_runaway_is_known_whatever_its_shape(error, target):
    assert tracking(error + NOISE, target).diverging


@pytest.mark.parametrize(
    ("error", "target"),
    [
        (0 * T, 0.0),
        (500 * np.exp(-0.05 * T), 1.0),  # still on its long way in
        (0.8 * np.sin(T), np.sin(T)),  # poor, but bounded
        (np.where(T > 26, -50 * np.exp(-0.1 * (T - 26)), 0.0), np.where(T > 26, 0.0, -50.0)),  # a late step
        (1e-6 * np.exp(0.3 * T), np.exp(0.3 * T)),  # it grows with the leader
    ],
)
def test_a_slow_approach_a_step_or_noise_is_no_runaway(error, target):
    assert not tracking(error + NOISE, target).diverging


def test_the_closing_window_follows_the_rate_and_the_loop():
    assert closing_window(0.01, 2.0, 20) == 3
    assert closing_window(10.0, 2.0, 5000) == 100
    assert closing_window(1.0, 0.01, 5000) == 100
    assert closing_window(0.01, 0.01, 40) == 10


def test_at_a_tenth_of_a_hertz_the_error_is_measured(tmp_path):
    leader, plant = {"S": [[0]], "v0": [2], "C": [[1]]}, LAG | {"A": [[-0.005]], "B": [[0.005]]}
    table = fleet_table(ONE, 6000, rate=0.1, leader=leader)
    table["defaults"] = {"plant": plant, "tolerance": 1e-3}
    a = simulate(tmp_path, table).summary()["followers"]["a"]
    assert a["window"] >= 100
    assert a["error_max"] < 1e-3 < 1 < a["error_worst"]
    assert a["within_tolerance"]


@pytest.mark.parametrize(
    ("tolerance", "duration", "status", "words"),
    [(0.1, 8, 0, ""), (1e-3, 8, 1, "beyond the tolerance of 0.001"), (9.0, 0.5, 1, "not yet regulating")],
)
def test_the_tolerance_decides_the_status_and_the_colour(tmp_path, tolerance, duration, status, words):
    table = fleet_table(ONE, duration, {"plant": LAG | {"noise": 2e-3}, "tolerance": tolerance})
    run = record(tmp_path, table)
    summary, page = run.summary(), Page(write_report(run))
    assert (summary["exit_status"], page.tone) == (status, ("good", "bad")[status])
    assert words in summary["followers"]["a"]["reason"]
    assert words in page.verdict


def test_a_target_that_passes_zero_does_not_inflate_the_relative_error(tmp_path):
    leader = {"reference": {"kind": "sine", "amplitude": [2], "period": "4s"}}
    table = fleet_table(ONE, 12, {"plant": LAG | {"noise": 2e-3}}, leader=leader)
    a = record(tmp_path, table).summary()["followers"]["a"]
    assert a["error_relative"] == pytest.approx(a["error_max"] / 2)


def test_an_error_is_not_excused_by_the_distance_travelled(tmp_path):
    table = fleet_table(ONE, 12, leader={"S": [[0, 1], [0, 0]], "v0": [50_000, 1], "C": [[1, 0]]})
    table["defaults"] |= {"plant": LAG | {"A": [[0]], "x0": [50_000], "saturation": [[-1, 1]]}}
    run = record(tmp_path, table)
    a = run.summary()["followers"]["a"]
    assert a["error_relative"] < 1e-3 < 0.5 < a["error_max"]
    assert Page(write_report(run)).tone != "good"


def test_simulate_prints_each_change_of_state_at_its_own_time(tmp_path):
    shown = coopreg("simulate", write_fleet(tmp_path, fleet_table(ONE, 3)), "--out", tmp_path / "run").stdout
    changes = [event for event in read_log(tmp_path / "run" / "a.log").events if event["kind"] == "state"]
    assert [event["state"] for event in changes[-4:-1]] == ["exciting", "designing", "regulating"]
    for event in changes[-4:-1]:
        assert f"{event['t']:.2f} s  a: {event['state']}" in shown
