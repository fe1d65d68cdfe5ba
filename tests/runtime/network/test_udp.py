"""What UDP must do beyond the transports' shared contract. A relay between two agents records and meddles."""

import itertools
import random
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import psutil
import pytest

from coopreg.agents.settings.network_options import Network, PeerEntry
from coopreg.runtime import BadInput
from coopreg.runtime.network.access import ensure_key, read_secret
from coopreg.runtime.network.limits import LARGEST_PART
from coopreg.runtime.network.udp import datagram
from coopreg.runtime.network.udp.datagram import FRAME, HEADER, KIND, Refused, Session
from coopreg.runtime.network.udp.seal import seal_between
from support.broker import End, deliver, reserve_pair, round_trip, wait_for

pytestmark = pytest.mark.realtime


class Relay:
    """Like a router with NAT: the sender sees each of the listener's sockets at a port of the relay's."""

    def __init__(self, held, sender_port):
        self.port, self.to_sender, self.to_listener = reserve_pair(held), [], []
        self.passes = lambda sealed: True
        self._held, self._sender, self._outer = held, ("127.0.0.1", sender_port + 1), {}
        self._closed = threading.Event()
        self._inner = self._socket(self.port + 1, self._forward)

    def _socket(self, port, handle):
        own = self._held.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        own.bind(("127.0.0.1", port))
        own.settimeout(0.05)

        def serve():
            while not self._closed.is_set():
                with suppress(OSError):
                    handle(*own.recvfrom(65536))

        threading.Thread(target=serve, daemon=True).start()
        self._held.callback(self._closed.set)
        return own

    def _forward(self, sealed, origin):
        def back(reply, _):
            self.to_listener.append((reply, origin))
            if self.passes(reply):
                self._inner.sendto(reply, origin)

        if origin not in self._outer:
            self._outer[origin] = self._socket(0, back)
        self.to_sender.append((sealed, self._sender))
        if self.passes(sealed):
            self._outer[origin].sendto(sealed, self._sender)


class Pair:
    def __init__(self, folder, held):
        self.folder, self.held = folder, held
        self.keys = {name: ensure_key(folder / name) for name in ("leader", "f1", "operator", "stranger")}
        self.ports = {name: reserve_pair(held) for name in self.keys}
        self.relay = Relay(held, self.ports["leader"])

    def start(self, name, key=None, via=None, bind="127.0.0.1", address="127.0.0.1"):
        network = Network(
            bind=bind,
            port=self.ports[key or name],
            key_file=key or name,
            peers={"leader": PeerEntry(address, via or self.relay.port, self.keys["leader"])},
            admitted={one: self.keys[one] for one in ("f1", "operator")},
            transport="udp",
        )
        end = self.held.enter_context(closing(End(name, "fleet", network, self.folder)))
        end.transport.listen([] if name == "leader" else ["leader"])
        return end

    def replay(self, recorded):
        """From a stranger's socket, which is returned."""
        stranger = self.held.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        stranger.setblocking(False)
        for sealed, place in recorded:
            stranger.sendto(sealed, place)
        return stranger


@pytest.fixture
def pair(tmp_path):
    with ExitStack() as held:
        yield Pair(tmp_path, held)


def unanswered(stranger):
    with pytest.raises(BlockingIOError):
        stranger.recv(65536)
    return True


def test_nothing_travels_in_clear_or_under_one_nonce_twice(pair):
    for life in range(2):
        leader, follower = pair.start("leader"), pair.start("f1")
        deliver(leader, follower, b"a secret estimate")
        deliver(leader, follower, b"a secret plan" * 300)
        round_trip(follower, "leader", b"a secret question %d" % life)
        leader.close(), follower.close()
    seen = [sealed for sealed, _ in pair.relay.to_sender + pair.relay.to_listener]
    assert not any(word in sealed for sealed in seen for word in (b"secret", b"leader", b"fleet"))
    assert len({sealed[:HEADER] for sealed in seen}) == len(seen)
    assert max(map(len, seen)) == 1232


@pytest.mark.parametrize("restarted", [(), ("f1",), ("leader",), ("leader", "f1")], ids=str)
def test_replays_are_dropped_and_unanswered_whoever_has_restarted(pair, restarted):
    ends = {name: pair.start(name) for name in ("leader", "f1")}
    deliver(ends["leader"], ends["f1"], b"old")
    round_trip(ends["f1"], "leader", b"old")
    recorded = pair.relay.to_sender + pair.relay.to_listener
    deliver(ends["leader"], ends["f1"], b"later")
    round_trip(ends["f1"], "leader", b"later")
    for name in restarted:
        ends[name].close()
        ends[name] = pair.start(name)
    leader, follower = ends.values()
    follower.heard.clear(), follower.replies.clear(), leader.requests.clear()
    strangers = []
    for turn in (b"first", b"second"):  # before a new session, and within it
        strangers.append(pair.replay(recorded))
        deliver(leader, follower, turn)
        round_trip(follower, "leader", turn)
    assert b"old" not in follower.collect("leader") + leader.requests
    assert ("leader", b"leader:old") not in follower.replies
    assert all(map(unanswered, strangers))


