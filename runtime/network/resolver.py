"""Host names to numeric addresses, without making anyone wait.

A name that does not answer blocks its look-up for many seconds. libzmq would do that on its only I/O
thread, and so stop every link of the process. Here each name has a thread to itself.
"""

import ipaddress
import socket
import threading
from collections.abc import Callable

_PAUSE = 1.0  # seconds between two look-ups of one name


class Address:
    """A peer's address as the user wrote it, and the number that it last stood for.

    `numeric` is None until a name has resolved. A failed look-up keeps the last number, since a name
    server may be away while the peer is not. `report` is told when a name starts to fail.
    """

    def __init__(self, written: str, report: Callable[[str], None] = lambda notice: None) -> None:
        self.written = written
        self.numeric = _as_number(written)
        self.tried = self.numeric is not None  # whether the first look-up has ended, well or not
        self._report = report
        self._wanted, self._closed = threading.Event(), threading.Event()
        if self.numeric is None:
            threading.Thread(target=self._keep_fresh, name="resolver", daemon=True).start()

    def refresh(self) -> None:
        """Have the name looked up again soon, as when its peer has fallen silent. Does not wait."""
        self._wanted.set()

    def close(self) -> None:
        """End the thread, once any look-up under way has returned."""
        self._closed.set()
        self._wanted.set()

    def _keep_fresh(self) -> None:
        failing = False
        while not self._closed.is_set():
            self._wanted.clear()
            problem = self._look_up()
            if problem and not failing and not self._closed.is_set():
                self._report(f"the name {self.written} does not resolve: {problem}. Trying again.")
            self.tried, failing = True, problem is not None
            if not self._closed.wait(_PAUSE):
                self._wanted.wait()

    def _look_up(self) -> str | None:
        """What went wrong, if anything. An agent that is given a name listens on IPv4."""
        try:
            records = socket.getaddrinfo(self.written, None, socket.AF_INET, socket.SOCK_STREAM)
        except (OSError, ValueError) as error:
            return str(getattr(error, "strerror", None) or error)
        found = [str(record[4][0]) for record in records]
        if self.numeric not in found:  # a server that rotates its records must not move a working link
            self.numeric = found[0]
        return None


def _as_number(written: str) -> str | None:
    try:
        ipaddress.ip_address(written)
    except ValueError:
        return "127.0.0.1" if written == "localhost" else None
    return written
