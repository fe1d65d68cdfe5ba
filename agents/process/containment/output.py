"""Standard output and error that never block and never raise.

A terminal may be paused, a pipe closed and a disk full. None of that may hold up a tick, a stop or a safe input.
"""

import atexit
import ctypes
import io
import os
import queue
import select
import stat
import sys
import threading
import time
from contextlib import suppress
from typing import TextIO

_BACKLOG = 100_000  # writes; beyond that the oldest are dropped
_LAST_PATIENCE = 0.3
_LINE_BUFFERED = 1
_channels: list["_Channel"] = []  # standard error first
_intercepted: list[int] = []
_streams: list[TextIO] = []


def unblock_output(from_c: bool = False) -> None:
    """Replace `sys.stdout` and `sys.stderr`, for the rest of the process's life.

    With `from_c`, what is written straight to a terminal or pipe on descriptors 1 and 2 is taken off them too.
    """
    if _channels or sys.stdout is not sys.__stdout__ or sys.stderr is not sys.__stderr__:
        return
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # or the next file to be opened would take its number
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
    errors = _Channel(os.dup(2))
    # One thread for both keeps their order, where they go to the same place.
    results = errors if os.path.sameopenfile(1, 2) else _Channel(os.dup(1))
    sys.stdout, sys.stderr = _text(results, 1, sys.stdout), _text(errors, 2, sys.stderr)
    _streams.extend([sys.stdout, sys.stderr])
    for channel, descriptor in ((results, 1), (errors, 2)) if from_c else ():
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            _intercept(descriptor, channel)
    atexit.register(drain, _LAST_PATIENCE)


def say(text: str) -> None:
    """A line on standard error, whatever a driver has made of `sys.stderr`. Fit for the tick."""
    if _channels:
        _channels[0].put(f"{text}\n".encode(errors="replace"))
    else:
        print(text, file=sys.stderr)


def reserve_stdout() -> TextIO:
    """Standard output for the caller alone. What anything else prints, even from C, goes to standard error."""
    if not _channels:
        return sys.stdout
    os.dup2(2, 1)
    reserved, sys.stdout = sys.stdout, sys.stderr
    return reserved


def drain(patience: float | None = _LAST_PATIENCE) -> None:
    """Wait until all is written, for at most `patience` seconds in all. A reader gets that time only once."""
    began = time.monotonic()
    for stream in _streams:
        with suppress(ValueError):  # a driver has detached it
            stream.flush()
    if _intercepted and select.select(_intercepted, [], [], 0)[0]:
        time.sleep(0.02)
    channels = [channel for channel in _channels if channel.pid == os.getpid() and not channel.stuck]
    for channel, done in [(channel, channel.mark()) for channel in channels]:
        channel.stuck = not done.wait(
            None if patience is None else max(began + patience - time.monotonic(), 0.0)
        )


def _intercept(descriptor: int, channel: "_Channel") -> None:
    source, sink = os.pipe()
    os.dup2(sink, descriptor)
    os.close(sink)
    _intercepted.append(source)
    if sys.platform == "linux" and descriptor == 1:  # C would keep what it prints to a pipe until the exit
        libc = ctypes.CDLL(None)
        libc.setvbuf(ctypes.c_void_p.in_dll(libc, "stdout"), None, _LINE_BUFFERED, ctypes.c_size_t(0))

    def relay() -> None:
        with suppress(OSError):
            while data := os.read(source, 2**16):
                channel.put(data)

    threading.Thread(target=relay, name="output", daemon=True).start()


class _Channel:
    def __init__(self, descriptor: int) -> None:
        self.pid, self.stuck = os.getpid(), False
        self._descriptor = descriptor
        self._queue: queue.SimpleQueue[bytes | threading.Event] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="output", daemon=True).start()
        _channels.append(self)

    def put(self, data: bytes) -> None:
        if os.getpid() != self.pid:  # a forked worker has no thread to do it
            self._write(data)
            return
        if self._queue.qsize() >= _BACKLOG:
            with suppress(queue.Empty):
                self._queue.get_nowait()
        self._queue.put(data)

    def mark(self) -> threading.Event:
        self._queue.put(done := threading.Event())
        return done

    def _work(self) -> None:
        while True:
            batch = [self._queue.get() for _ in range(max(min(self._queue.qsize(), _BACKLOG // 2), 1))]
            self._write(b"".join(item for item in batch if isinstance(item, bytes)))
            for item in batch:
                if isinstance(item, threading.Event):
                    item.set()

    def _write(self, data: bytes) -> None:
        with suppress(OSError):
            while data:
                try:
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:
                    select.select([], [self._descriptor], [])


class _Stream(io.RawIOBase):
    def __init__(self, channel: _Channel, descriptor: int) -> None:
        self.name = descriptor
        self._channel = channel

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._channel.put(bytes(data))
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.name

    def isatty(self) -> bool:
        return os.isatty(self.name)

    def close(self) -> None:
        """A driver that wraps or closes `sys.stdout` must not silence the agent."""


def _text(channel: _Channel, descriptor: int, replaced: TextIO | None) -> TextIO:
    with suppress(OSError, AttributeError):
        replaced.flush()  # type: ignore[union-attr]
    encoding = getattr(replaced, "encoding", "utf-8")
    return io.TextIOWrapper(_Stream(channel, descriptor), encoding, "backslashreplace", line_buffering=True)