def test_altered_cut_and_random_datagrams_do_nothing(pair):
    leader, follower = pair.start("leader"), pair.start("f1")
    deliver(leader, follower, b"start")
    pair.relay.passes = lambda sealed: sealed[KIND] != FRAME
    leader.transport.publish(b"withheld")
    sealed, place = wait_for(
        lambda: next((one for one in pair.relay.to_listener if len(one[0]) == 40 + len(b"withheld")), None),
        "it",
    )
    flipped = [sealed[:k] + bytes([sealed[k] ^ 1]) + sealed[k + 1 :] for k in range(len(sealed))]
    junk = [random.Random(size).randbytes(size) for size in (1, 17, 24, 100, 60_000)]
    spoiled = [*flipped, *(sealed[:k] for k in range(len(sealed))), *junk]
    places = [place, ("127.0.0.1", place[1] + 1), ("127.0.0.1", pair.ports["leader"] + 1)]
    stranger = pair.replay(itertools.product(spoiled, places))
    round_trip(follower, "leader", b"still there?")
    assert set(follower.collect("leader")) == {b"start"} and unanswered(stranger)
    pair.replay([(sealed, place)])
    wait_for(lambda: b"withheld" in follower.collect("leader"), "the true frame")


@pytest.mark.parametrize(("name", "key"), [("f1", "stranger"), ("stranger", None), ("operator", None)])
def test_only_a_listeners_own_key_gets_a_reply(pair, name, key):
    leader, _ = pair.start("leader"), pair.start(name, key)
    wait_for(lambda: len(pair.relay.to_sender) >= 2, "two calls")
    deliver(leader, pair.start("f1", via=pair.ports["leader"]), b"eta")
    assert pair.relay.to_listener == []


def test_a_link_comes_up_through_heavy_loss_and_again_after_its_lease_ran_out(pair, monkeypatch):
    monkeypatch.setattr("coopreg.runtime.network.udp.audience._LEASE", 0.7)
    draw = random.Random(1)
    pair.relay.passes = lambda sealed: draw.random() > 0.4
    leader, follower = pair.start("leader"), pair.start("f1")
    deliver(leader, follower, b"before")
    pair.relay.passes = lambda sealed: False

    def no_longer_sent():
        before = len(pair.relay.to_listener)
        leader.transport.publish(b"into the void")
        time.sleep(0.1)
        return len(pair.relay.to_listener) == before

    wait_for(no_longer_sent, "the lease to end")
    pair.relay.passes = lambda sealed: True
    deliver(leader, follower, b"after")


def test_a_listener_whose_clock_is_years_behind_is_welcomed(pair, monkeypatch):
    monkeypatch.setattr("coopreg.runtime.network.udp.subscription.wall_time", lambda: 0.0)
    deliver(pair.start("leader"), pair.start("f1", via=pair.ports["leader"]), b"eta")


def test_agents_of_two_address_families_hear_each_other_and_listen_only_on_loopback(pair):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    leader = pair.start("leader", bind="::1", address="::1")
    follower = pair.start("f1", via=pair.ports["leader"], address="::1")
    deliver(leader, follower, b"eta")
    round_trip(follower, "leader", b"time")
    bound = {one.laddr.ip for one in psutil.Process().net_connections("udp")}
    assert bound == {"127.0.0.1", "::1"}


def test_a_reordered_datagram_is_passed_on_and_only_its_copy_is_refused(pair):
    leader, follower = pair.start("leader"), pair.start("f1")
    deliver(leader, follower, b"start")
    pair.relay.passes = lambda sealed: len(sealed) != 40 + len(b"held back")
    leader.transport.publish(b"held back")
    deliver(leader, follower, b"newer")
    late = [one for one in pair.relay.to_listener if not pair.relay.passes(one[0])]
    before = follower.allow_list.refused
    pair.replay(late)
    wait_for(lambda: b"held back" in follower.collect("leader"), "the late frame")
    assert follower.allow_list.refused == before
    pair.replay(late)
    wait_for(lambda: follower.collect("leader") and follower.allow_list.refused == before + 1, "the refusal")
    assert follower.collect("leader").count(b"held back") == 1


def test_a_taken_port_and_a_bad_key_are_named(pair):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", port := pair.ports["f1"] + 1))
        with pytest.raises(BadInput, match=f"UDP port {port} .* choose another `port`"):
            pair.start("f1")
    pair.keys["leader"] = "~" * 40
    with pytest.raises(BadInput, match="the key of leader is not a CURVE key"):
        pair.start("f1")


@pytest.fixture
def sessions(tmp_path):
    public = {name: ensure_key(tmp_path / name) for name in "ab"}
    seals = (seal_between(read_secret(tmp_path / own), public[other], other) for own, other in ("ab", "ba"))
    return [Session(bytes(range(datagram.SESSION)), seal) for seal in seals]


@pytest.mark.parametrize("size", [0, LARGEST_PART, LARGEST_PART + 1, 3 * LARGEST_PART, 128 * LARGEST_PART])
def test_a_message_is_whole_once_all_its_parts_have_come_in_any_order(sessions, size):
    sender, listener = sessions
    message = random.Random(size).randbytes(size)
    parts = sender.pack(FRAME, message)
    random.Random(0).shuffle(parts)
    assert [listener.take(FRAME, part) for part in parts] == [None] * (len(parts) - 1) + [message]
    with pytest.raises(Refused):
        listener.take(FRAME, parts[0])


def test_parts_of_two_messages_are_never_mixed(sessions):
    sender, listener = sessions
    old, new = (sender.pack(FRAME, letter * 2000) for letter in (b"o", b"n"))
    assert listener.take(FRAME, old[0]) is listener.take(FRAME, new[1]) is None
    with pytest.raises(Refused):
        listener.take(FRAME, old[1])
    assert listener.take(FRAME, new[0]) == b"n" * 2000
