"""Signals that were recorded apart, each with times of its own, as one table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.tables.clock import unit_of
from coopreg.design.tables.columns import SECONDS, Cells, Choice, Columns, MissingColumn
from coopreg.design.tables.files import naming_file, read_cells
from coopreg.design.tables.sparse import interleaved
from coopreg.design.tables.tidy import Reading, refuse_falling_time, tidy


def read_joined(paths: Sequence[Path], columns: Columns, hold: bool) -> Reading:
    """One log from a file per signal or topic. A name may begin with its file's, as in "cmd/field.data".

    Raises BadData.
    """
    groups = {group: keys for group, keys in columns.groups.items() if group != "time"}
    names = list(dict.fromkeys(key for keys in groups.values() for key in keys))
    if columns.time is None or columns.period or columns.rows or any(isinstance(key, int) for key in names):
        raise BadData(
            "files that hold different signals are joined by their times. Give columns.time, a name for each "
            "signal, and neither `period` nor `rows`."
        )
    parts = [_part(path, paths, list(map(str, names)), columns) for path in paths]
    for name in names:
        if len(owners := [path for path, (_, held) in zip(paths, parts, strict=True) if name in held]) != 1:
            raise BadData(
                f"to join them by time, each signal must be in one file, and {name!r} is in {len(owners) or 'none'}."
                + (f' Say which is meant, as in "{owners[0].stem}/{name}".' if owners else "")
            )
    header = ["time", *(name for _, held in parts for name in held)]
    at = {group: [1 + header[1:].index(str(key)) for key in keys] for group, keys in groups.items()}
    tables, unit = _on_one_clock(paths, [cells for cells, _ in parts], columns)
    choice, values = Choice({"time": [0], **at}, header), interleaved(tables)
    notes = [
        f"{path.name}: {note}" for path, (cells, _) in zip(paths, parts, strict=True) for note in cells.notes
    ]
    joined = Cells(choice, values[:, choice.indices], np.arange(len(values)) + 1, "joined row", unit, notes)
    return tidy(joined, replace(columns, time_unit=None), hold)


def _part(path: Path, paths: Sequence[Path], names: list[str], columns: Columns) -> tuple[Cells, list[str]]:
    """The time and those of the signals that this file has, and their names."""
    own = {}
    for name in names:
        owners = [other for other in paths if name.startswith((f"{other.stem}/", f"{other.name}/"))]
        if path in owners or not owners:
            own[name] = name.partition("/")[2] if owners else name
    with naming_file(path):
        while own:
            chosen = Columns(columns.time, outputs=list(own.values()), sheet=columns.sheet)
            try:
                cells = read_cells(path, chosen)
            except MissingColumn as missing:
                if missing.key not in own.values():
                    raise
                own = {name: key for name, key in own.items() if key != missing.key}
                continue
            outputs = cells.choice.groups["outputs"]
            if (
                len(outputs) > len(own)
                or cells.choice.time is None
                or (cells.dated and cells.row_word != "line")
            ):
                raise BadData("cannot be joined with other files. Save all the signals in one.")
            order = [0, *map(cells.choice.indices.index, outputs)]
            cells = replace(cells, values=cells.values[:, order]).only(np.isfinite(cells.values[:, 0]))
            if not len(cells.values):
                raise BadData(f"column {cells.time_label} holds no times. Check columns.time.")
            refuse_falling_time(cells, np.arange(len(cells.values)))
            return cells, list(own)
        raise BadData("has none of the signals. Leave it out.")


def _on_one_clock(
    paths: Sequence[Path], parts: list[Cells], columns: Columns
) -> tuple[list[Array], str | None]:
    """Each part's values, and the one unit of their times if it is known."""
    units = []
    for path, cells in zip(paths, parts, strict=True):
        with naming_file(path):
            units.append(unit_of(cells, cells.values[:, 0], columns, []))
    tables, unit = [cells.values for cells in parts], units[0]
    if len(set(units)) > 1:
        if None in units:
            raise BadData(f"{paths[units.index(None)]} does not give its time's unit. Set columns.time_unit.")
        tables, unit = (
            [np.c_[t[:, :1] * SECONDS[u or "s"], t[:, 1:]] for t, u in zip(tables, units, strict=True)],
            "s",
        )
    # A command that was sent once stands from then on.
    if max(table[0, 0] for table in tables) > min(
        table[-1, 0] if len(table) > 1 else np.inf for table in tables
    ):
        raise BadData("their times do not overlap. Give files of one recording, with times from one clock.")
    return tables, unit
