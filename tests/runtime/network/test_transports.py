"""What an agent may rely on, whichever transport it has. All over real sockets."""

import itertools
import secrets
from contextlib import ExitStack, closing

import pytest

from coopreg.agents.process.networking import introduce
from coopreg.agents.settings.network_options import Network, PeerEntry
from coopreg.runtime.network.access import ensure_key
from coopreg.runtime.network.transport import DRAIN_LIMIT
from coopreg.runtime.network.wire import LARGEST_FRAME
from support.broker import End, LocalBroker, deliver, post, reserve_pair, round_trip, wait_for

pytestmark = pytest.mark.realtime
NAMES = ("leader", "arm-1", "fü_2")


@pytest.fixture(scope="module", params=["zmq", "udp", "sealed udp", "mosquitto", "amqtt"])
def medium(request, tmp_path_factory):
    if request.param in ("zmq", "udp"):
        yield {"transport": request.param}
    elif request.param == "sealed udp":
        yield {"transport": "udp", "key_file": "own.key"}
    else:
        with LocalBroker(tmp_path_factory.mktemp("broker"), request.param) as broker:
            yield {"transport": "mqtt", "broker": broker.start().url}


@pytest.fixture
def join(medium, tmp_path):
    with ExitStack() as held:
        own_fleet = secrets.token_hex(8)
        for name in NAMES:
            (tmp_path / name).mkdir()
        keys = {
            name: ensure_key(tmp_path / name / "own.key") if "key_file" in medium else "" for name in NAMES
        }
        peers = {name: PeerEntry("127.0.0.1", reserve_pair(held), keys[name] or None) for name in NAMES}

        def join(name, hears=(), fleet=own_fleet, admits=NAMES):
            port = peers[name].port if fleet == own_fleet else reserve_pair(held)
            network = Network(port=port, peers={}, admitted={one: keys[one] for one in admits}, **medium)
            end = held.enter_context(closing(End(name, fleet, network, tmp_path / name)))
            introduce(end.transport, peers)
            end.transport.listen(hears)
            return end.connected()

        join.peers = peers
        yield join


def test_a_frame_reaches_all_who_hear_its_sender_byte_for_byte(join):
    leader, listeners = join("leader"), [join(name, ["leader"]) for name in NAMES[1:]]
    frames = [bytes(range(256)), b"\xff" * LARGEST_FRAME]
    for listener in listeners:
        for frame in frames:
            deliver(leader, listener, frame)
        assert set(listener.collect("leader")) == set(frames)


def test_a_letter_reaches_only_its_listener_and_admits_nobody_to_eta(join, medium):
    ends = {name: join(name, admits=()) for name in NAMES}
    for name, end in ends.items():
        for other in ends.keys() - {name}:
            end.correspond(other, join.peers[other])
    for sender, listener in itertools.permutations(NAMES, 2):
        post(ends[sender], ends[listener], f"to {listener}".encode())
    for name, end in ends.items():
        assert set(end.letters) == {(other, f"to {name}".encode()) for other in NAMES if other != name}
    if medium["transport"] != "mqtt":  # there the broker's rules decide
        ends["arm-1"].transport.listen(["leader"])
        wait_for(lambda: ends["leader"].allow_list.refused, "the refusal")


def test_letters_go_on_after_a_restart_and_a_stranger_s_are_dropped(join):
    leader, arm, stranger = (join(name) for name in NAMES)
    leader.correspond("arm-1", join.peers["arm-1"])
    stranger.correspond("arm-1", join.peers["arm-1"])
    for life in (b"first", b"second"):
        arm.correspond("leader", join.peers["leader"])
        stranger.transport.send("arm-1", life)
        post(leader, arm, life)
        post(arm, leader, life)
        assert {sender for sender, _ in arm.letters} == {"leader"}
        arm.close()
        arm = join("arm-1")


