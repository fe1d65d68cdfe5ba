"""One connection to the broker, from the first subscription to its end.

QoS 0 has no acknowledgements, and TCP's buffers would hold minutes of estimates. So the agent listens
to its own heartbeat, and publishes only while that comes back promptly. The same echo shows that
the access rules let the agent speak, and finds a broker that vanished without closing.
"""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote

import aiomqtt

from coopreg.runtime.mqtt.address import Topics
from coopreg.runtime.mqtt.client import Client, why_not_connected
from coopreg.runtime.mqtt.login import Login
from coopreg.runtime.network.transport import LETTERS_KEPT, RoundTrips
from coopreg.runtime.network.wire import LARGEST_FRAME

# Waiting is counted in beats and not read from a clock, so a stall of our own is not blamed on the broker.
_BEAT = 0.25
_BEATS_TO_HOLD, _BEATS_TO_WARN, _BEATS_TO_GIVE_UP = 2, 6, 12
_GOODBYE_PATIENCE = 0.3
_ROUND_TRIPS_WAITING = 1024
_REFUSED = 0x80


@dataclass
class Mailboxes:
    """What outlives a connection. Other threads replace `inboxes` whole, and take frames out of them."""

    name: str
    topics: Topics
    admitted: Container[str]
    round_trips: RoundTrips
    inboxes: dict[str, deque[bytes]] = field(default_factory=dict)
    correspondents: set[str] = field(default_factory=set)
    letters: deque[tuple[str, bytes]] = field(default_factory=lambda: deque(maxlen=LETTERS_KEPT))


class Failure(Exception):
    """Why there is no connection, in words that follow "the broker at ADDRESS"."""


class Session:
    """Made and run on one event loop. Other threads may call `offer`, `post` and `soon`."""

    def __init__(
        self, login: Login, identifier: str, mailboxes: Mailboxes, report: Callable[[str | None], None]
    ) -> None:
        self._login, self._mailboxes, self._report = login, mailboxes, report
        self._eta, self._status = (
            mailboxes.topics.eta(mailboxes.name),
            mailboxes.topics.status(mailboxes.name),
        )
        self._client = Client(login, identifier, aiomqtt.Will(self._status, b"lost"), self._deliver)
        self._loop = asyncio.get_running_loop()
        self._newest: deque[bytes] = deque(maxlen=1)
        self._outgoing: deque[tuple[str, bytes]] = deque(maxlen=_ROUND_TRIPS_WAITING)
        self._sendable, self.neighbours_changed, self.leaving = (asyncio.Event() for _ in range(3))
        self._heartbeats = (b"alive %d" % number for number in itertools.count())
        self._awaited: bytes | None = next(self._heartbeats)
        self._beats_waited = 0
        self._refused: set[str] = set()
        self._flowing = self.worked = False

    def offer(self, frame: bytes) -> None:
        """Publish this estimate, unless a newer one comes before its turn."""
        self._newest.append(frame)
        if self._flowing:
            self.soon(self._sendable.set)

    def post(self, topic: str, payload: bytes) -> None:
        """A letter, or half of a round trip. One that has to wait is worthless, and is dropped."""
        if self._flowing:
            self._outgoing.append((topic, payload))
            self.soon(self._sendable.set)

    def soon(self, action: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # the loop has just closed
            self._loop.call_soon_threadsafe(action)

    async def run(self) -> None:
        """Returns once `leaving` is set. Any other end is a Failure."""
        try:
            await self._client.connect()
        except aiomqtt.MqttError as error:
            raise Failure(why_not_connected(error, self._login)) from None
        jobs = (self._client.until_lost, self._subscribe, self._beat, self._send, self.leaving.wait)
        tasks = [asyncio.create_task(job()) for job in jobs]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        self._flowing = False
        for task in tasks:
            task.cancel()
        for cause in [task.exception() for task in done]:
            if isinstance(cause, aiomqtt.MqttError):
                raise Failure("closed the connection. The agent keeps trying to connect.")
            if cause is not None:
                raise cause
        with suppress(TimeoutError, aiomqtt.MqttError):
            async with asyncio.timeout(_GOODBYE_PATIENCE):
                await self._client.publish(self._status, b"stopped")
                await self._client.disconnect()

    def abort(self) -> None:
        self._client.abort()

    async def _subscribe(self) -> None:
        name, topics = self._mailboxes.name, self._mailboxes.topics
        always = {self._status, topics.ask(None, name), topics.reply(None, name)}
        current: set[str] = set()
        while True:
            wanted = always | set(map(topics.eta, self._mailboxes.inboxes))
            wanted |= {topics.letter(None, name)} if self._mailboxes.correspondents else set()
            if added := sorted(wanted - current):
                codes = await self._client.subscribe([(topic, 0) for topic in added])
                self._refused |= {
                    topic for topic, code in zip(added, codes, strict=False) if code == _REFUSED
                }
            if dropped := sorted(current - wanted):
                await self._client.unsubscribe(dropped)
            current = wanted
            self._refused &= wanted
            await self.neighbours_changed.wait()
            self.neighbours_changed.clear()

    async def _beat(self) -> None:
        while self._beats_waited < _BEATS_TO_GIVE_UP:
            self._awaited = self._awaited or next(self._heartbeats)
            self._outgoing.append((self._status, self._awaited))  # again if overdue: brokers may drop QoS 0
            self._sendable.set()
            await asyncio.sleep(_BEAT)
            self._beats_waited += self._awaited is not None
            if self._beats_waited >= _BEATS_TO_HOLD:
                self._flowing = False
            if self._beats_waited == _BEATS_TO_WARN and self.worked:
                self._report("is slow or out of reach. Estimates are dropped until it answers.")
        if self.worked:
            raise Failure("has stopped answering. The agent keeps trying to connect.")
        raise Failure(self._forbidden(f"publish and read {self._status}"))

    async def _send(self) -> None:
        while True:
            await self._sendable.wait()
            self._sendable.clear()
            while self._outgoing:
                await self._client.publish(*self._outgoing.popleft())
            if self._newest and self._flowing:
                await self._client.publish(self._eta, self._newest.pop())

    def _deliver(self, message: aiomqtt.Message) -> None:
        # A retained message is of unknown age. An oversized one is kept just long enough to be counted so.
        if message.retain or not isinstance(message.payload, bytes):
            return
        room, payload = self._mailboxes, message.payload[: LARGEST_FRAME + 1]
        match [unquote(level) for level in message.topic.value.split("/")[2:]]:
            case [sender, "eta"] if (inbox := room.inboxes.get(sender)) is not None:
                inbox.append(payload)
            case [sender, "letter", _] if sender in room.correspondents:
                room.letters.append((sender, payload))
            case [sender, "ask", _] if sender in room.admitted:
                if (reply := room.round_trips.answer(payload)) is not None:
                    self.post(room.topics.reply(room.name, sender), reply)
            case [sender, "reply", _] if sender in room.inboxes:
                room.round_trips.answered(sender, payload)
            case [_, "status"] if payload == self._awaited:
                self._echoed()

    def _echoed(self) -> None:
        self._awaited, self._beats_waited = None, 0
        self._flowing = self.worked = True
        self._sendable.set()
        self._report(self._forbidden(f"read {min(self._refused)}") if self._refused else None)

    def _forbidden(self, what: str) -> str:
        return (
            f"does not let the user {self._login.username!r} {what}. "
            "Check its access rules; `coopreg broker` writes them."
        )
