"""The one thread beside the tick that talks: it guards the sockets, answers requests and runs periodic tasks."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping

import zmq

from coopreg.runtime.network.access import AllowList, Context, Identity, Peer, Socket

PERIODIC_INTERVAL = 0.05


class ServiceThread:
    """Set it up, then `start` it. From then on only its handlers and periodic tasks may call it.

    `stop` and `notify` are for any thread. Raises BadInput if the port after `own.port` is taken.
    """

    def __init__(self, identity: Identity, own: Peer, admitted: Mapping[str, str]) -> None:
        self.identity, self.own = identity, own
        self.context: Context = zmq.Context()
        self.allow_list = AllowList(self.context, identity.fleet, admitted)
        self.answer: Callable[[str, bytes], bytes | None] = lambda caller, request: None
        self.report: Callable[[str], None] = lambda notice: None  # tells the operator
        self.periodic: list[Callable[[], None]] = [self._report_notices]
        self._notices: deque[str] = deque()
        self._poller = zmq.Poller()
        self._handlers: dict[object, Callable[[], None]] = {}
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="service", daemon=True)
        self._requests = identity.bind(self.context, zmq.ROUTER, own, requests=True)
        self._requests.linger = 200  # the reply to "stop" must still get out
        self.watch(self.allow_list.socket, self.allow_list.judge)
        self.watch(self._requests, self._reply)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def watch(self, source: "Socket | int", handler: Callable[[], None]) -> None:
        self._handlers[source] = handler
        self._poller.register(source, zmq.POLLIN)

    def unwatch(self, source: "Socket | int") -> None:
        del self._handlers[source]
        self._poller.unregister(source)

    def notify(self, notice: str) -> None:
        """Have `report` called with this, on the service thread."""
        self._notices.append(notice)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self.running:
            self._thread.join()

    def close(self) -> None:
        self.stop()
        self.context.destroy()

    def _serve(self) -> None:
        due = 0.0
        while not self._stopping:
            for source, _ in self._poller.poll(max(int((due - time.monotonic()) * 1000) + 1, 0)):
                self._handlers[source]()
            if time.monotonic() >= due:
                due = time.monotonic() + PERIODIC_INTERVAL
                for task in self.periodic:
                    task()

    def _report_notices(self) -> None:
        while self._notices:
            self.report(self._notices.popleft())

    def _reply(self) -> None:
        route, *body = self._requests.recv_multipart(copy=False)
        caller = str(body[0].get("User-Id"))  # as the allow-list named it, whatever the frame claims
        if (reply := self.answer(caller, body[0].bytes)) is not None:
            self._requests.send_multipart([route.bytes, reply], zmq.NOBLOCK)
