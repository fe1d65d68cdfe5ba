"""A log's files. NAME.log is the newest part; the older ones are NAME.log.000001, NAME.log.000002 and so on."""

import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from coopreg.runtime.log.format import FORMAT, Chunk, frame, unframe

_PARTS = 16  # a full log holds between 15/16 of its limit and all of it
_LARGEST_PART = 2**30  # well within FAT32, and quick to delete
_ROWS_PER_OPENING = 3  # a part holds at least this many times the bytes that open it, if the limit allows


def older_parts(log: Path) -> list[Path]:
    """The parts before `log`, oldest first."""
    pattern = re.compile(rf"{re.escape(log.name)}\.\d{{6,}}")
    try:
        names = os.listdir(log.parent)
    except OSError:
        return []
    return sorted((log.with_name(name) for name in names if pattern.fullmatch(name)), key=_number)


def read_parts(log: Path) -> Iterator[tuple[str, bytes]]:
    """The name ("" for `log` itself) and content of each part, oldest first. Raises OSError.

    An agent may be rotating the log meanwhile, so the newest part is opened first, and known by its inode.
    """
    with log.open("rb") as newest:
        for part in older_parts(log):
            with suppress(FileNotFoundError), part.open("rb") as file:
                if os.path.sameopenfile(file.fileno(), newest.fileno()):
                    break
                yield part.name, file.read()
        yield "", newest.read()


class LogFile:
    """Appends chunks to a log that holds at most `keep` bytes in all its parts. None keeps everything.

    Each later part opens with the header and the newest event of each kind, so it can be read alone, and
    the gains and the state outlive the part in which they were logged.
    """

    def __init__(self, path: Path, keep: int | None = None) -> None:
        self._path, self._keep = path, keep
        self.overfull = False  # the header and a single chunk were more than `keep`, and were written anyway
        self._fd: int | None = None
        self._size = self._opening_size = 0
        older = older_parts(path)
        if older and path.exists() and older[-1].samefile(path):  # a crash in the middle of a rotation
            older.pop().unlink()
        self._older = deque((part, part.stat().st_size) for part in older)
        self._older_size = sum(size for _, size in self._older)
        self._last_number = _number(self._older[-1][0]) if self._older else 0
        self._header: dict[str, Any] | None = None
        self._standing: dict[tuple[object, object], dict[str, Any]] = {}

    def open(self) -> int:
        """The descriptor of the newest part. Raises OSError."""
        if self._fd is None:
            self._fd = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
            self._size = os.fstat(self._fd).st_size
        return self._fd

    def append(self, framed: bytes) -> None:
        """Write one chunk, as `frame` made it. Raises OSError."""
        if self._keep is None:
            self._write(framed)
            return
        chunk = unframe(framed)
        if chunk.header is not None:
            self._header, self._standing = chunk.header, {}
        try:
            self._make_room(chunk, len(framed), self._keep)
            self._write(framed)
        finally:
            self._note(chunk.events)

    def sync(self) -> None:
        """Have what was written survive a loss of power."""
        if self._fd is not None:
            with suppress(OSError):  # not every kind of file can be synced
                os.fsync(self._fd)

    def close(self) -> None:
        """Give up the descriptor. A later `append` opens the file again."""
        if self._fd is not None:
            fd, self._fd = self._fd, None
            os.close(fd)

    def _write(self, data: bytes) -> None:
        fd = self.open()
        while data:
            count = os.write(fd, data)
            self._size += count
            data = data[count:]

    def _note(self, events: list[dict[str, Any]]) -> None:
        for event in events:
            key = (event.get("kind"), event.get("command"))
            self._standing.pop(key, None)  # so that they stay in the order of time
            self._standing[key] = event

    def _make_room(self, chunk: Chunk, size: int, keep: int) -> None:
        self.open()
        if self._size > self._opening_size and self._size + size > min(keep // _PARTS, _LARGEST_PART):
            carried = list(self._standing.values())
            opening = frame(Chunk(FORMAT, chunk.life, chunk.number - 1, self._header, carried=carried))
            if (
                len(opening) < keep // _PARTS**2
            ):  # where it is cheap, damage to one copy does not lose the header
                opening *= 2
            if self._size + size > min((_ROWS_PER_OPENING + 1) * len(opening), keep // 2):
                self._drop_oldest(keep - len(opening) - size)
                self._begin_part(opening)
        self._drop_oldest(keep - size)
        self.overfull |= self._size + size > keep

    def _begin_part(self, opening: bytes) -> None:
        """The new part is written first, so that a full disk leaves the log as it was."""
        draft = self._path.with_name(f".{self._path.name}.new")
        part = self._path.with_name(f"{self._path.name}.{self._last_number + 1:06}")
        draft.write_bytes(opening)
        self.close()
        with suppress(FileNotFoundError):  # someone has deleted it to make room
            _give_second_name(self._path, part)
            self._older.append((part, self._size))
            self._older_size += self._size
            self._last_number += 1
        draft.replace(self._path)
        self._size = self._opening_size = len(opening)

    def _drop_oldest(self, room: int) -> None:
        while self._older and self._older_size + self._size > room:
            self._older[0][0].unlink(missing_ok=True)
            self._older_size -= self._older.popleft()[1]


def _give_second_name(path: Path, name: Path) -> None:
    """With a hard link, there is no moment at which a reader or a crash finds no NAME.log."""
    try:
        os.link(path, name)
    except OSError:  # FAT has none
        path.rename(name)


def _number(part: Path) -> int:
    return int(part.suffix[1:])
