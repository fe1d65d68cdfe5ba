"""Standard output and error that never block and never raise.

A terminal may be paused, a pipe closed and a disk full. None of that may hold up a tick, a stop or a safe input.
"""

import io
import os
import queue
import select
import sys
import threading
import time
from contextlib import suppress
from typing import TextIO

_BACKLOG = 100_000  # writes; beyond that the oldest are dropped
_channels: list["_Channel"] = []


def unblock_output() -> None:
    """Replace `sys.stdout` and `sys.stderr`, for the rest of the process's life."""
    if _channels or sys.stdout is not sys.__stdout__ or sys.stderr is not sys.__stderr__:
        return
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # or the next file to be opened would take its number
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
    errors = _Channel(2)
    # One thread for both keeps their order, where they go to the same place.
    sys.stdout = _text(errors if os.path.sameopenfile(1, 2) else _Channel(1), 1, sys.stdout)
    sys.stderr = _text(errors, 2, sys.stderr)


def reserve_stdout() -> TextIO:
    """Standard output for the caller alone. What anything else prints, even from C, goes to standard error."""
    if not _channels:
        return sys.stdout
    own = os.dup(1)
    os.dup2(2, 1)
    reserved, sys.stdout = _text(_Channel(own), own, sys.stdout), sys.stderr
    return reserved


def drain(patience: float | None) -> None:
    """Wait until all is written, for at most `patience` seconds in all."""
    began = time.monotonic()
    for done in [channel.mark() for channel in _channels if channel.pid == os.getpid()]:
        done.wait(None if patience is None else max(began + patience - time.monotonic(), 0.0))


class _Channel:
    def __init__(self, descriptor: int) -> None:
        self.pid = os.getpid()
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
