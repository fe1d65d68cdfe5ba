"""What the leader hears of its followers."""

import pytest

from coopreg.agents.core.state import State
from coopreg.deploy import load_fleet
from coopreg.deploy.fleet.agent_files import agent_files
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.live.sending import send_event
from coopreg.deploy.live.virtual_time import VirtualTime
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support.fleets import LAG, write_fleet

REST = {"kind": "waypoints", "points": [[0, 0], [30, 1]]}


def table(leader=None, **settings):
    return {
        "rate": 50,
        "bounds": {"followers": 3, "eps1": 1, "eps2": 1},
        "leader": {"reference": REST} | ({"on_fault": "hold"} if leader is None else leader),
        "defaults": {"plant": LAG, "controller": {"kind": "pid", "kp": [2]}},
        "followers": {"a": {"hears": {"leader": 1}}, "b": {"hears": {"a": 1}}, "c": {"hears": {"b": 1}}},
    } | settings


def heard_at(folder, fleet, t):
    simulation = Simulation(load_fleet(write_fleet(folder, fleet)), None, None, NoViewer(), False)
    while simulation.t < t:
        simulation.step()
    leader = simulation.agents["leader"]
    return {name: (r.news, r.age(leader.now(simulation.t))) for name, r in leader.node.places.newest.items()}


@pytest.mark.parametrize("skew", [{}, {"skew": {"offset": "1h", "ppm": 100}}])
def test_the_leader_hears_each_state_and_whether_a_fault_lasts(tmp_path, skew):
    fleet = table(**skew)
    fleet["followers"]["c"] |= {"plant": LAG | {"x0": [2]}, "limits": {"state": [[-1, 1]]}}
    heard = heard_at(tmp_path, fleet, 3)
    assert all(0 < age < 0.2 for _, age in heard.values())
    assert [(news.state, news.lasting) for news, _ in map(heard.get, "abc")] == [
        (State.REGULATING, False),
        (State.REGULATING, False),
        (State.SAFE, True),
    ]
    assert heard["a"][0].reason == "" and heard["c"][0].reason.startswith("tripped: ")


def test_letters_suffer_the_links_and_their_events(tmp_path):
    events = [{"at": 1, "cut": {"from": "b"}}, {"at": 3, "heal": {}}]
    fleet = table(links={"delay": "300ms"}, events=events)
    during, after = heard_at(tmp_path, fleet, 2.9), heard_at(tmp_path, fleet, 3.6)
    assert during["b"][1] > 1.8 and 0.3 <= during["a"][1] < 0.45 and 0.3 <= after["b"][1] < 0.45


def test_a_cut_that_is_sent_live_reaches_the_letters_of_a_follower_that_no_neighbour_hears(tmp_path):
    fleet = load_fleet(write_fleet(tmp_path, table()))
    simulation = Simulation(fleet, None, None, NoViewer(), False)
    agents, book, leader = (
        VirtualTime(fleet, simulation),
        EventBook(None, fleet),
        simulation.agents["leader"].node,
    )
    ages = []
    for event in ({"heal": {}}, {"cut": {"from": "c"}}, {"heal": {}}):
        send_event(agents, book, event)
        for _ in range(50):
            simulation.step()
        ages.append(leader.places.newest["c"].age(simulation.t))
    assert ages[0] < 0.2 and ages[1] > 0.9 and ages[2] < 0.2


def test_a_fleet_without_the_keys_has_no_channel_and_one_with_them_shows_nobody_the_graph(tmp_path):
    plain, waiting = (
        agent_files(load_fleet(write_fleet(tmp_path, table(leader))), "") for leader in ({}, {"wait": True})
    )
    assert all(file.places is None for file in plain.values())
    assert {name: file.places.peers for name, file in waiting.items()} == {
        "leader": ["a", "b", "c"],
        **{name: ["leader"] for name in "abc"},
    }
