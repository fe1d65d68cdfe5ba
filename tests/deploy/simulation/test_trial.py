import math

import numpy as np
import pytest
from scipy.optimize import brentq

from coopreg.deploy import load_fleet, simulate_fleet
from coopreg.deploy.simulation.sweep import plan_sweep
from coopreg.deploy.simulation.trial import run_trial
from coopreg.runtime.errors import BadInput
from support.fleets import LAG, fleet_table, rig, write_fleet
from support.floors import floor_table

CYCLE = {"a": ["leader", "b"], "b": ["leader", "a"]}


def trial(folder, table, tolerance=0.05):
    return run_trial(load_fleet(write_fleet(folder, table)), tolerance, None).followers


@pytest.mark.parametrize(("growth", "delay"), [(0, 0.095), (4, 0.095), (4, 0.195)])
def test_the_observers_decay_is_that_of_the_delay_equation(tmp_path, growth, delay):
    """Two that hear the leader and each other: z' = -mu (2 z - z(t - delay)), and the error is exp(growth t) z."""
    leader = {"S": [[growth]], "v0": [1], "C": [[1]]}
    table = fleet_table(CYCLE, 0.5, {"observer": {"mu": 20}}, leader=leader, links={"delay": delay})
    rate = brentq(lambda rate: 20 * (2 - math.exp(rate * delay)) - rate, 0, 20)
    outcome = trial(tmp_path, table)["a"]
    assert outcome.observer_decay + growth == pytest.approx(rate, rel=0.02)
    assert outcome.recovers == (rate > growth)


def test_an_observer_that_hears_nothing_does_not_recover(tmp_path):
    never = trial(tmp_path, fleet_table({"a": ["leader"]}, 0.5, links={"loss": 1}))["a"]
    assert (never.state, never.observer_decay, never.recovers) == ("waiting", None, False)
    table = fleet_table({"a": ["leader"]}, 0.5, events=[{"at": 0.2, "cut": {"to": "a"}}])
    table["leader"] = {"S": [[0]], "v0": [1], "C": [[1]]}
    table["defaults"]["observer"] = {"mu": 1, "timeout": 0.1}
    assert not trial(tmp_path, table)["a"].recovers


@pytest.mark.parametrize("mu", [1e3, 1e12])
def test_a_huge_mu_underflows_and_still_counts_as_fast(tmp_path, mu):
    outcome = trial(tmp_path, fleet_table({"a": ["leader"]}, 0.5, {"observer": {"mu": mu}}))["a"]
    assert 900 < outcome.observer_decay < math.inf


def test_the_figures_are_those_of_a_plain_simulation(tmp_path):
    table = fleet_table({"a": ["leader"]}, 4, {"plant": LAG | {"x0": [5]}}, links={"loss": 0.2})
    outcome = trial(tmp_path, table, 0.01)["a"]
    record = simulate_fleet(load_fleet(tmp_path / "fleet.toml"), keep=False).follower("a")
    assert outcome.error_max == record.summary()["error_max"]
    last_outside = record.t[np.abs(record.log.ticks["y"][:, 0] - np.sin(record.t)) > 0.01][-1]
    assert outcome.settling_time == pytest.approx(last_outside + 0.01)


def test_an_error_that_only_passes_through_the_band_has_not_settled(tmp_path):
    table = fleet_table({"a": ["leader"]}, 4, {"plant": LAG | {"noise": 0.005}})
    assert trial(tmp_path, table, 0.005)["a"].settling_time is None


def test_the_grid_reaches_every_follower_and_the_certificate_follows_the_rate(tmp_path):
    table = fleet_table(CYCLE, leader={"S": [[1]], "v0": [1], "C": [[1]]}, links={"jitter": 0.001})
    table["followers"]["b"]["plant"] = {"noise": 0.5}
    cells = plan_sweep(
        write_fleet(tmp_path, table), {}, {"loss": [0, 0.1], "rate": [50, 200], "noise": [0.01]}
    )
    settings = [cell.fleet.settings for cell in cells]
    assert [(s.links.loss, s.rate, s.links.jitter) for s in settings] == [
        (loss, rate, 0.001) for rate in (50, 200) for loss in (0, 0.1)
    ]
    assert {entry.plant.noise for cell in cells for entry in cell.fleet.followers.values()} == {0.01}
    assert cells[0].certified_delay < cells[2].certified_delay


def test_noise_needs_a_linear_plant(tmp_path):
    with pytest.raises(BadInput, match="--noise"):
        plan_sweep(write_fleet(tmp_path, fleet_table(CYCLE, defaults={"plant": rig()})), {}, {"noise": [0.1]})


def test_a_reference_that_sets_out_from_zero_is_settled_on_before_it_moves(tmp_path):
    table = fleet_table({"a": ["leader"]}, 9, events=[{"at": 5, "goto": {"to": [1], "over": 2}}])
    table["leader"] = {"reference": {"kind": "constant", "value": [0]}}
    outcome = trial(tmp_path, table)["a"]
    assert outcome.settling_time < 5 and outcome.recovers


def whole_trial(folder, table):
    return run_trial(load_fleet(write_fleet(folder, table)), 0.05, None)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"tolerance": 0.1}, ""),
        ({"tolerance": 1e-5}, "beyond tolerance: a, b"),
        ({"radius": 0.6}, "two touched"),
    ],
)
def test_a_point_has_the_verdict_of_a_plain_simulation(tmp_path, keys, problem):
    table = floor_table({"a": [1, 0], "b": [2, 0]}, 6, keys)
    table["defaults"]["plant"] = table["defaults"]["plant"] | {"noise": 1e-3}
    found = whole_trial(tmp_path, table)
    assert (found.problem, found.needs) == (problem, None)
    assert (
        found.verdict == simulate_fleet(load_fleet(tmp_path / "fleet.toml"), keep=False).summary()["verdict"]
    )


def test_a_run_that_is_too_short_is_told_from_a_failure(tmp_path):
    short = whole_trial(tmp_path, floor_table({"a": [1, 0]}, 2, links={"delay": 3}))
    assert short.problem.startswith("too short")
    assert not whole_trial(tmp_path, floor_table({"a": [1, 0]}, short.needs, links={"delay": 3})).problem
    deaf = whole_trial(tmp_path, floor_table({"a": [1, 0]}, 2, links={"loss": 1}))
    assert deaf.needs is None and deaf.problem.startswith("still waiting: a")
