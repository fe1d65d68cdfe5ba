"""A serial port that never blocks its caller and comes back after its cable was pulled."""

import contextlib
import errno
import fcntl
import os
import termios
import threading
import time
from concurrent.futures import Future
from typing import TYPE_CHECKING

from coopreg.agents.plants.base import PlantFault
from coopreg.agents.settings.schema import bad_key
from coopreg.runtime.errors import BadInput, import_extra

if TYPE_CHECKING:
    from serial import Serial

RETRY = 0.25  # s between attempts to reopen
LINGER = 0.25  # s that closing waits for the last command to leave
_CHUNK, _MOST_CHUNKS = 4096, 8
_PORT_ERRORS = (OSError, termios.error)


class SerialLine:
    """pyserial opens and configures the port. Its `write` spins while the buffer is full, even with no
    timeout, so the bytes go through the descriptor."""

    def __init__(self, path: str, baud: int) -> None:
        self._path, self._baud = path, baud
        self._port: Serial | None = _open(path, baud)
        self._attempt: Future[Serial] | None = None
        self._next_attempt = 0.0
        self._reason = ""
        self._unsent: bytes | None = None

    def receive(self, now: float) -> bytes:
        """All that has arrived. While the port is gone, this raises PlantFault and tries to reopen it."""
        port = self._port or self._reconnect(now)
        data = b""
        try:
            for _ in range(_MOST_CHUNKS):
                if not port.in_waiting:  # unlike a read, this fails on a port that has hung up
                    break
                data += os.read(port.fileno(), _CHUNK)
        except BlockingIOError:
            pass
        except OSError:
            raise self._lose() from None
        return data

    def send(self, frame: bytes) -> None:
        """Drops the frame if the line is behind: a queue of old commands would act as a growing delay."""
        if self._port is None:
            raise PlantFault(self._reason)
        self._unsent = frame
        try:
            if self._port.out_waiting <= len(frame) and os.write(self._port.fileno(), frame) == len(frame):
                self._unsent = None
        except BlockingIOError:
            pass
        except OSError:
            raise self._lose() from None

    def close(self) -> None:
        if self._port is not None:
            with contextlib.suppress(*_PORT_ERRORS):
                self._deliver_last(self._port)
        _discard(self._port)
        if self._attempt is not None:
            self._attempt.add_done_callback(
                lambda done: _discard(None if done.exception() else done.result())
            )
        self._port = self._attempt = None

    def _deliver_last(self, port: "Serial") -> None:
        if self._unsent is not None:
            port.reset_output_buffer()
            os.write(port.fileno(), self._unsent)
        deadline = time.monotonic() + LINGER
        while port.out_waiting and time.monotonic() < deadline:
            time.sleep(0.002)

    def _lose(self) -> PlantFault:
        broken, self._port, self._unsent = self._port, None, None
        self._reason = f"{self._path} has gone. Plug the cable back in."
        self._start_attempt(broken)
        return PlantFault(self._reason)

    def _reconnect(self, now: float) -> "Serial":
        if self._attempt is None:
            if now >= self._next_attempt:
                self._start_attempt()
        elif self._attempt.done():
            attempt, self._attempt, self._next_attempt = self._attempt, None, now + RETRY
            try:
                self._port = attempt.result()
            except BadInput as error:
                if os.path.exists(self._path):
                    self._reason = str(error)
            else:
                return self._port
        raise PlantFault(self._reason)

    def _start_attempt(self, broken: "Serial | None" = None) -> None:
        """Closing and opening a USB port wait for the device, so a thread does both."""
        attempt: Future[Serial] = Future()
        self._attempt = attempt

        def reopen() -> None:
            # While the old port is open, Linux gives the returning board another name.
            _discard(broken)
            try:
                attempt.set_result(_open(self._path, self._baud))
            except Exception as error:
                attempt.set_exception(error)

        threading.Thread(target=reopen, daemon=True).start()


def _open(path: str, baud: int) -> "Serial":
    serial = import_extra("serial", "serial")
    if "\0" in path or not os.path.exists(path):
        raise bad_key("plant.port", f"{path!r} does not exist. {_ports_here()}")
    try:
        port: Serial = serial.Serial(path, baud, timeout=0, exclusive=True)
    except (ValueError, OverflowError, NotImplementedError):
        raise bad_key("plant.baud", f"{path} cannot run at {baud} baud. Try 115200.") from None
    except _PORT_ERRORS as error:
        raise bad_key("plant.port", f"{path} {_why_not(getattr(error, 'errno', None))}") from None
    # pyserial's lock is only advisory. This makes the kernel turn away a serial monitor, unless it is root's.
    with contextlib.suppress(OSError):
        fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    return port


def _why_not(code: int | None) -> str:
    if code in (errno.EAGAIN, errno.EBUSY):
        return "is in use. Close the serial monitor, or stop the follower that has it."
    if code == errno.EACCES:
        return "may not be opened by this user. Join its group (often dialout), then log in again."
    return f"cannot be opened as a serial port{f': {os.strerror(code)}' if code else ''}. Check the path."


def _ports_here() -> str:
    ports = sorted(port.device for port in import_extra("serial.tools.list_ports", "serial").comports())
    return f"Plug the board in, or choose from: {', '.join(ports)}." if ports else "Plug the board in."


def _discard(port: "Serial | None") -> None:
    if port is not None:
        with contextlib.suppress(*_PORT_ERRORS):
            if port.out_waiting:  # the kernel would wait half a minute for these to leave
                port.reset_output_buffer()
        with contextlib.suppress(*_PORT_ERRORS):  # a pseudo-terminal would stay locked
            fcntl.ioctl(port.fileno(), termios.TIOCNXCL)
        with contextlib.suppress(*_PORT_ERRORS):
            port.close()
