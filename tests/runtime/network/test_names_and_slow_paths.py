"""Names that hang or move, and round trips that outlast the patience: between agents, and for the operator."""

import time
from contextlib import ExitStack, closing

import pytest

from coopreg.agents.process.requests import Status, Stop
from coopreg.agents.settings.network_options import Network, PeerEntry
from coopreg.deploy.results.run_folder import OPERATOR_KEY, Manifest, write_manifest
from coopreg.deploy.supervision.control import Control
from coopreg.runtime.network.access import ensure_key
from coopreg.runtime.network.resolver import Address
from coopreg.runtime.network.wire import encode
from support.broker import End, deliver, reserve_pair, round_trip, wait_for
from support.slow_path import NameServer, slow_path

pytestmark = pytest.mark.realtime


class Agents:
    def __init__(self, folder, held, names):
        self.folder, self.held, self.names = folder, held, names
        (folder / "keys").mkdir()
        self.keys = {name: ensure_key(folder / f"keys/{name}.key") for name in ("a", "b", "c")}
        self.keys["operator"] = ensure_key(folder / OPERATOR_KEY)
        self.ports = {name: reserve_pair(held) for name in "abc"}

    def peer(self, name, address="127.0.0.1", round_trip=None):
        port = slow_path(self.held, self.ports[name], round_trip) if round_trip else self.ports[name]
        return PeerEntry(address, port, self.keys[name])

    def start(self, name, transport="zmq", bind="127.0.0.1", **peers):
        network = Network(
            bind=bind,
            port=self.ports[name],
            key_file=f"keys/{name}.key",
            peers=peers,
            admitted=self.keys,
            transport=transport,
        )
        end = self.held.enter_context(closing(End(name, "fleet", network, self.folder)))
        end.transport.listen(peers)
        return end

    def start_answering(self, name):
        self.start(name).answer = lambda request: encode({"request": request})

    def control(self, **peers):
        write_manifest(self.folder, Manifest(kind="run", title="", fleet="fleet", followers=[], peers=peers))
        return self.held.enter_context(Control(self.folder))


@pytest.fixture
def agents(tmp_path, monkeypatch):
    """With a quarter of the real patience, so that a round trip of 0.2 s is as bad as one of 0.8 s."""
    monkeypatch.setattr("coopreg.runtime.network.zmq_transport.silence_before_redial", lambda period: 0.5)
    monkeypatch.setattr("coopreg.deploy.supervision.control._PATIENCE", 0.75)
    monkeypatch.setattr("coopreg.deploy.supervision.control._LOOK_UP_PATIENCE", 1.5)
    monkeypatch.setattr("coopreg.runtime.network.resolver._PAUSE", 0.05)
    with ExitStack() as held:
        yield Agents(tmp_path, held, NameServer(monkeypatch, held))


@pytest.mark.parametrize("transport", ["zmq", "udp"])
def test_a_name_that_hangs_cuts_off_no_other_and_one_that_moves_is_followed(agents, transport):
    agents.names.records["a.test"] = "127.0.0.1"
    a, b = agents.start("a", transport), agents.start("b", transport)
    c = agents.start("c", transport, b=agents.peer("b", "b.test"), a=agents.peer("a", "a.test"))
    c.collect("b"), c.ask("b", b"anyone there?")
    deliver(a, c, b"first")
    round_trip(c, "a", b"first")
    assert agents.names.asked.count("b.test") == 1

    a.close()
    agents.names.records |= {"a.test": "127.0.0.2", "b.test": "127.0.0.1"}
    a = agents.start("a", transport, bind="127.0.0.2")
    deliver(b, c, b"late")
    deliver(a, c, b"moved")
    round_trip(c, "a", b"moved")


def test_a_name_that_fails_keeps_its_last_address_and_is_reported_once(agents):
    agents.names.records["a.test"], notices = "127.0.0.5", []
    with closing(Address("a.test", notices.append)) as address:
        wait_for(lambda: address.tried, "the look-up")
        agents.names.records["a.test"] = None
        wait_for(lambda: address.refresh() or len(agents.names.asked) > 3, "more look-ups")
    assert address.numeric == "127.0.0.5"
    assert len(notices) == 1 and "a.test does not resolve" in notices[0]


def test_stop_reaches_the_living_while_the_name_of_the_dead_hangs(agents):
    agents.names.records["a.test"] = "127.0.0.1"
    agents.start_answering("a"), agents.start_answering("c")
    control = agents.control(b=agents.peer("b", "b.test"), a=agents.peer("a", "a.test"), c=agents.peer("c"))
    assert control.ask("bac", Stop("now")) == {name: {"request": encode(Stop("now"))} for name in "ac"}


def test_a_link_whose_handshake_outlasts_the_patience_comes_up(agents):
    a, b = agents.start("a"), agents.start("b", a=agents.peer("a", round_trip=0.2))
    b.ask("a", b"early")
    deliver(a, b, b"eta")
    round_trip(b, "a", b"time")


def test_a_path_that_was_quick_and_has_become_slow_comes_up_again(agents):
    a, b = agents.start("a"), agents.start("b", a=agents.peer("a"))
    deliver(a, b, b"quick")
    a.close()
    near, agents.ports["a"] = agents.ports["a"], reserve_pair(agents.held)
    slow_path(agents.held, agents.ports["a"], 0.2, near)
    deliver(agents.start("a"), b, b"slow")


def test_the_operator_gets_through_such_a_path_however_it_asks(agents):
    agents.start_answering("a")
    peer = agents.peer("a", round_trip=0.2)
    control = agents.control(once=peer, polled=peer, impatient=peer)
    assert control.ask(["once"], Stop("now")) == {"once": {"request": encode(Stop("now"))}}
    wait_for(lambda: control.post("polled", Status()) or "polled" in control.gather(0.05), "an answer")
    wait_for(lambda: control.ask(["impatient"], Status(), timeout=0.4), "an answer")


def test_an_answer_that_was_owed_is_not_taken_for_that_to_a_new_request(agents):
    agents.start_answering("a")
    control = agents.control(a=agents.peer("a"))
    control.post("a", Status())
    time.sleep(0.1)
    assert control.ask("a", Stop("now")) == {"a": {"request": encode(Stop("now"))}}