def test_each_neighbour_has_an_inbox_of_its_own(join):
    listener = join("fü_2", ["leader", "arm-1"])
    for name in ("leader", "arm-1"):
        deliver(join(name), listener, name.encode())
    assert set(listener.collect("leader")) == {b"leader"}
    assert set(listener.collect("arm-1")) == {b"arm-1"}


def test_frames_come_once_and_in_order_and_the_newest_always_comes(join):
    leader, follower = join("leader"), join("arm-1", ["leader"])
    deliver(leader, follower, b"")
    for number in range(300):
        leader.transport.publish(b"%d" % number)
    wait_for(lambda: b"299" in follower.collect("leader"), "the newest frame")
    numbers = [int(frame) for frame in follower.collect("leader") if frame]
    assert numbers == sorted(set(numbers))
    assert follower.transport.drain("leader") == []


def test_a_late_listener_gets_nothing_from_before(join):
    leader, early = join("leader"), join("arm-1", ["leader"])
    deliver(leader, early, b"old")
    leader.transport.publish(b"flushed")
    wait_for(lambda: b"flushed" in early.collect("leader"), "the last old frame")
    late = join("fü_2", ["leader"])
    deliver(leader, late, b"new")
    assert set(late.collect("leader")) == {b"new"}


def test_neighbours_change_while_it_runs(join):
    leader, other, follower = join("leader"), join("arm-1", ["leader"]), join("fü_2", ["leader"])
    deliver(leader, follower, b"first")
    follower.transport.listen(["arm-1"])
    deliver(other, follower, b"second")
    deliver(leader, other, b"unheard")
    leader.transport.publish(b"third")
    wait_for(lambda: b"third" in other.collect("leader"), "the last unheard frame")
    follower.transport.listen(["arm-1", "leader"])
    deliver(leader, follower, b"third")
    assert b"unheard" not in follower.collect("leader")


def test_a_sender_that_starts_late_or_again_is_heard(join):
    follower = join("arm-1", ["leader"])
    for life in (b"first", b"second"):
        follower.ask("leader", b"anyone there?")
        follower.transport.publish(b"to nobody")
        leader = join("leader")
        deliver(leader, follower, life)
        round_trip(follower, "leader", life)
        leader.close()
    assert follower.transport.trouble() is None


def test_a_reply_goes_to_the_asker_alone_and_needs_no_tick(join):
    leader, asker, bystander = join("leader"), join("arm-1", ["leader"]), join("fü_2", ["leader"])
    round_trip(asker, "leader", b"one")
    asker.ask("leader", b"ignore me")
    round_trip(asker, "leader", b"two")
    round_trip(bystander, "leader", b"three")
    assert b"ignore me" in leader.requests
    assert set(asker.replies) == {("leader", b"leader:one"), ("leader", b"leader:two")}
    assert set(bystander.replies) == {("leader", b"leader:three")}


def test_only_the_admitted_are_answered(join):
    leader = join("leader", admits=["arm-1"])
    admitted, stranger = join("arm-1", ["leader"]), join("fü_2", ["leader"])
    for turn in range(3):
        stranger.ask("leader", b"stranger")
        round_trip(admitted, "leader", b"%d" % turn)
    assert b"stranger" not in leader.requests
    assert stranger.replies == []


def test_another_fleet_with_the_same_names_hears_nothing(join):
    leader, ours = join("leader"), join("arm-1", ["leader"])
    theirs = join("arm-1", ["leader"], fleet="+")
    for turn in range(3):
        theirs.ask("leader", b"theirs")
        deliver(leader, ours, b"%d" % turn)
        round_trip(ours, "leader", b"%d" % turn)
    assert theirs.collect("leader") == theirs.replies == []
    assert b"theirs" not in leader.requests


def test_a_flood_cannot_lengthen_a_tick(join):
    leader, follower = join("leader"), join("arm-1", ["leader"])
    deliver(leader, follower, b"start")
    for _ in range(10 * DRAIN_LIMIT):
        leader.transport.publish(b"flood")
    assert len(wait_for(lambda: follower.transport.drain("leader"), "the flood")) <= DRAIN_LIMIT
    deliver(leader, follower, b"end")
