"""A real MQTT broker on a free loopback port, and agents' ends of a transport."""

import json
import os
import queue
import secrets
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import paho.mqtt.client as paho

from coopreg.agents.process.networking import open_service_thread, open_transport
from coopreg.agents.settings.agent_file import FORMAT, AgentFile
from coopreg.agents.settings.network_options import MqttOptions, Network
from coopreg.runtime.network.access import Peer
from support import live, system_tool

_AMQTT = """
import asyncio, json, sys
from amqtt.broker import Broker

async def serve():
    await Broker(json.loads(sys.argv[1])).start()
    await asyncio.Event().wait()

asyncio.run(serve())
"""


wait_for = partial(live.wait_for, patience=30, interval=0.005)


def reserve_port(held, port=0):
    """On Linux, a bound socket that does not listen keeps strangers off the port and lets a server in."""
    holder = held.enter_context(socket.socket())
    holder.bind(("127.0.0.1", port))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    port = holder.getsockname()[1]
    if sys.platform != "linux":
        holder.close()
    return port


def reserve_pair(held):
    while True:
        port = reserve_port(held)
        try:
            reserve_port(held, port + 1)
        except OSError:
            continue
        return port


class LocalBroker:
    """Mosquitto, or amqtt where that is absent. It keeps its port from one `start` to the next."""

    def __init__(self, folder, kind=None):
        installed = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        self.kind = kind or ("mosquitto" if installed or os.environ.get("CI") else "amqtt")
        self._program = system_tool("mosquitto") if self.kind == "mosquitto" else None
        self._held, self._process = ExitStack(), None
        self.folder, self.port = folder, reserve_port(self._held)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        self.configuration = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._held.close()

    def start(self):
        self.folder.mkdir(exist_ok=True)
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            self._process = subprocess.Popen(self._command(), cwd=self.folder, stdout=output, stderr=output)
        wait_for(lambda: self._process.poll() is not None or self._listens(), "the broker")
        assert self._process.poll() is None, log.read_text()
        return self

    def kill(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def freeze(self):
        """Its connections stay open and nothing answers, as when its cable is pulled."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def _command(self):
        if self.kind == "amqtt":
            settings = {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}},
                "plugins": self.plugins,
            }
            return [sys.executable, "-c", _AMQTT, json.dumps(settings)]
        # Started as root, Mosquitto would change to a user who cannot read the test's folder.
        stay = "user root\n" if os.geteuid() == 0 else ""
        (self.folder / "test.conf").write_text(self.configuration + stay)
        return [self._program, "-c", "test.conf"]

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@contextmanager
def plain_client(broker, topic, username=None, password=None):
    """A client that is not ours, subscribed to `topic`. Its `seen` grows by each message."""
    client, granted = paho.Client(paho.CallbackAPIVersion.VERSION2, secrets.token_hex(8)), queue.Queue()
    client.seen = []
    client.on_message = lambda client, _, message: client.seen.append(message)
    client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
    client.on_subscribe = lambda *_: granted.put(True)
    client.username_pw_set(username, password)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        granted.get(timeout=30)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


class End:
    """One agent's transport, opened as its process opens it, with a record of its round trips."""

    def __init__(self, name, fleet, network, folder):
        self.name, self.requests, self.replies, self.heard = name, [], [], {}
        self._questions = queue.SimpleQueue()
        file = AgentFile(format=FORMAT, name=name, fleet=fleet, rate=100, network=network)
        with ExitStack() as held:
            service = held.enter_context(closing(open_service_thread(file, folder)))
            self.transport = held.enter_context(closing(open_transport(file, folder, service, self)))
            held.callback(service.stop)
            service.answer = lambda caller, request: self.answer(request)
            service.periodic.append(self._ask_queued)
            service.start()
            self.allow_list, self.letters = service.allow_list, []
            self.close = held.pop_all().close

    def answer(self, request):
        self.requests.append(request)
        return None if request == b"ignore me" else f"{self.name}:".encode() + request

    def answered(self, neighbour, reply):
        self.replies.append((neighbour, reply))

    def ask(self, neighbour, request):
        self._questions.put((neighbour, request))

    def collect(self, neighbour):
        """All that it has drained from this neighbour so far."""
        self.heard.setdefault(neighbour, []).extend(self.transport.drain(neighbour))
        return self.heard[neighbour]

    def correspond(self, name, peer):
        self.allow_list.correspondents[name] = peer.key or ""
        self.transport.correspond(name, Peer(peer.address, peer.port, peer.key))

    def connected(self):
        wait_for(lambda: self.transport.trouble() is None, f"{self.name} to connect")
        return self

    def troubled(self, words):
        wait_for(lambda: words in (self.transport.trouble() or ""), f"trouble with {words!r}")
        return self.transport.trouble()

    def _ask_queued(self):
        while not self._questions.empty():
            self.transport.ask(*self._questions.get())
        return True


def mqtt_end(held, url, name, folder, *, fleet="fleet", hears=(), admits=(), **options):
    network = Network(
        port=reserve_pair(held),
        admitted=dict.fromkeys(admits, ""),
        transport="mqtt",
        broker=url,
        mqtt=MqttOptions(**options),
    )
    end = held.enter_context(closing(End(name, fleet, network, folder)))
    end.transport.listen(hears)
    return end


def deliver(sender, listener, frame):
    """Publish, as a tick does, again and again until the listener has it."""

    def arrived():
        sender.transport.publish(frame)
        return frame in listener.collect(sender.name)

    wait_for(arrived, f"{frame[:20]!r} from {sender.name} at {listener.name}")


def post(sender, listener, letter):
    """Send a letter again and again until the listener, who hears no neighbour, has it."""

    def arrived():
        sender.transport.send(listener.name, letter)
        listener.letters += listener.transport.collect()
        return (sender.name, letter) in listener.letters

    wait_for(arrived, f"{letter[:20]!r} from {sender.name} at {listener.name}")


def round_trip(asker, neighbour, request):
    def answered():
        asker.ask(neighbour, request)
        return (neighbour, f"{neighbour}:".encode() + request) in asker.replies

    wait_for(answered, f"{neighbour}'s reply to {asker.name}")


def make_certificate(folder, name):
    """NAME.crt and NAME.key, self-signed for 127.0.0.1."""
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
    files = f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
    command = [system_tool("openssl"), *request.split(), *files.split()]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
