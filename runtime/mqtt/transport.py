"""Through an MQTT broker. The tick only fills and empties queues; a thread of its own does the talking."""

import asyncio
import secrets
import threading
from collections import deque
from collections.abc import Collection, Container

from coopreg.runtime.mqtt.address import Topics
from coopreg.runtime.mqtt.client import ConnectionLoop
from coopreg.runtime.mqtt.login import Login
from coopreg.runtime.mqtt.session import Failure, Mailboxes, Session
from coopreg.runtime.network.access import Peer
from coopreg.runtime.network.transport import CONNECTING, RoundTrips

INBOX_SIZE = 256  # frames per neighbour; the oldest make room
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 1.0
_CLOSE_PATIENCE = 0.5


class MqttTransport:
    """A `Transport` that answers round trips from the `admitted` names. It reconnects until it is closed."""

    def __init__(
        self, login: Login, fleet: str, name: str, admitted: Container[str], round_trips: RoundTrips
    ) -> None:
        self._login = login
        self._mailboxes = Mailboxes(name, Topics(fleet), admitted, round_trips)
        # Whoever knows a client's identifier can throw it off the broker. All brokers take 23 characters.
        self._identifier = f"coopreg{secrets.token_hex(8)}"
        self._trouble: str | None = CONNECTING
        self._session: Session | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt", daemon=True)
        self._thread.start()

    def introduce(self, name: str, peer: Peer) -> None:
        """The broker finds everyone by name."""

    def listen(self, neighbours: Collection[str]) -> None:
        before = self._mailboxes.inboxes
        self._mailboxes.inboxes = {name: before.get(name, deque(maxlen=INBOX_SIZE)) for name in neighbours}
        if session := self._session:
            session.soon(session.neighbours_changed.set)

    def publish(self, frame: bytes) -> None:
        if session := self._session:
            session.offer(frame)

    def drain(self, neighbour: str) -> list[bytes]:
        inbox = self._mailboxes.inboxes[neighbour]
        return [inbox.popleft() for _ in range(len(inbox))]

    def ask(self, neighbour: str, request: bytes) -> None:
        if session := self._session:
            session.post(self._mailboxes.topics.ask(self._mailboxes.name, neighbour), request)

    def correspond(self, name: str, peer: Peer) -> None:
        self._mailboxes.correspondents.add(name)
        if session := self._session:
            session.soon(session.neighbours_changed.set)

    def send(self, name: str, letter: bytes) -> None:
        if session := self._session:
            session.post(self._mailboxes.topics.letter(self._mailboxes.name, name), letter)

    def collect(self) -> list[tuple[str, bytes]]:
        letters = self._mailboxes.letters
        return [letters.popleft() for _ in range(len(letters))]

    def trouble(self) -> str | None:
        return self._trouble

    def close(self) -> None:
        self._closing.set()
        if session := self._session:
            session.soon(session.leaving.set)
        self._thread.join(_CLOSE_PATIENCE)

    # What follows runs on the transport's thread.

    def _stay_connected(self) -> None:
        pause = 0.0
        while not self._closing.wait(pause):
            with asyncio.Runner(loop_factory=ConnectionLoop) as runner:
                session = runner.run(self._connect_once())
            session.abort()
            pause = _FIRST_PAUSE if session.worked else min(2 * pause + _FIRST_PAUSE, _LONGEST_PAUSE)

    async def _connect_once(self) -> Session:
        session = self._session = Session(self._login, self._identifier, self._mailboxes, self._report)
        try:
            if not self._closing.is_set():  # `close` may have looked before there was a session
                await session.run()
        except Failure as failure:
            self._report(str(failure))
        self._session = None
        return session

    def _report(self, problem: str | None) -> None:
        self._trouble = problem and f"the broker at {self._login.broker} {problem}"
