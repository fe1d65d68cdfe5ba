"""Disk writes on a thread of their own, so that a slow or full disk never stalls the tick."""

import os
import queue
import threading
import time
from collections.abc import Callable
from pathlib import Path

from coopreg.runtime.log.parts import LogFile

_LARGEST_BACKLOG = 8 * 2**20
_SYNC_INTERVAL = 5.0


class DiskWriter:
    """Appends to one log, and runs other writes in turn. Beyond a bounded backlog, chunks are dropped."""

    def __init__(self, log: Path, keep: int | None = None) -> None:
        """`keep` is as for `LogFile`. Raises OSError if the log cannot be opened."""
        self.trouble: str | None = None  # the latest failure, for the operator
        self._file = LogFile(log, keep)
        self._file.open()
        self._queue: queue.SimpleQueue[bytes | Callable[[], None] | None] = queue.SimpleQueue()
        self._queued = self._written = 0  # bytes; each is changed by one thread only
        self._sync_due = time.monotonic() + _SYNC_INTERVAL
        self._thread = threading.Thread(target=self._work, name="disk", daemon=True)
        self._thread.start()

    def append(self, chunk: bytes) -> None:
        if self._queued - self._written > _LARGEST_BACKLOG:
            self.trouble = "the disk is too slow, and parts of the log were dropped"
        else:
            self._queued += len(chunk)
            self._queue.put(chunk)

    def defer(self, write: Callable[[], None]) -> None:
        self._queue.put(write)

    def close(self, patience: float = 1.0) -> None:
        self._queue.put(None)
        self._thread.join(patience)

    def _work(self) -> None:
        while (job := self._queue.get()) is not None:
            try:
                if isinstance(job, bytes):
                    self._write(job)
                else:
                    job()
            except (OSError, ValueError) as error:
                self.trouble = f"writing to disk failed, and parts of the log or gains are lost: {error}"
        self._file.close()

    def _write(self, chunk: bytes) -> None:
        self._written += len(chunk)
        self._file.append(chunk)
        if self._file.overfull and self.trouble is None:
            self.trouble = "logs.keep cannot hold the header, the gains and a moment of the log. Raise it."
        if time.monotonic() >= self._sync_due:
            self._file.sync()
            self._sync_due = time.monotonic() + _SYNC_INTERVAL


def replace_file(path: Path, content: bytes) -> None:
    """Write so that a crash leaves either the old file or the new one."""
    draft = path.with_name(f".{path.name}.new")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
