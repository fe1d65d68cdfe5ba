"""The listener's end of a link: it calls until it is welcomed, then keeps asking for frames."""

import math
from contextlib import suppress

from coopreg.runtime.network.access import Identity
from coopreg.runtime.network.resolver import Address
from coopreg.runtime.network.udp import datagram
from coopreg.runtime.network.udp.call import Call
from coopreg.runtime.network.udp.datagram import HALF, SESSION, Refused, Session
from coopreg.runtime.network.udp.seal import Seal
from coopreg.runtime.network.udp.sockets import Place, Sockets, send
from coopreg.runtime.network.wire import encode
from coopreg.runtime.timing.clock import wall_time

# Seconds between renewals while frames come, and between calls while they do not.
_RENEWAL, _RECALL = 0.5, 0.2


class Subscription:
    """To one neighbour, whose second port is `port`. The tick fills `inbox`; all else is the service thread's."""

    def __init__(
        self, identity: Identity, sender: str, address: Address, port: int, seal: Seal, sockets: Sockets
    ) -> None:
        self.half = datagram.new_half()
        self.session = Session(self.half + bytes(HALF), seal)  # replaced whole
        self.inbox: list[bytes] = []
        self.fed = False  # whether a frame has come since the last renewal
        self.welcomed = False
        self.sender = sender
        self._identity, self._address, self._port, self._sockets = identity, address, port, sockets
        self._place: Place | None = None
        self._due = -math.inf

    def renew_if_due(self, now: float) -> None:
        """Ask for frames. If none came, the sender may have restarted or moved, so call it too."""
        if now < self._due:
            return
        fed, self.fed = self.fed, False
        self._due = now + (_RENEWAL if fed else _RECALL)
        if not fed:
            self._call()
        self.send(datagram.SUBSCRIBE, b"")

    def send(self, kind: int, message: bytes) -> None:
        """Within the session, if there is one. Frames will come to the socket that subscribed."""
        if self.welcomed and self._place is not None:
            pair = self._sockets.towards(self._place)
            source = pair.frames if kind == datagram.SUBSCRIBE else pair.service
            send(source, self.session.pack(kind, message), self._place)

    def take_welcome(self, welcome: bytes) -> None:
        """Raises Refused unless it names our present session as the one to replace, as no old one does."""
        if welcome.startswith(self.session.identity):
            return  # the answer to another of the same calls
        offered = Session(welcome[:SESSION], self.session.seal)
        if offered.take(datagram.WELCOME, welcome) != self.session.identity:
            raise Refused
        self.session, self.welcomed = offered, True
        self.send(datagram.SUBSCRIBE, b"")

    def _call(self) -> None:
        self._address.refresh()
        if (numeric := self._address.numeric) is None:
            return
        own, sockets = self._identity, self._sockets
        with suppress(OSError):  # the network may be down
            place = self._place = sockets.place(numeric, self._port)
            call = Call(own.fleet, own.name, self.sender, sockets.origin_towards(place), wall_time())
            sealed = self.session.pack(datagram.CALL, encode(call))
            tagged = [part + datagram.name_tag(own.name) for part in sealed]
            send(sockets.towards(place).service, tagged, place)
