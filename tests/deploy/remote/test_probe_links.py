"""The preflight's measure of loss, and its advice."""

import itertools
import socket
from contextlib import ExitStack
from functools import partial

import pytest

from coopreg.deploy import load_fleet
from coopreg.deploy.remote.run import probe_links
from coopreg.deploy.remote.run.preflight import problems
from coopreg.deploy.remote.run.probe_links import Echoes, round_trips
from support.broker import reserve_pair
from support.fleets import fleet_table, write_fleet

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def link():
    """Measures from one agent's ports to another's."""
    with ExitStack() as held:
        near, far = reserve_pair(held), reserve_pair(held)
        listen = [("127.0.0.1", near), ("127.0.0.1", far)]
        echoes = Echoes({"token": "ab" * 16, "transport": "udp", "listen": listen, "dial": {}})
    return partial(round_trips, "127.0.0.1", far, 0.1, partial(echoes.series, "127.0.0.1", far, near))


def lose_every(monkeypatch, nth, echoes):
    """Of the datagrams on the way back, or else of those on the way there."""
    send, turns = socket.socket.sendto, itertools.count(1)

    def sendto(self, datagram, place):
        if bool(probe_links._DATAGRAM.unpack(datagram)[3]) != echoes or next(turns) % nth:
            send(self, datagram, place)

    monkeypatch.setattr(socket.socket, "sendto", sendto)


@pytest.mark.parametrize(("echoes", "udp"), [(True, True), (False, False)])
def test_loss_in_one_direction_is_not_averaged_away(link, monkeypatch, echoes, udp):
    lose_every(monkeypatch, 5, echoes)
    found = link(udp=udp)
    assert found["failure"] is None and found["loss"] == pytest.approx(0.2, abs=0.01)


def test_a_firewall_against_udp_matters_only_to_a_udp_fleet(link, monkeypatch):
    lose_every(monkeypatch, 1, False)
    monkeypatch.setattr(probe_links, "_COUNTED", 5)
    monkeypatch.setattr(probe_links, "_PING_PATIENCE", 0.5)
    assert "no answer on UDP port" in link(udp=True)["failure"]
    assert link(udp=False)["failure"] is None


@pytest.mark.parametrize(
    ("transport", "loss", "advice"),
    [
        ("zmq", 0.002, None),
        ("zmq", 0.05, 'Set transport = "udp"'),
        ("udp", 0.3, None),
        ("udp", 0.6, "Use a cable"),
    ],
)
def test_it_says_when_to_switch(tmp_path, transport, loss, advice):
    fleet = load_fleet(write_fleet(tmp_path, fleet_table({"f1": ["leader"]}, transport=transport)))
    trips = {"leader": {"failure": None, "max_ms": 0.1, "loss": loss}}
    said = list(
        problems(fleet, {"pi1": {"realistic_rate": 100, "wifi_power_saving": {}, "round_trips": trips}})
    )
    assert [advice in line for line in said] == ([True] if advice else [])
