"""Lost links, dead agents and changing graphs, in virtual time."""

import numpy as np
import pytest

from coopreg.deploy.simulation import virtual_agent
from support.fleets import during, fleet_table, reasons, simulate, states, worst_error
from support.schedules import run_schedule

CYCLE = {"a": ["leader"], "b": ["a", "c"], "c": ["b"]}
DIAMOND = {"a": ["leader"], "b": ["leader"], "c": ["a", "b"]}


def counted(record, sender, start, end):
    reports = [e for e in record.log.events if e["kind"] == "links" and start <= e["t"] < end]
    return {report["links"][sender]["counted"] for report in reports}


@pytest.mark.parametrize(
    "route", [{"from": "a", "to": "c"}, {"from": "leader", "to": "a"}], ids=["silent", "cut off"]
)
def test_a_neighbour_without_news_leaves_the_sum_and_rejoins(tmp_path, route):
    events = [{"at": 3, "cut": route}, {"at": 5, "v": [2, 0]}, {"at": 9, "heal": route}]
    c = simulate(tmp_path, fleet_table(DIAMOND, 14, events=events)).follower("c")
    assert [counted(c, "a", *span) for span in ((1, 3), (4.1, 9), (9.1, 14))] == [{True}, {False}, {True}]
    assert states(c, 2, 14) == {"regulating"}
    assert worst_error(c, 7.5, 9) < 1e-3, "the stale neighbour must not bias it"
    assert worst_error(c, 13, 14) < 1e-3


def test_a_live_cycle_cut_off_from_the_leader_coasts_goes_safe_and_resumes(tmp_path):
    events = [{"at": 4, "cut": {"from": "a"}}, {"at": 11, "v": [0, -2]}, {"at": 12, "heal": {}}]
    run = simulate(tmp_path, fleet_table(CYCLE, 16, events=events))
    for record in map(run.follower, "bc"):
        assert worst_error(record, 4, 8.9) < 1e-3
        assert states(record, 9.1, 12) == {"safe"}
        assert not record.log.ticks["u"][during(record, 9.1, 12)].any()
        assert "cut off" in reasons(record)
        assert worst_error(record, 15, 16) < 1e-3


def test_a_restart_inside_a_cut_off_cycle_does_not_pass_for_news(tmp_path):
    events = [{"at": 4, "cut": {"from": "a"}}, {"at": 7, "kill": "c"}]
    run = simulate(tmp_path, fleet_table(CYCLE, 14, events=events))
    assert states(run.follower("b"), 9.1, 14) == {"safe"}
    assert "regulating" not in states(run.follower("c"), 7, 14)


def test_restarts_reuse_the_gains_and_keep_the_phase(tmp_path):
    events = [{"at": 4, "kill": "a"}, {"at": 6, "kill": "leader"}]
    run = simulate(tmp_path, fleet_table(CYCLE, 10, events=events))
    a, leader = run.follower("a"), run.log("leader")
    assert "exciting" not in states(a, 4, 10)
    assert worst_error(a, 8, 10) < 1e-3
    assert worst_error(run.follower("c"), 3.5, 10) < 1e-3
    assert len(leader.headers) == 2
    np.testing.assert_allclose(leader.ticks["v"][:, 0], np.sin(leader.ticks["t"]), atol=1e-9)


def test_restarts_back_off_and_stop_at_the_limit(tmp_path):
    events = [{"at": at, "kill": "c"} for at in (2, 4, 7)]
    run = simulate(tmp_path, fleet_table(CYCLE, 12, events=events, restart={"limit": 2, "backoff": 0.5}))
    ticks = run.follower("c").log.ticks
    assert [ticks["t"][ticks["life"] == life][0] for life in range(3)] == pytest.approx(
        [0, 3, 5.5], abs=0.011
    )
    assert (run.summary()["followers"]["c"]["state"], run.summary()["exit_status"]) == ("dead", 1)


def test_a_restarted_follower_resumes_in_the_switched_graph(tmp_path):
    switch = {"at": 3, "hears": {"b": {"leader": 1}}}
    events = [switch, {"at": 4, "kill": "a"}, {"at": 4.8, "kill": "a"}, {"at": 6, "kill": "b"}]
    run = simulate(tmp_path, fleet_table(CYCLE, 10, events=events, restart={"limit": 1}))
    assert run.summary()["followers"]["a"]["state"] == "dead"
    assert worst_error(run.follower("b"), 9, 10) < 1e-3


def test_a_follower_joins_with_no_redesign_of_the_others(tmp_path):
    run = simulate(tmp_path, fleet_table(CYCLE, 11, events=[{"at": 5, "join": "c"}]))
    assert run.follower("c").t[0] == 5
    assert worst_error(run.follower("c"), 10, 11) < 1e-3
    assert states(run.follower("b"), 2, 11) == {"regulating"}
    assert worst_error(run.follower("b"), 4, 11) < 1e-3


def test_one_link_can_be_degraded(tmp_path):
    table = fleet_table(DIAMOND, 6, events=[{"at": 3, "degrade": {"from": "a", "delay": "200ms"}}])
    table["followers"]["c"]["links"] = {"b": {"delay": "50ms"}}
    reports = [e["links"] for e in simulate(tmp_path, table).follower("c").log.events if e["kind"] == "links"]
    ages = [reports[k][name]["age"] for k in (2, 5) for name in "ab"]
    assert ages == pytest.approx([0.01, 0.05, 0.2, 0.05], abs=0.011)


def test_a_jump_of_the_wall_clock_changes_nothing(tmp_path, monkeypatch):
    table = fleet_table(CYCLE, 8, events=[{"at": 5, "kill": "leader"}], skew={"offset": "2h", "ppm": 100})
    steady = simulate(tmp_path, table).follower("c").log.ticks["u"]
    monkeypatch.setattr(virtual_agent.VirtualAgent, "wall_time", lambda self: 1e9 if self._t < 4 else 1e5)
    np.testing.assert_array_equal(simulate(tmp_path, table).follower("c").log.ticks["u"], steady)


def test_the_system_clock_needs_no_round_trips(tmp_path):
    c = simulate(tmp_path, fleet_table(CYCLE, 6, clock="system", skew={"offset": "2h", "ppm": 100})).follower(
        "c"
    )
    link = next(event for event in reversed(c.log.events) if event["kind"] == "links")["links"]["b"]
    assert (link["dropped"], link["clock_uncertainty"]) == ({}, None)
    assert worst_error(c, 5, 6) < 1e-3


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))]
)
def test_random_fleets_survive_random_faults(tmp_path, seed):
    assert run_schedule(tmp_path, seed) == []
