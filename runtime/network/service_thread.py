"""The one thread beside the tick that talks: it guards the sockets, answers requests and runs periodic tasks."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping

import zmq

from coopreg.runtime.network.access import AllowList, Context, Identity, Peer, Socket
from coopreg.runtime.network.transport import LETTERS_KEPT

# Seconds between turns of the periodic tasks: as a rule, and while one has urgent work. Each wake-up is dear.
_USUAL_INTERVAL, _URGENT_INTERVAL = 0.25, 0.05
# The part that goes before a letter, which tells it from a request.
LETTER = b"letter"


class ServiceThread:
    """Set it up, then `start` it. From then on only its handlers and periodic tasks may call it.

    `stop` is for the thread that made it, and `notify` for any.
    Raises BadInput if the port after `own.port` is taken.
    """

    def __init__(self, identity: Identity, own: Peer, admitted: Mapping[str, str]) -> None:
        self.identity, self.own = identity, own
        self.context: Context = zmq.Context()
        self.allow_list = AllowList(self.context, identity.fleet, admitted)
        self.answer: Callable[[str, bytes], bytes | None] = lambda caller, request: None
        self.report: Callable[[str], None] = lambda notice: None  # tells the operator
        self.periodic: list[Callable[[], bool | None]] = [self._report_notices]  # True means urgent
        self.letters: deque[tuple[str, bytes]] = deque(maxlen=LETTERS_KEPT)  # for the tick to take
        self._notices: deque[str] = deque()
        self._poller = zmq.Poller()
        self._handlers: dict[object, Callable[[], None]] = {}
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="service", daemon=True)
        self._requests = identity.bind(self.context, zmq.ROUTER, own, requests=True)
        self._requests.linger = 200  # the reply to "stop" must still get out
        self.watch(self.allow_list.socket, self.allow_list.judge)
        self.watch(self._requests, self._reply)
        bell, self._alarm = self.context.socket(zmq.PAIR), self.context.socket(zmq.PAIR)
        self._alarm.linger = 0
        bell.bind("inproc://stop")
        self._alarm.connect("inproc://stop")
        self.watch(bell, lambda: None)

    @property
    def running(self) -> bool:
        """Whether the thread is alive."""
        return self._thread.is_alive()

    def watch(self, source: "Socket | int", handler: Callable[[], None]) -> None:
        """Call `handler` whenever this socket or file descriptor can be read."""
        self._handlers[source] = handler
        self._poller.register(source, zmq.POLLIN)

    def unwatch(self, source: "Socket | int") -> None:
        """Before it is closed."""
        del self._handlers[source]
        self._poller.unregister(source)

    def notify(self, notice: str) -> None:
        """Have `report` called with this, on the service thread."""
        self._notices.append(notice)

    def start(self) -> None:
        """Begin to serve."""
        self._thread.start()

    def stop(self) -> None:
        """End the thread, and wait for that."""
        self._stopping = True
        if self.running:
            self._alarm.send(b"")
            self._thread.join()

    def close(self) -> None:
        """Stop, and close every ZeroMQ socket of the agent."""
        self.stop()
        self.context.destroy()

    def _serve(self) -> None:
        due = 0.0
        while not self._stopping:
            for source, _ in self._poller.poll(max(int((due - time.monotonic()) * 1000) + 1, 0)):
                self._handlers[source]()
            if time.monotonic() >= due:
                urgent = [task() for task in self.periodic]
                due = time.monotonic() + (_URGENT_INTERVAL if any(urgent) else _USUAL_INTERVAL)

    def _report_notices(self) -> None:
        while self._notices:
            self.report(self._notices.popleft())

    def _reply(self) -> None:
        route, *body = self._requests.recv_multipart(copy=False)
        caller = str(body[0].get("User-Id"))  # as the allow-list named it, whatever the frame claims
        if len(body) == 2 and body[0].bytes == LETTER:
            if caller in self.allow_list.correspondents:
                self.letters.append((caller, body[1].bytes))
        elif (reply := self.answer(caller, body[0].bytes)) is not None:
            self._requests.send_multipart([route.bytes, reply], zmq.NOBLOCK)
