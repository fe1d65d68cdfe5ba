"""An agent's log as numpy arrays."""

import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.format import FORMAT, Chunk, Rows, payloads
from coopreg.runtime.log.parts import read_parts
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
    trimmed: bool = False  # its beginning is gone, as under `logs.keep`; the events that still held are kept
    places: Columns = field(default_factory=dict)  # under `avoid`, a row per report of another follower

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

    NAME.log stands for the whole of a rotated log. An older part, such as NAME.log.000007, is read alone.
    Whatever is intact is returned, and the rest is described in `damage`. `t` counts seconds from the
    leader's start; it is negative before that, and NaN in a life that never heard of the leader.

    >>> log = read_log("run/f1.log")
    >>> log.header["name"], log.ticks["y"].ndim, log.damage
    ('f1', 2, [])
    """
    name = "the log" if isinstance(source, bytes) else os.fspath(source)
    try:
        found = _Gathering(name, [("", source)] if isinstance(source, bytes) else read_parts(Path(source)))
    except OSError as error:
        raise BadInput(
            f"{error.filename or name} cannot be read: {error.strerror}. Check the path."
        ) from None
    lives, damage = list(found.lives.values()), found.damage
    if not lives:
        raise NoIntactChunk(f"{name} holds no chunk of a coopreg log. Give a NAME.log from a run folder.")
    ticks = _join(lives, "ticks", damage)
    _date_early_ticks(ticks)
    if "y" in ticks:  # a plant that shows only its outputs has no columns for x
        ticks.setdefault("x", np.empty((len(ticks["y"]), 0)))
    return Log(
        headers=[life.header for life in lives],
        ticks=ticks,
        messages=_join(lives, "messages", damage) if messages else {},
        events=[{**event, "life": index} for index, life in enumerate(lives) for event in life.events],
        damage=damage,
        trimmed=found.trimmed,
        places=_join(lives, "places", damage) if messages else {},
    )


class _Gathering:
    """Sorts the chunks of a log's parts, oldest first, into lives."""

    def __init__(self, name: str, parts: Iterable[tuple[str, bytes]]) -> None:
        self.lives: defaultdict[int, _Life] = defaultdict(_Life)
        self.damage: list[str] = []
        self.trimmed = False
        self._name = name
        for part, data in parts:
            self._add_part(f"{part}: " if part else "", data)

    def _add_part(self, place: str, data: bytes) -> None:
        read_to = 0
        for start, end, payload in payloads(data):
            if (chunk := self._decode(payload)) is None:
                continue
            if start > read_to:
                self.damage.append(f"{place}bytes {read_to} to {start} are damaged and were skipped")
            if chunk.carried is not None:
                self._resume(place, chunk)
            elif start == read_to and (lost := chunk.number - self.lives[chunk.life].next_number) > 0:
                self.damage.append(f"{place}{lost} chunks before byte {start} were never written")
            read_to = end
            self._add(chunk)
        if read_to < len(data):
            self.damage.append(f"{place}the last {len(data) - read_to} bytes are cut off or damaged")

    def _decode(self, payload: memoryview) -> Chunk | None:
        chunk = decode_or_none(payload, Chunk)
        if (head := chunk or decode_or_none(payload, _Versioned)) and head.format > FORMAT:
            raise BadInput(
                f"{self._name} has log format {head.format}, newer than {FORMAT}. Upgrade coopreg."
            )
        return chunk if chunk and all(map(_is_whole, chunk.tables.values())) else None

    def _resume(self, place: str, opening: Chunk) -> None:
        """What a part carries is news only if the chunks before it were not read."""
        first, life = not self.lives, self.lives[opening.life]
        self.trimmed |= first
        if (lost := opening.number + 1 - life.next_number) > 0:
            life.events += [event for event in opening.carried or () if event not in life.events]
            if not first:
                self.damage.append(f"{place}{lost} chunks before this part are missing")

    def _add(self, chunk: Chunk) -> None:
        life = self.lives[chunk.life]
        life.next_number = chunk.number + 1
        life.header = chunk.header or life.header
        life.events += chunk.events
        for table, rows in chunk.tables.items():
            life.tables[table].append(rows)


def _row_size(rows: Rows) -> int:
    return 8 * sum(max(width, 1) for _, width in rows.columns)


def _is_whole(rows: Rows) -> bool:
    return bool(rows.columns) and len(rows.data) % _row_size(rows) == 0


def _join(lives: list[_Life], table: str, damage: list[str]) -> Columns:
    parts = [(index, rows) for index, life in enumerate(lives) for rows in life.tables[table]]
    if not parts:
        return {}
    widths = dict(parts[-1][1].columns)
    # An upgrade may add a column between two lives. The earlier ones get NaN there.
    fitting = [(index, rows) for index, rows in parts if dict(rows.columns).items() <= widths.items()]
    if len(fitting) < len(parts):
        damage.append(f"{len(parts) - len(fitting)} chunks of {table} have other columns and were skipped")
    runs = [
        _split([rows for _, rows in run], widths) for _, run in groupby(fitting, lambda part: part[1].columns)
    ]
    columns = (
        runs[0] if len(runs) == 1 else {name: np.concatenate([run[name] for run in runs]) for name in widths}
    )
    counts = [len(rows.data) // _row_size(rows) for _, rows in fitting]
    columns["life"] = np.repeat([float(index) for index, _ in fitting], counts)
    return columns


def _split(alike: list[Rows], widths: dict[str, int]) -> Columns:
    """Chunks with the same columns, as an array for each of `widths`."""
    size, columns, at = _row_size(alike[0]), {}, 0
    block = np.frombuffer(bytearray().join(rows.data for rows in alike), "<f8").reshape(-1, size // 8)
    for name, width in alike[0].columns:
        columns[name] = block[:, at : at + width] if width else block[:, at]
        at += max(width, 1)
    for name in widths.keys() - columns.keys():
        columns[name] = np.full((len(block), widths[name]) if widths[name] else len(block), np.nan)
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
