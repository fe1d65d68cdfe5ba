"""An agent's log as numpy arrays."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.format import FORMAT, Chunk, Rows, payloads
from coopreg.runtime.network.wire import decode_or_none

Columns: TypeAlias = dict[str, NDArray[np.float64]]


class NoIntactChunk(BadInput):
    """The file is not a log, or nothing of it has survived."""


@dataclass(frozen=True)
class Log:
    """Each time the agent's process started is a life. Rows and events say which is theirs under `life`."""

    headers: list[dict[str, Any]]  # one per life; empty where both copies were damaged
    ticks: Columns  # a row per tick
    messages: Columns  # a row per message used
    events: list[dict[str, Any]]
    damage: list[str]  # what could not be read, in words

    @property
    def header(self) -> dict[str, Any]:
        return next((header for header in self.headers if header), {})


@dataclass
class _Life:
    header: dict[str, Any] = field(default_factory=dict)
    tables: defaultdict[str, list[Rows]] = field(default_factory=lambda: defaultdict(list))
    events: list[dict[str, Any]] = field(default_factory=list)
    next_number: int = 0


class _Versioned(msgspec.Struct):
    format: int


def read_log(source: str | os.PathLike[str] | bytes, *, messages: bool = True) -> Log:
    """Read a log from a path or from its bytes. Raises only BadInput.

    Whatever is intact is returned, and the rest is described in `damage`. `t` counts seconds from the
    leader's start; it is negative before that, and NaN in a life that never heard of the leader.
    """
    name = "the log" if isinstance(source, bytes) else os.fspath(source)
    try:
        data = source if isinstance(source, bytes) else Path(source).read_bytes()
    except OSError as error:
        raise BadInput(f"{name} cannot be read: {error.strerror}. Check the path.") from None
    lives, damage = _read_lives(data, name)
    if not lives:
        raise NoIntactChunk(f"{name} holds no chunk of a coopreg log. Give a NAME.log from a run folder.")
    ticks = _join(lives, "ticks", damage)
    _date_early_ticks(ticks)
    return Log(
        headers=[life.header for life in lives],
        ticks=ticks,
        messages=_join(lives, "messages", damage) if messages else {},
        events=[{**event, "life": index} for index, life in enumerate(lives) for event in life.events],
        damage=damage,
    )


def _read_lives(data: bytes, name: str) -> tuple[list[_Life], list[str]]:
    lives: defaultdict[int, _Life] = defaultdict(_Life)
    damage, read_to = [], 0
    for start, end, payload in payloads(data):
        chunk = decode_or_none(payload, Chunk)
        if (head := chunk or decode_or_none(payload, _Versioned)) and head.format > FORMAT:
            raise BadInput(f"{name} has log format {head.format}, newer than {FORMAT}. Upgrade coopreg.")
        if chunk is None or not all(map(_is_whole, chunk.tables.values())):
            continue
        life = lives[chunk.life]
        if start > read_to:
            damage.append(f"bytes {read_to} to {start} are damaged and were skipped")
        elif chunk.number > life.next_number:
            damage.append(f"{chunk.number - life.next_number} chunks before byte {start} were never written")
        read_to, life.next_number = end, chunk.number + 1
        life.header = chunk.header or life.header
        life.events += chunk.events
        for table, rows in chunk.tables.items():
            life.tables[table].append(rows)
    if read_to < len(data):
        damage.append(f"the last {len(data) - read_to} bytes are cut off or damaged")
    return list(lives.values()), damage


def _row_size(rows: Rows) -> int:
    return 8 * sum(max(width, 1) for _, width in rows.columns)


def _is_whole(rows: Rows) -> bool:
    return bool(rows.columns) and len(rows.data) % _row_size(rows) == 0


def _join(lives: list[_Life], table: str, damage: list[str]) -> Columns:
    parts = [(index, rows) for index, life in enumerate(lives) for rows in life.tables[table]]
    if not parts:
        return {}
    last = parts[-1][1]
    fitting = [(index, rows) for index, rows in parts if rows.columns == last.columns]
    if len(fitting) < len(parts):
        damage.append(f"{len(parts) - len(fitting)} chunks of {table} have other columns and were skipped")
    size = _row_size(last)
    block = np.frombuffer(bytearray().join(rows.data for _, rows in fitting), "<f8").reshape(-1, size // 8)
    columns, at = {}, 0
    for name, width in last.columns:
        columns[name] = block[:, at : at + width] if width else block[:, at]
        at += max(width, 1)
    counts = [len(rows.data) // size for _, rows in fitting]
    columns["life"] = np.repeat([float(index) for index, _ in fitting], counts)
    return columns


def _date_early_ticks(ticks: Columns) -> None:
    """An agent learns the fleet's time only from its first message. Date the ticks before that too."""
    t, clock = ticks.get("t"), ticks.get("clock")
    if t is None or clock is None or t.ndim != 1 or clock.ndim != 1:
        return
    for life in np.unique(ticks["life"][np.isnan(t)]):
        own = ticks["life"] == life
        if (dated := np.flatnonzero(own & np.isfinite(t) & np.isfinite(clock))).size:
            early = own & np.isnan(t)
            t[early] = clock[early] - clock[dated[0]] + t[dated[0]]
