"""The allow-list, on real sockets."""

import socket
import time
from contextlib import ExitStack, closing, suppress

import pytest
import zmq

from coopreg.runtime import BadInput
from coopreg.runtime.network.access import Identity, Peer, ensure_key, read_secret
from coopreg.runtime.network.service_thread import ServiceThread
from coopreg.runtime.network.zmq_transport import ZmqTransport
from support.broker import reserve_pair
from support.live import wait_for

pytestmark = pytest.mark.realtime


class Speaker:
    def __init__(self, folder, curve, stack):
        names = ("speaker", "friend", "operator", "stranger")
        public = {name: ensure_key(folder / name) if curve else "" for name in names}
        self.identities = {n: Identity("fleet", n, read_secret(folder / n) if curve else None) for n in names}
        self.place = Peer("127.0.0.1", reserve_pair(stack), public["speaker"])
        admitted = {name: public[name] for name in ("friend", "operator")}
        self.service = stack.enter_context(
            closing(ServiceThread(self.identities["speaker"], self.place, admitted))
        )
        self.publisher = self.identities["speaker"].bind(
            self.service.context, zmq.PUB, self.place, requests=False
        )
        self.service.answer = lambda caller, request: caller.encode()
        self.service.start()
        self.context = zmq.Context()
        stack.callback(self.context.destroy)

    def subscriber(self, identity):
        subscriber = identity.connect(self.context, zmq.SUB, self.place, requests=False)
        subscriber.subscribe(b"")
        return subscriber

    def heard_by(self, subscriber):
        self.publisher.send(b"eta")
        return subscriber.poll(10)


@pytest.fixture(params=[True, False], ids=["curve", "loopback"])
def speaker(request, tmp_path):
    with ExitStack() as stack:
        yield Speaker(tmp_path, request.param, stack)


def test_only_those_on_the_list_hear_eta(speaker):
    outsiders = [speaker.subscriber(speaker.identities[name]) for name in ("stranger", "operator")]
    outsiders.append(speaker.subscriber(Identity("another fleet", "friend")))
    friend = speaker.subscriber(speaker.identities["friend"])
    wait_for(lambda: speaker.heard_by(friend) and speaker.service.allow_list.refused >= 2, "the handshakes")
    time.sleep(0.2)
    assert not any(map(speaker.heard_by, outsiders))


@pytest.mark.parametrize("speaker", [True], indirect=True)
def test_a_caller_is_known_by_its_key_whatever_name_it_claims(speaker):
    pretender = Identity("fleet", "operator", speaker.identities["friend"].secret)
    line = pretender.connect(speaker.context, zmq.DEALER, speaker.place, requests=True)
    line.send(b"who am I?")
    assert line.poll(30_000)
    assert line.recv() == b"friend"


def test_a_key_is_private_stable_and_refused_if_exposed(tmp_path):
    path = tmp_path / "f1.key"
    assert ensure_key(path) == ensure_key(path)
    assert path.stat().st_mode & 0o777 == 0o600
    assert read_secret(path) not in repr(Identity("fleet", "f1", read_secret(path)))
    path.chmod(0o644)
    with pytest.raises(BadInput, match="chmod 600"):
        read_secret(path)


def test_a_peer_that_vanished_without_closing_is_dialled_again(monkeypatch):
    monkeypatch.setattr("coopreg.runtime.network.line.HANDSHAKE_PATIENCE", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute, ExitStack() as stack:
        mute.setblocking(False)
        service = stack.enter_context(
            closing(ServiceThread(Identity("fleet", "f"), Peer("127.0.0.1", reserve_pair(stack)), {}))
        )
        peers = {"gone": Peer("127.0.0.1", mute.getsockname()[1])}
        transport = stack.enter_context(closing(ZmqTransport(service, peers, None, 0.01)))
        transport.listen(peers)
        first_socket, calls = transport._subscribers["gone"].socket, []

        def dialled_twice():
            assert transport.drain("gone") == []
            with suppress(BlockingIOError):
                calls.append(stack.enter_context(mute.accept()[0]))
            return len(calls) > 1

        wait_for(dialled_twice, "a second call")
        assert first_socket.closed
