"""From a table's rows to trajectories whose times rise, in seconds, with nothing made up."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.problem import Trajectory
from coopreg.design.tables.clock import Clock, find_clock
from coopreg.design.tables.columns import Cells, Choice, Columns
from coopreg.design.tables.sparse import align, is_sparse

Rows = NDArray[np.intp]

_MOST_CLASHES = 0.1  # the share of rows that may repeat a time with other measurements
_COUNTED = -1  # stands for the time's column in a file that has none


@dataclass(frozen=True)
class Reading:
    """One log. It falls into several trajectories where the held input is not known in between."""

    trajectories: list[Trajectory]  # t in seconds from the first sample; x is (samples, 0) without states
    names: dict[str, list[str]]  # of the states, inputs, outputs and exo, quoted, or else their positions
    notes: list[str]  # what was left out or assumed, each with its place
    unit_known: bool  # whether the file or the columns gave the time's unit
    start: float = 0.0  # seconds on the file's own clock at its first row


def tidy(cells: Cells, columns: Columns, hold: bool) -> Reading:
    """Raises BadData with the place and the cause."""
    notes = list(cells.notes)
    names = {group: list(map(cells.choice.label, indices)) for group, indices in cells.choice.groups.items()}
    cells, clock = _timed(chosen_rows(cells, columns, notes), columns, notes)
    choice = cells.choice
    at = {group: list(map(choice.indices.index, indices)) for group, indices in choice.groups.items()}
    measured = at["states"] + at["outputs"]
    if is_sparse(cells.values):
        cells = _aligned(cells, measured, at["inputs"] if hold else [], notes)
    values = cells.values
    whole = _whole_rows(cells, notes)
    _refuse_row_numbers(cells, whole, columns)
    kept = _rising_rows(cells, whole, at["states"] or measured, notes)
    t = (values[kept, 0] - values[kept[0], 0]) * clock.unit
    x, u, y, v = (values[:, at[group]][kept] for group in ("states", "inputs", "outputs", "exo"))
    cuts = _unknown_inputs(values, whole, kept, at["inputs"]) if hold else []
    parts = [slice(a, b) for a, b in itertools.pairwise([0, *cuts, len(kept)]) if b - a > 1]
    if not parts:
        raise BadData("has no two whole rows in a row at different times. Log every signal at every sample.")
    trajectories = [Trajectory(t[s], x[s], u[s], y[s], v[s] if at["exo"] else None, hold) for s in parts]
    return Reading(trajectories, names, notes, clock.known, float(np.nanmin(clock.readings) * clock.unit))


def chosen_rows(cells: Cells, columns: Columns, notes: list[str]) -> Cells:
    count = len(cells.values)
    if columns.rows is None:
        return cells
    first, last = columns.rows
    if first >= count:
        raise BadData(
            f"has {count} rows of numbers, but columns.rows begins at {first}. Choose earlier rows."
        )
    if last > count:
        notes.append(f"columns.rows ends at {last}, but there are only {count} rows of numbers")
    return cells.only(slice(first - 1, last))


def _timed(cells: Cells, columns: Columns, notes: list[str]) -> tuple[Cells, Clock]:
    """The rows within the span, in the order of time, with the clock's readings in their first column."""
    timed = cells.choice.time is not None
    if timed and _newest_first(cells.values[:, 0]):
        cells = cells.only(slice(None, None, -1))
    clock = find_clock(cells, columns, notes)
    if not timed:
        choice = Choice(cells.choice.groups | {"time": [_COUNTED]}, cells.choice.header)
        cells = replace(cells, choice=choice, values=np.column_stack([clock.readings, cells.values]))
    cells.values[:, 0] = clock.readings
    if columns.span is None or not len(dated := np.flatnonzero(np.isfinite(clock.readings))):
        return cells, clock
    t = ((clock.readings - clock.readings[dated[0]]) * clock.unit).round(9)
    within = np.flatnonzero((t >= columns.span[0]) & (t <= columns.span[1]))
    if len(within) < 2:
        raise BadData(
            f"lasts {np.nanmax(t):g} s, and has fewer than two rows in columns.span. "
            "Count the span from the log's first row."
        )
    return cells.only(slice(within[0], within[-1] + 1)), clock


