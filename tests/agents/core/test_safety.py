"""Faults of the plant, in virtual time."""

import numpy as np
import pytest

from support.fleets import during, fleet_table, reasons, rig, simulate, states, worst_error

CHAIN = {"a": ["leader"], "b": ["a"]}


def faulty(tmp_path, limits, **fault):
    table = fleet_table(CHAIN, duration=9)
    table["followers"]["a"] |= {"plant": rig(**fault), "limits": limits}
    return simulate(tmp_path, table)


@pytest.mark.parametrize(
    ("fault", "reason", "within"),
    [
        ("nan", "not finite", 0.011),
        ("raise", "encoder unplugged", 0.011),
        ("silent", "stale", 0.271),
        ("shape", "2 states", 0.011),
    ],
)
def test_a_bad_measurement_gives_the_safe_input_until_it_is_good_again(tmp_path, fault, reason, within):
    run = faulty(tmp_path, {"safe_input": [0.125]}, fault=fault, start=4, end=5)
    a = run.follower("a")
    assert states(a, 3, 3.99) == {"regulating"}
    assert states(a, 4 + within, 5.45) == {"safe"}
    assert set(a.log.ticks["u"][during(a, 4 + within, 5.45), 0]) == {0.125}
    assert reason in reasons(a)
    assert worst_error(a, 8, 9) < 1e-3
    assert worst_error(run.follower("b"), 3.5, 9) < 1e-3, "a must go on relaying"


def test_a_failed_write_is_followed_at_once_by_the_safe_input(tmp_path):
    run = faulty(tmp_path, {}, fault="write", start=4, diary=str(tmp_path / "diary"))
    assert "amplifier fault" in reasons(run.follower("a"))
    given = (tmp_path / "diary").read_text().split()
    assert given[390] != "0.0"
    assert set(given[402:]) == {"0.0", "closed"}


def test_a_broken_state_limit_stays_latched_even_across_a_restart(tmp_path):
    table = fleet_table(CHAIN, events=[{"at": 6, "kill": "a"}], duration=9)
    table["followers"]["a"] |= {
        "plant": rig(fault="spike", start=4, end=4.02),
        "limits": {"state": [[-3, 3]]},
    }
    run = simulate(tmp_path, table)
    assert states(run.follower("a"), 4.02, 9) == {"safe"}
    summary = run.summary()
    assert "x1 = 9 broke its state limit [-3, 3]" in summary["followers"]["a"]["reason"]
    assert (summary["followers"]["a"]["restarts"], summary["exit_status"]) == (1, 1)


def test_input_and_slew_limits_hold_in_every_state_with_a_ramp(tmp_path):
    limits = {"input": [[-1.2, 1.6]], "slew": [4], "safe_action": "ramp"}
    a = faulty(tmp_path, limits, fault="nan", start=4, end=5).follower("a")
    u = a.log.ticks["u"][:-1, 0]
    assert (u.min(), u.max()) == (-1.2, pytest.approx(1.6, abs=0.3))
    assert u.max() <= 1.6
    assert np.abs(np.diff(u)).max() == pytest.approx(0.04)
    assert set(a.log.ticks["u"][during(a, 4.5, 5), 0]) == {0.0}


def test_hold_keeps_the_last_input_but_a_stop_still_applies_the_safe_one(tmp_path):
    a = faulty(tmp_path, {"safe_action": "hold"}, fault="nan", start=4).follower("a")
    (held,) = set(a.log.ticks["u"][during(a, 4.02, 8.99), 0])
    assert held == pytest.approx(np.sin(4) + np.cos(4), abs=0.05)
    assert a.log.ticks["u"][-1, 0] == 0


def test_a_fault_during_the_experiment_starts_it_afresh(tmp_path):
    a = faulty(tmp_path, {}, fault="nan", start=0.5, end=0.6).follower("a")
    assert states(a, 1.2, 2.0) == {"exciting"}
    assert worst_error(a, 8, 9) < 1e-3


def test_an_experiment_ends_before_a_state_limit_breaks(tmp_path):
    plant = {"kind": "linear", "A": [[1.5]], "B": [[1]], "C": [[1]], "x0": [1]}
    defaults = {"plant": plant, "experiment": {"duration": 20}, "limits": {"state": [[-30, 30]]}}
    a = simulate(tmp_path, fleet_table({"a": ["leader"]}, defaults=defaults)).follower("a")
    assert np.abs(a.log.ticks["x"]).max() < 30
    assert worst_error(a, 7, 8) < 1e-3


def test_a_rough_gain_holds_up_an_unstable_plant_while_it_learns(tmp_path):
    plant = {"kind": "linear", "A": [[6]], "B": [[1]], "C": [[1]], "x0": [0.1]}
    defaults = {"plant": plant, "experiment": {"duration": 4, "gain": [[-8]]}}
    a = simulate(tmp_path, fleet_table({"a": ["leader"]}, defaults=defaults)).follower("a")
    assert np.abs(a.log.ticks["x"]).max() < 2
    assert worst_error(a, 7, 8) < 1e-3


def test_an_input_that_overflows_trips_and_never_reaches_the_plant(tmp_path):
    plant = {"kind": "linear", "A": [[-1]], "B": [[1]], "C": [[1]], "x0": [1e200]}
    defaults = {"plant": plant, "experiment": {"gain": [[1e200]]}}
    a = simulate(tmp_path, fleet_table({"a": ["leader"]}, 1, defaults)).follower("a")
    assert not a.log.ticks["u"].any()
    assert "input was not finite" in reasons(a)
