"""Watches the tick from the service thread: it breaks a hung driver, and answers to systemd."""

import os
import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.plants.python_class import DriverHung, PythonPlant
from coopreg.runtime.network.service_thread import PERIODIC_INTERVAL

_BREAK = signal.SIGUSR1
# A driver that a signal cannot break, because it is stuck in C code, gets this many seconds more.
_GRACE = 0.5


class DriverWatchdog:
    """It counts its own rounds, not seconds, so a process that was suspended is not taken for hung."""

    def __init__(self, driver: DriverGuard, patience: float, give_up: Callable[[], None]) -> None:
        self._driver, self._patience, self._give_up = driver, patience, give_up
        self._call, self._waited = 0, 0.0
        signal.signal(_BREAK, self._break)

    def check(self) -> None:
        call = self._current_call()
        self._waited = self._waited + PERIODIC_INTERVAL if call and call == self._call else 0.0
        self._call = call
        if self._waited >= self._patience + _GRACE:
            self._give_up()
        elif self._waited >= self._patience:
            signal.pthread_kill(threading.main_thread().ident or 0, _BREAK)

    def _current_call(self) -> int:
        plant = self._driver.plant
        return plant.call if isinstance(plant, PythonPlant) else 0

    def _break(self, *_: object) -> None:
        if self._call and self._current_call() == self._call:
            raise DriverHung


class SystemdNotifier:
    """The sd_notify protocol. Outside systemd it does nothing."""

    def __init__(self, ticks: Callable[[], int]) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        self._ticks, self._seen, self._rounds = ticks, 0, 0

    def send(self, message: str) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address[0] == "@" else self._address
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, address)

    def check(self) -> None:
        """Vouch for the agent four times a second, but only while its loop turns."""
        self._rounds += 1
        if self._rounds * PERIODIC_INTERVAL >= 0.25 and (ticks := self._ticks()) != self._seen:
            self._seen, self._rounds = ticks, 0
            self.send("WATCHDOG=1")
