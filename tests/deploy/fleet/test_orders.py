"""The operator's side of a live event, and the agent's answer to it."""

import pytest
from msgspec.structs import replace

from coopreg.agents.node.base import Environment
from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.storage import Storage
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.schema import to_plain
from coopreg.deploy.fleet.agent_files import agent_files
from coopreg.deploy.fleet.definition import Sent
from coopreg.deploy.fleet.edition import edition_for, keep_deployed_fleet
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.fleet.orders import dispatch
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.deploy.simulation.virtual_agent import VirtualDesigner
from coopreg.runtime.errors import BadInput
from support.steered import REST, formation, goto, load, planar, waypoints

GOTO = {"goto": {"to": [1, 1], "over": "2s"}}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "does nothing"),
        ({"join": "c"}, "join: cannot be sent"),
        ({"at": 5, **GOTO}, "at: an event that is sent takes effect now"),
        ({"got": {}}, "got: unknown key. Did you mean 'goto'"),
        ({"cut": {"from": "c"}}, "cut: matches no link"),
        ({"hears": {"z": {"a": 1}}, "cut": {}}, "hears.z: 'z' is not one"),
        ({"kill": "c"}, "c joins only at 50 s"),
        ({"goto": {"to": [8.5, 0], "over": 1}}, "output 1 of b to 9.5 .* outside its limits.output"),
        ({"formation": {"offsets": {"a": [2, 0]}, "over": 2}}, r"a and b would be 0 apart at 11\.7 s"),
        ({"formation": {"offsets": {"a": [1, 1]}, "over": 2}}, "a and b .* at 2[01].* formation of 20 s"),
    ],
)
def test_an_event_is_refused_with_the_cause(tmp_path, table, message):
    fleet = planar(REST, spacing=0.5, events=[{"at": 50, "join": "c"}, formation(20, 2, b=[1, 2])])
    fleet["defaults"]["limits"] = {"output": [[-9, 9], [-9, 9]]}
    with pytest.raises(BadInput, match=message):
        dispatch(load(tmp_path, fleet), Sent(), table, 10.0)


def test_a_follower_is_told_only_its_own_part(tmp_path):
    fleet = load(
        tmp_path, planar(waypoints([[0, 0, 0], [5, 7.125, 0]]), events=[formation(9, 1, a=[0, 3.375])])
    )
    for name in "bc":
        assert not {"7.125", "3.375"} & set(
            str(to_plain(agent_files(fleet, "")[name])).replace(",", " ").split()
        )
    peers = {name: PeerEntry("127.0.0.1", 5000 + 2 * k) for k, name in enumerate(fleet.agents)}
    assert list(dispatch(fleet, Sent(), GOTO, 1.0, peers).orders) == ["leader"]
    orders = dispatch(fleet, Sent(), {"hears": {"c": {"a": 1, "b": 1}}}, 1.0, peers).orders
    assert list(orders) == ["leader", "c"] and orders["c"].peers == {"a": peers["a"]}


def test_the_notice_covers_the_links_as_they_are_and_moves_keep_their_order(tmp_path):
    fleet = load(tmp_path, planar(REST))
    assert dispatch(fleet, Sent(), GOTO, 1.0).notice == pytest.approx(0.7)
    events = dispatch(fleet, Sent(), {"degrade": {"delay": "1s"}}, 1.0).sent
    slow = dispatch(fleet, events, GOTO, 2.0)
    assert slow.notice == pytest.approx(3.7)
    events = dispatch(fleet, slow.sent, {"heal": {}}, 2.1).sent
    assert dispatch(fleet, events, GOTO, 2.2).at == slow.at
    assert dispatch(load(tmp_path, planar(REST), {"leader": {"notice": "2s"}}), Sent(), GOTO, 1.0).at == 3


def test_the_operator_is_told_whom_a_move_cannot_reach(tmp_path):
    fleet = load(tmp_path, planar(REST))
    cut = dispatch(fleet, Sent(), {"cut": {"from": "a"}}, 1.0).sent
    assert dispatch(fleet, cut, GOTO, 2.0).warnings == [
        "the move cannot reach b, c until the links are healed."
    ]
    assert not dispatch(fleet, cut, GOTO | {"heal": {}}, 2.0).warnings


def test_a_deployment_voids_live_events_only_if_it_changes_the_schedule(tmp_path):
    fleet, retuned = (load(tmp_path, planar(REST), {"defaults": {"design": {"settle": s}}}) for s in (1, 2))
    moved = load(tmp_path, planar(REST), {"followers": {"b": {"offset": [5, 5]}}})
    assert not keep_deployed_fleet(tmp_path, moved) and not keep_deployed_fleet(tmp_path, fleet)
    EventBook(tmp_path).note(dispatch(fleet, Sent(), GOTO, 1.0).sent)
    assert not keep_deployed_fleet(tmp_path, retuned) and edition_for(tmp_path, moved) == 1
    assert keep_deployed_fleet(tmp_path, moved) and edition_for(tmp_path, moved) == 1
    with EventBook(tmp_path).opened() as (kept, events):
        assert (kept.followers, events) == (moved.followers, Sent())


@pytest.mark.parametrize(("edition", "hears"), [(0, ["leader"]), (1, ["b"])])
def test_an_agent_keeps_what_was_sent_within_one_edition(tmp_path, edition, hears):
    fleet = load(tmp_path, planar(REST))
    file = agent_files(fleet, "id")["c"]

    def boot(file):
        environment = Environment(0, 1, Storage(tmp_path, "c", "id"), lambda chunk: None, lambda: 0.0)
        return FollowerNode(file, environment, VirtualDesigner())

    node = boot(file)
    node.schedule.offer(
        to_plain(dispatch(fleet, Sent(), {"hears": {"c": {"leader": 1}}}, 1.0).orders["c"]), True
    )
    assert list(boot(replace(file, edition=edition)).links) == hears


def test_an_order_too_large_for_a_message_is_refused(tmp_path):
    fleet = load(tmp_path, planar(REST, events=[goto(10 + k, [k, 0], 0.5) for k in range(300)]))
    with pytest.raises(BadInput, match="more than one message holds"):
        dispatch(fleet, Sent(), GOTO, 1.0)


def test_an_agent_refuses_what_it_cannot_do_and_obeys_a_repeated_order_once(tmp_path):
    fleet = load(tmp_path, planar(REST))
    simulation = Simulation(fleet, None, None, NoViewer(), False)

    def offer(name, table, now, commit=True):
        order = to_plain(dispatch(fleet, Sent(), table, now).orders[name])
        return simulation.agents[name].node.schedule.offer(order, commit)

    simulation.step()
    assert offer("leader", GOTO, 0.0, commit=False) is None
    while simulation.t < 0.8:
        simulation.step()
    assert "only a follower that is regulating" in offer("a", {"relearn": "a"}, 0.8)
    assert "came 0.05 s after its time" in offer("leader", GOTO, 0.05)
    assert "unknown key" in simulation.agents["a"].node.schedule.offer({"sent": 1, "fly": True}, True)
    assert "after its time" in offer("leader", GOTO, 0.0), "though it was found good in time"
    assert offer("leader", GOTO, 0.5) is None and offer("leader", GOTO, 0.5) is None
    events = simulation.finish("done").log("leader").events
    assert [event["event"]["at"] for event in events if event["kind"] == "event"] == [1.2]
