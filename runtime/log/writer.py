"""Collects an agent's rows and events, and hands them on as chunks four times a second."""

from collections.abc import Callable, Mapping
from typing import Any

from coopreg.runtime.log.format import FORMAT, Chunk, Rows, frame

SEAL_INTERVAL = 0.25


class Table:
    """Rows of `width` numbers, as they go into a chunk."""

    def __init__(self, width: int) -> None:
        self._size = 8 * width
        self._rows: list[bytes] = []

    def add(self, row: bytes) -> None:
        """`row` is of little-endian doubles."""
        if len(row) != self._size:
            raise ValueError(f"a row of {len(row)} bytes, for columns that take {self._size}")
        self._rows.append(row)

    def take(self) -> bytes:
        rows, self._rows = self._rows, []
        return b"".join(rows)


class LogWriter:
    """Does no I/O. A row is added with `rows[table].add(row)`, in the order of its columns."""

    def __init__(
        self,
        sink: Callable[[bytes], None],
        life: int,
        header: dict[str, Any],
        columns: Mapping[str, list[tuple[str, int]]],
    ) -> None:
        self.rows = {table: Table(sum(width or 1 for _, width in own)) for table, own in columns.items()}
        self._sink, self._life, self._columns = sink, life, columns
        self._events: list[dict[str, Any]] = []
        self._number = 0
        self._due = float("-inf")
        for _ in range(2):  # every other chunk needs the header, so damage to one copy must not lose it
            self._emit(Chunk(FORMAT, life, self._number, header=header))

    def event(self, event: dict[str, Any]) -> None:
        self._events.append(event)

    def seal_if_due(self, now: float) -> None:
        if now >= self._due:
            self._due = now + SEAL_INTERVAL
            self.seal()

    def seal(self) -> None:
        tables = {}
        for name, table in self.rows.items():
            if packed := table.take():
                tables[name] = Rows(self._columns[name], memoryview(packed))
        events, self._events = self._events, []
        if tables or events:
            self._emit(Chunk(FORMAT, self._life, self._number, tables=tables, events=events))

    def _emit(self, chunk: Chunk) -> None:
        self._number += 1
        self._sink(frame(chunk))
