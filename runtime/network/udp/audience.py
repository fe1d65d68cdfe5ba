"""The sender's end of its links: who is welcomed, and where frames go."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import OPERATOR, AllowList, Identity
from coopreg.runtime.network.udp import datagram
from coopreg.runtime.network.udp.call import Call
from coopreg.runtime.network.udp.datagram import HALF, SESSION, Refused, Session
from coopreg.runtime.network.udp.seal import Seal, seal_between
from coopreg.runtime.network.udp.sockets import Place, Sockets, origin_of, send
from coopreg.runtime.network.wire import decode_or_none
from coopreg.runtime.timing.clock import wall_time

# Seconds for which frames follow a subscription. Linux gives up on a dead host's hardware address after
# 8 s at the soonest. From then on it holds back what is sent there, in the buffer that all listeners share.
_LEASE = 6.0


@dataclass
class _Listener:
    key: str
    seal: Seal
    last_call: float  # on its system clock
    offer: bytes  # our half of its next session
    session: Session | None = None
    place: Place | None = None
    lease_ends: float = -math.inf


class Audience:
    """Those who hear this agent. The tick reads `targets`, which is replaced whole; all else is the service thread's.

    The `take_` methods raise Refused, and then nothing has been sent or changed.
    """

    def __init__(self, identity: Identity, allow_list: AllowList, sockets: Sockets) -> None:
        self.targets: list[tuple[Session, Place]] = []
        self._identity, self._allow_list, self._socket = identity, allow_list, sockets.own.service
        self._listeners: dict[str, _Listener] = {}
        self._started = wall_time()

    def take_call(self, call: bytes, place: Place) -> None:
        """Offer a session to a listener that has none with this process."""
        listener, content = self._caller(call)
        # After a restart nothing is remembered of old calls. One that comes from where it says can only
        # draw an answer to the true listener. From elsewhere, as through NAT, it must be the newest yet.
        if content.origin != origin_of(place) and not content.wall > listener.last_call:
            raise Refused
        listener.last_call = max(listener.last_call, content.wall)
        held = call[:SESSION]
        if held[HALF:] != listener.offer and (listener.session is None or listener.session.identity != held):
            offered = Session(held[:HALF] + listener.offer, listener.seal)
            send(self._socket, offered.pack(datagram.WELCOME, held), place)

    def take_subscription(self, subscription: bytes, place: Place) -> None:
        """Send frames to `place` for a while."""
        listener, _ = self._open(datagram.SUBSCRIBE, subscription)
        listener.lease_ends = time.monotonic() + _LEASE
        if listener.place != place:
            listener.place = place
            self._retarget()

    def take_request(self, request: bytes, place: Place, answer: Callable[[bytes], bytes | None]) -> None:
        """Send back what `answer` makes of it."""
        listener, content = self._open(datagram.REQUEST, request)
        if listener.session and content is not None and (reply := answer(content)) is not None:
            send(self._socket, listener.session.pack(datagram.REPLY, reply), place)

    def end_leases(self, now: float) -> None:
        """The sessions stay, so one subscription brings the frames back."""
        for listener in self._listeners.values():
            if listener.place is not None and now > listener.lease_ends:
                listener.place = None
                self._retarget()

    def _caller(self, call: bytes) -> tuple[_Listener, Call]:
        own = self._identity
        for name, key in self._allow_list.admitted.items():
            if name != OPERATOR and call.endswith(tag := datagram.name_tag(name)):
                with suppress(Refused, BadInput):
                    listener = self._listener(name, key)
                    body = Session(call[:SESSION], listener.seal).take(datagram.CALL, call.removesuffix(tag))
                    said = decode_or_none(body or b"", Call)
                    if said and (said.fleet, said.listener, said.sender) == (own.fleet, name, own.name):
                        return listener, said
        raise Refused

    def _listener(self, name: str, key: str) -> _Listener:
        if name not in self._listeners or self._listeners[name].key != key:
            seal = seal_between(self._identity.secret, key, name)
            self._listeners[name] = _Listener(key, seal, self._started, datagram.new_half())
            self._retarget()
        return self._listeners[name]

    def _open(self, kind: int, sealed: bytes) -> tuple[_Listener, bytes | None]:
        """The first datagram under an offer proves that the listener is there now, and starts the session."""
        identity, ours = sealed[:SESSION], sealed[HALF:SESSION]
        for listener in self._listeners.values():
            if listener.session is not None and listener.session.identity == identity:
                return listener, listener.session.take(kind, sealed)
            if listener.offer == ours:
                session = Session(identity, listener.seal)
                content = session.take(kind, sealed)
                listener.session, listener.offer, listener.place = session, datagram.new_half(), None
                self._retarget()
                return listener, content
        raise Refused

    def _retarget(self) -> None:
        self.targets = [
            (one.session, one.place) for one in self._listeners.values() if one.session and one.place
        ]