def _aligned(cells: Cells, measured: list[int], held: list[int], notes: list[str]) -> Cells:
    refuse_falling_time(cells, np.flatnonzero(np.isfinite(cells.values[:, 0])))
    rows, values, pace = align(cells.values, measured, held)
    notes.append(
        f"the signals come in different {cells.row_word}s, and were brought to the {len(rows)} times of "
        f"column {cells.choice.label(cells.choice.indices[pace])}"
    )
    # That one signal began or ended before another is no loss worth a note.
    whole = np.flatnonzero(np.isfinite(values).all(axis=1))
    ends = slice(whole[0], whole[-1] + 1) if 2 * len(whole) > len(rows) else slice(None)
    return replace(cells, values=values, lines=cells.lines[rows]).only(ends)


def _newest_first(t: Array) -> bool:
    steps = np.diff(t[np.isfinite(t)])
    return bool((steps <= 0).all() and (steps < 0).any())


def _whole_rows(cells: Cells, notes: list[str]) -> Rows:
    present = np.isfinite(cells.values)
    is_whole = present.all(axis=1)
    whole = np.flatnonzero(is_whole)
    if len(whole) < len(present):
        first = np.argmin(is_whole)
        worst = int(np.argmin(present.sum(axis=0)))
        label = cells.choice.label(cells.choice.indices[worst])
        if len(whole) < 2:
            raise BadData(
                f"column {label} has no value in {(~present[:, worst]).sum()} of {len(present)} rows, from "
                f"{cells.place(np.argmin(present[:, worst]))} on, and fewer than two rows are whole. "
                "Choose another column, or log every signal at every sample."
            )
        notes.append(
            f"rows with a missing value were left out: {len(present) - len(whole)} of {len(present)}, "
            f"from {cells.place(first)} on, most of all in column {label}"
        )
    if len(whole) < 2:
        raise BadData("has fewer than two rows of numbers. Give the log of a whole experiment.")
    return whole


def _refuse_row_numbers(cells: Cells, whole: Rows, columns: Columns) -> None:
    """A column of row numbers in front shifts every position by one, which would make the time a signal."""
    indices = cells.choice.indices
    if columns.time != 1 or columns.period or 1 not in indices or len(whole) < 10:
        return
    count, steps = (np.diff(cells.values[whole, indices.index(i)]) for i in (0, 1))
    if (count == 1).all() and steps.min() > 0 and steps.std() < 0.2 * steps.mean():
        raise BadData(
            f"from {cells.place(whole[0])} on, column 1 counts the rows and column 2 rises like a time. "
            "Add 1 to each position in columns, or give names."
        )


def refuse_falling_time(cells: Cells, rows: Rows) -> None:
    steps = np.diff(cells.values[rows, 0])
    if (back := np.flatnonzero(steps < 0)).size:
        raise BadData(
            f"{cells.place(rows[back[0] + 1])}: the time goes back by {-steps[back[0]]:.6g}. If the clock "
            "started again there, choose one part with columns.rows, or split the file and give both parts. "
            "Otherwise sort the rows by time."
        )


def _rising_rows(cells: Cells, whole: Rows, measured: list[int], notes: list[str]) -> Rows:
    refuse_falling_time(cells, whole)
    steps = np.diff(cells.values[whole, 0])
    repeats = np.flatnonzero(steps == 0)
    if not repeats.size:
        return whole
    earlier, later = (cells.values[whole[repeats + shift]][:, measured] for shift in (0, 1))
    clashes = repeats[(earlier != later).any(axis=1)]
    if len(clashes) > max(_MOST_CLASHES * len(whole), 1):
        raise BadData(
            f"{cells.place(whole[clashes[0] + 1])} has the time of the row before but other values, "
            f"as do {len(clashes) - 1} more. If the rows were sampled evenly, give columns.period. "
            "Otherwise log the time with more digits, or check columns.time."
        )
    # Of rows with one time, the last has the input that acts from then on.
    notes.append(
        f"rows whose time is repeated were left out: {len(repeats)}, from {cells.place(whole[repeats[0]])} on"
    )
    return np.delete(whole, repeats)


def _unknown_inputs(values: Array, whole: Rows, kept: Rows, inputs: list[int]) -> list[int]:
    """The kept rows that follow a lost row in which the input may have changed."""
    is_lost = np.ones(len(values), dtype=bool)
    is_lost[whole] = False
    lost = np.flatnonzero(is_lost[: kept[-1]])
    lost = lost[lost > kept[0]]
    after = np.searchsorted(kept, lost)
    changed = (values[lost][:, inputs] != values[kept[after - 1]][:, inputs]).any(axis=1)
    return [int(row) for row in np.unique(after[changed])]
