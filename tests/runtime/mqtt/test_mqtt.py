"""What is particular to MQTT: the broker comes and goes, and has to be logged in to."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import psutil
import pytest

from coopreg.runtime.mqtt.transport import INBOX_SIZE
from coopreg.runtime.network.transport import CONNECTING
from coopreg.runtime.network.wire import LARGEST_FRAME
from support import system_tool
from support.broker import (
    LocalBroker,
    deliver,
    make_certificate,
    mqtt_end,
    plain_client,
    round_trip,
    wait_for,
)

pytestmark = pytest.mark.realtime

LONE_AGENT = """
import sys
from coopreg.runtime.mqtt.address import parse_broker
from coopreg.runtime.mqtt.login import Login
from coopreg.runtime.mqtt.transport import MqttTransport

transport = MqttTransport(Login(parse_broker(sys.argv[1]), "f1"), "fleet", "f1", (), None)
sys.stdin.read()
transport.close()
"""


@pytest.fixture
def held():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def broker(held, tmp_path):
    return held.enter_context(LocalBroker(tmp_path / "broker"))


@pytest.fixture
def mosquitto(held, tmp_path):
    return held.enter_context(LocalBroker(tmp_path / "broker", "mosquitto"))


@pytest.fixture
def pair(held, broker, tmp_path):
    leader = mqtt_end(held, broker.start().url, "leader", tmp_path, admits=["f1"])
    follower = mqtt_end(held, broker.url, "f1", tmp_path, hears=["leader"])
    deliver(leader, follower, b"0")
    return leader, follower.connected()


def sockets_to(port):
    return [c for c in psutil.Process().net_connections("tcp") if c.raddr and c.raddr.port == port]


def lone_agent(held, url, prelude=""):
    command = [sys.executable, "-c", prelude + LONE_AGENT, url]
    agent = held.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
    held.callback(agent.kill)
    return agent


def test_it_waits_for_a_broker_and_outlives_its_restart(held, broker, tmp_path, capfd):
    leader = mqtt_end(held, broker.url, "leader", tmp_path, admits=["f1"])
    follower = mqtt_end(held, broker.url, "f1", tmp_path, hears=["leader"])
    for life in (b"first", b"second"):
        assert broker.url in leader.troubled("refuses the connection")
        leader.transport.publish(b"while it was away")
        broker.start()
        deliver(leader, follower, life)
        round_trip(follower, "leader", life)
        assert leader.transport.trouble() is follower.transport.trouble() is None
        assert len(sockets_to(broker.port)) == 2
        broker.kill()
    assert set(follower.collect("leader")) == {b"first", b"second"}
    assert capfd.readouterr().err == ""


def test_a_quick_start_reports_only_that_it_is_connecting(held, broker, tmp_path):
    broker.start().freeze()
    transport = mqtt_end(held, broker.url, "f1", tmp_path).transport
    seen = {transport.trouble()}
    broker.thaw()
    wait_for(lambda: seen.add(transport.trouble()) or None in seen, "the connection")
    assert seen == {CONNECTING, None}


def test_a_slow_broker_gets_the_newest_frame_and_no_backlog(broker, pair):
    leader, follower = pair
    broker.freeze()
    leader.troubled("is slow")
    for number in range(1, 201):
        leader.transport.publish(b"%d" % number)
        time.sleep(0.001)  # time enough to send each, if it were going to
    broker.thaw()
    wait_for(lambda: b"200" in follower.collect("leader"), "the newest frame")
    assert set(follower.collect("leader")) == {b"0", b"200"}
    assert leader.transport.trouble() is None


def test_a_broker_that_vanishes_without_closing_is_found_out(broker, pair):
    leader, follower = pair
    before = {connection.laddr for connection in sockets_to(broker.port)}
    broker.freeze()
    for end in pair:
        end.troubled("has stopped answering")
    broker.thaw()
    deliver(leader, follower, b"again")
    assert len(before) == 2
    assert before.isdisjoint(connection.laddr for connection in sockets_to(broker.port))


def test_eta_goes_at_qos_0_without_nagle_and_is_not_retained(broker, pair):
    leader, follower = pair
    for connection in sockets_to(broker.port):
        with socket.fromfd(connection.fd, socket.AF_INET, socket.SOCK_STREAM) as own:
            assert own.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    with plain_client(broker, "coopreg/fleet/leader/eta") as watcher:
        deliver(leader, follower, b"watched")
        wait_for(lambda: watcher.seen, "a frame")
    assert not any(message.retain for message in watcher.seen)
    if broker.kind == "mosquitto":  # amqtt forwards at the subscriber's QoS
        assert {message.qos for message in watcher.seen} == {0}


def test_a_retained_frame_is_ignored(held, mosquitto, tmp_path):
    with plain_client(mosquitto.start(), "unused") as client:
        client.publish("coopreg/fleet/leader/eta", b"stale", qos=1, retain=True).wait_for_publish(30)
    follower = mqtt_end(held, mosquitto.url, "f1", tmp_path, hears=["leader"]).connected()
    deliver(mqtt_end(held, mosquitto.url, "leader", tmp_path), follower, b"fresh")
    assert set(follower.collect("leader")) == {b"fresh"}


def test_an_inbox_keeps_the_newest_frames_and_no_huge_one(held, mosquitto, tmp_path):
    follower = mqtt_end(held, mosquitto.start().url, "f1", tmp_path, hears=["leader"]).connected()
    frames = [b"%d" % number for number in range(2 * INBOX_SIZE)]
    with plain_client(mosquitto, "unused") as client:
        for frame in [*frames, bytes(10 * LARGEST_FRAME)]:
            client.publish("coopreg/fleet/leader/eta", frame)
        client.publish("coopreg/fleet/leader/reply/f1", b"that was all")
        wait_for(lambda: follower.replies, "the last message")
    assert follower.transport.drain("leader") == [*frames[1 - INBOX_SIZE :], bytes(LARGEST_FRAME + 1)]


@pytest.mark.parametrize(("ending", "last_word"), [("kill", b"lost"), ("communicate", b"stopped")])
def test_the_status_topic_tells_how_an_agent_ended(held, broker, ending, last_word):
    with plain_client(broker.start(), "coopreg/fleet/f1/status") as watcher:
        agent = lone_agent(held, broker.url)
        wait_for(lambda: watcher.seen, "a heartbeat")
        getattr(agent, ending)()
        wait_for(lambda: watcher.seen[-1].payload == last_word, "the last word")
        watcher.publish("coopreg/fleet/f1/status", b"end")
        wait_for(lambda: watcher.seen[-1].payload == b"end", "the end")
    words = [message.payload for message in watcher.seen if not message.payload.startswith(b"alive")]
    assert words == [last_word, b"end"]


def test_a_name_lookup_that_hangs_does_not_keep_the_process(held, broker):
    hang = (
        "import socket, threading\n"
        "socket.getaddrinfo = lambda *_: print(flush=True) or threading.Event().wait()\n"
    )
    agent = lone_agent(held, broker.url, hang)
    assert agent.stdout.readline() == b"\n"
    agent.communicate(timeout=30)
    assert agent.returncode == 0


def test_closing_leaves_no_thread_or_socket(broker, pair):
    for end in pair:
        end.close()
    wait_for(lambda: all(thread.name != "mqtt" for thread in threading.enumerate()), "the threads to end")
    assert sockets_to(broker.port) == []


def test_passwords(held, mosquitto, tmp_path, monkeypatch):
    mosquitto.folder.mkdir()
    add = [system_tool("mosquitto_passwd"), "-c", "-b", mosquitto.folder / "users", "lab-f1", "s3 crét"]
    subprocess.run(add, check=True)
    mosquitto.configuration += "allow_anonymous false\npassword_file users\n"
    mosquitto.start()
    monkeypatch.setenv("RIGHT_f1", "s3 crét")
    monkeypatch.setenv("WRONG", "hunter2")
    (tmp_path / "f1.password").touch(0o600)
    (tmp_path / "f1.password").write_text("s3 crét\n", encoding="utf-8")

    def log_in(**options):
        return mqtt_end(held, mosquitto.url, "f1", tmp_path, **options)

    log_in(username="lab-{name}", password_env="RIGHT_{name}").connected()
    log_in(username="lab-{name}", password_file="{name}.password").connected()
    assert "hunter2" not in log_in(username="lab-f1", password_env="WRONG").troubled(
        "refuses the user 'lab-f1'"
    )
    assert "mqtt.password_file" in log_in().troubled("wants a password for 'f1'")


def test_a_refused_subscription_is_reported_while_it_is_needed(held, tmp_path):
    """Mosquitto grants every subscription and then withholds the messages. Other brokers say no."""
    broker = held.enter_context(LocalBroker(tmp_path / "broker", "amqtt"))
    allowed = {"f1": ["coopreg/fleet/f1/#", "coopreg/fleet/+/ask/f1", "coopreg/fleet/+/reply/f1"]}
    broker.plugins["amqtt.plugins.topic_checking.TopicAccessControlListPlugin"] = {"acl": allowed}
    follower = mqtt_end(held, broker.start().url, "f1", tmp_path, hears=["leader"])
    follower.troubled("does not let the user 'f1' read coopreg/fleet/leader/eta")
    follower.transport.listen([])
    follower.connected()


def test_tls_verifies_the_certificate_and_the_name(held, mosquitto, tmp_path, monkeypatch):
    for name in ("broker", "other"):
        make_certificate(tmp_path, name)
    mosquitto.configuration += "certfile ../broker.crt\nkeyfile ../broker.key\n"
    url = mosquitto.start().url.replace("mqtt:", "mqtts:")

    def connect(name="f1", url=url, **options):
        return mqtt_end(held, url, name, tmp_path, hears=["leader"], **options)

    deliver(connect("leader", ca_file="broker.crt"), connect(ca_file="broker.crt"), bytes(LARGEST_FRAME))
    connect(ca_file="other.crt").troubled("certificate that is not trusted")
    connect().troubled("certificate that is not trusted")
    connect(url=url.replace("127.0.0.1", "localhost"), ca_file="broker.crt").troubled("Hostname mismatch")
    connect(url=mosquitto.url).troubled("write mqtts://")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "broker.crt"))  # OpenSSL's name for the system's roots
    connect().connected()


def test_tls_to_a_port_without_it_is_explained(held, mosquitto, tmp_path):
    url = mosquitto.start().url.replace("mqtt:", "mqtts:")
    assert "write mqtt://" in mqtt_end(held, url, "f1", tmp_path).troubled("TLS handshake")
