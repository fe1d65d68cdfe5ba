"""What an agent does because it is a service: it answers to systemd, and spaces its own restarts."""

import os
import socket
import time
from contextlib import suppress

from coopreg.agents.node.notes import Note

LONGEST_WAIT = 30.0
_FORGIVEN_AFTER = 60.0
_VOUCH_INTERVAL = 0.25


class SystemdNotifier:
    """The sd_notify protocol. Outside systemd, and under a launcher, it does nothing."""

    def __init__(self, supervised: bool) -> None:
        self._address = "" if supervised else os.environ.get("NOTIFY_SOCKET", "")
        self._seen, self._due = 0, 0.0

    @property
    def present(self) -> bool:
        return bool(self._address)

    def send(self, message: str) -> None:
        if self._address:
            address = "\0" + self._address[1:] if self._address[0] == "@" else self._address
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, address)

    def vouch(self, ticks: int) -> None:
        """Four times a second, but only while the loop turns."""
        if ticks != self._seen and (now := time.monotonic()) >= self._due:
            self._seen, self._due = ticks, now + _VOUCH_INTERVAL
            self.send("WATCHDOG=1")


def wait_after_failures(starts: Note) -> float:
    """Note this start, and return the seconds that it should wait. systemd backs off only from version 254 on."""
    failures, now = 0, time.monotonic()
    with suppress(ValueError):
        count, began = map(float, (starts.read() or "").split())
        failures = int(count) + 1 if now - began < _FORGIVEN_AFTER else 0
    wait = 0.0 if failures < 2 else min(2.0 ** min(failures - 3, 10), LONGEST_WAIT)
    starts.write(f"{failures} {now + wait}")
    return wait
