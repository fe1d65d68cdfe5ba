"""`coopreg broker`, and what the real Mosquitto makes of the files that it writes."""

import shutil
from contextlib import ExitStack

import pytest

from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.broker import write_broker_folder
from coopreg.deploy.fleet.file import load_fleet
from coopreg.runtime.errors import BadInput
from support import ROOT, coopreg
from support.broker import (
    LocalBroker,
    deliver,
    make_certificate,
    mqtt_end,
    plain_client,
    post,
    round_trip,
    wait_for,
)
from support.fleets import write_fleet
from support.steered import REST, planar

EXAMPLE = ROOT / "examples" / "mqtt"
HEARS = {"leader": [], "f1": ["leader"], "f2": ["f1"], "f3": ["f1", "f2"]}
OWN_FILE = "secrets/{name}.password"


@pytest.fixture
def fleet_file(tmp_path):
    return shutil.copy(EXAMPLE / "fleet.toml", tmp_path)


@pytest.fixture
def held():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(held, fleet_file, tmp_path):
    def serve(scheme="mqtt", **changes):
        broker = held.enter_context(LocalBroker(tmp_path / "broker", "mosquitto"))
        broker.url = broker.url.replace("mqtt", scheme)
        write_broker_folder(load_fleet(fleet_file, {"broker": broker.url, **changes}), broker.folder)
        broker.configuration = (broker.folder / "mosquitto.conf").read_text()
        if scheme == "mqtts":
            make_certificate(broker.folder, "broker")
        return broker.start()

    return serve


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_writes_the_shipped_files_and_private_passwords(fleet_file, tmp_path):
    result = coopreg("broker", fleet_file, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    for name in ("mosquitto.conf", "access.acl"):
        assert (tmp_path / "out" / name).read_text() == (EXAMPLE / name).read_text()
    files = [tmp_path / OWN_FILE.format(name=name) for name in HEARS]
    assert {path.stat().st_mode & 0o077 for path in [*files, tmp_path / "out" / "passwords"]} == {0}
    passwords = {path.read_text().strip() for path in files}
    told = result.stdout + result.stderr + (tmp_path / "out" / "passwords").read_text()
    assert len(passwords) == len(HEARS)
    assert not any(password in told for password in passwords)


def test_nothing_is_overwritten(fleet_file, tmp_path):
    fleet = load_fleet(fleet_file)
    write_broker_folder(fleet, tmp_path / "out")
    before = contents(tmp_path)
    with pytest.raises(BadInput, match="already exists"):
        write_broker_folder(fleet, tmp_path / "out")
    assert write_broker_folder(fleet, tmp_path / "other") == []
    assert before.items() < contents(tmp_path).items()


@pytest.mark.parametrize(
    ("mqtt", "cause"),
    [
        ({"username": "lab"}, "mqtt.username: is the same for all"),
        ({"username": "lab:{name}"}, "mqtt.username: does not suit"),
        ({"password_file": "shared.password"}, "mqtt.password_file: must give each agent"),
    ],
)
def test_a_fleet_whose_agents_cannot_be_told_apart_is_refused(fleet_file, tmp_path, mqtt, cause):
    before = contents(tmp_path)
    with pytest.raises(BadInput, match=cause):
        write_broker_folder(load_fleet(fleet_file, {"mqtt": mqtt}), tmp_path / "out")
    assert contents(tmp_path) == before


@pytest.mark.realtime
def test_the_rules_let_letters_through_where_the_leader_waits(held, serve, tmp_path):
    through = {"transport": "mqtt", "mqtt": {"password_file": OWN_FILE}}
    write_fleet(tmp_path, planar(REST, names=["f1", "f2", "f3"]) | through)
    url, anywhere = serve(leader={"wait": True}).url, PeerEntry("", 1)
    leader, f3 = (mqtt_end(held, url, name, tmp_path, password_file=OWN_FILE) for name in ("leader", "f3"))
    leader.correspond("f3", anywhere), f3.correspond("leader", anywhere)
    post(f3, leader, b"regulating")
    post(leader, f3, b"heard")


@pytest.mark.realtime
def test_every_link_works_over_tls_in_two_runs_at_once(held, serve, tmp_path):
    login = {"username": "lab-{name}", "password_file": OWN_FILE, "ca_file": "broker/broker.crt"}
    rewiring = [{"at": 1, "hears": {"f2": {"leader": 1}}}]
    url, hears = serve("mqtts", mqtt=login, events=rewiring).url, HEARS | {"f2": ["f1", "leader"]}
    ends = {
        (run, name): mqtt_end(held, url, name, tmp_path, fleet=run, hears=hears[name], admits=hears, **login)
        for run in ("0123abcd", "another")
        for name in hears
    }
    for (run, name), end in ends.items():
        for sender in hears[name]:
            deliver(ends[run, sender], end, run.encode())
            round_trip(end, sender, run.encode())
            assert set(end.collect(sender)) == {run.encode()}


@pytest.mark.realtime
def test_each_agent_speaks_only_as_itself_and_reads_only_its_links(held, serve, tmp_path):
    broker, clients = serve(), {}
    for name in HEARS:
        password = (tmp_path / OWN_FILE.format(name=name)).read_text().strip()
        clients[name] = held.enter_context(plain_client(broker, "#", name, password))
    kinds = ["eta", "status", *(f"{kind}/{to}" for kind in ("ask", "reply") for to in HEARS)]
    for author, client in clients.items():
        sent = [
            client.publish(f"coopreg/run/{name}/{kind}", author, qos=1) for name in HEARS for kind in kinds
        ]
        sent[-1].wait_for_publish(30)
    for name, client in clients.items():
        client.publish(f"coopreg/end/{name}/status", "end")
        wait_for(lambda seen=client.seen: seen and seen[-1].payload == b"end", "the last message")
        expected = {(name, "status")}
        expected |= {(sender, kind) for sender in HEARS[name] for kind in ("eta", f"reply/{name}")}
        expected |= {(listener, f"ask/{name}") for listener in HEARS if name in HEARS[listener]}
        assert {(message.topic, message.payload.decode()) for message in client.seen[:-1]} == {
            (f"coopreg/run/{sender}/{kind}", sender) for sender, kind in expected
        }


@pytest.mark.realtime
def test_an_agent_without_its_own_login_is_told_so(held, serve, tmp_path):
    url = serve().url
    borrowed = {"username": "f1", "password_file": OWN_FILE.format(name="f1")}
    mqtt_end(held, url, "f2", tmp_path).troubled("wants a password")
    mqtt_end(held, url, "f2", tmp_path, password_file=borrowed["password_file"]).troubled("refuses the user")
    mqtt_end(held, url, "f2", tmp_path, **borrowed).troubled("does not let the user 'f1' publish")
