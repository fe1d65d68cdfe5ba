"""Waypoints from a file, in any form that a log may have. No row is left out, and no column's meaning guessed."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from coopreg.agents.settings.schema import bad_key
from coopreg.deploy.fleet.motion.tables import WaypointColumns
from coopreg.deploy.fleet.motion.waypoint_columns import choose_columns
from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.tables.clock import unit_of
from coopreg.design.tables.columns import SECONDS, Cells, Columns, Plan
from coopreg.design.tables.files import read_cells
from coopreg.design.tables.tidy import chosen_rows
from coopreg.runtime.errors import BadInput

_SINCE_1970 = 1e8  # seconds: three years, longer than any run
_LATEST_START = 86_400.0  # seconds; a later first time with no unit is likelier to count from a boot
_LONGEST_STAMP_STEP = 100.0  # seconds; a recorder's stamps that lie further apart are in a finer unit


def plan_of(table: WaypointColumns, timed: bool, key: str) -> Plan:
    """What to read. Without `timed`, a speed gives the times. Raises BadInput."""
    for name in ("time", "time_unit", "period", "span"):
        if not timed and getattr(table, name) is not None:
            raise bad_key(f"{key}.{name}", "is for a path with times, and `speed` gives them. Remove one.")
    if table.period == 0:
        raise bad_key(f"{key}.period", 'is zero. Give the time between rows, such as "100ms".')
    if table.outputs == []:
        raise bad_key(f"{key}.outputs", 'is empty. Give a column per output, like ["x", "y"].')
    for name, ends in (("rows", table.rows), ("span", table.span)):
        if ends is not None and not (len(ends) == 2 and ends[0] < ends[1]):
            raise bad_key(f"{key}.{name}", f"is {ends}. Give the first and the last.")
    given = Columns(
        time=table.time,
        outputs=[table.outputs] if isinstance(table.outputs, str | int) else table.outputs or (),
        time_unit=table.time_unit,
        sheet=table.sheet,
        period=table.period,
        rows=(table.rows[0], table.rows[1]) if table.rows else None,
        span=(table.span[0], table.span[1]) if table.span else None,
    )
    return Plan(**vars(given), choose=partial(choose_columns, given, timed and table.period is None))


def read_waypoints(path: Path, plan: Plan, timed: bool) -> tuple[Array, Callable[[int], str]]:
    """Rows of [seconds, y...], or of y alone without `timed`, and where each stands. Raises BadInput."""
    try:
        cells = chosen_rows(read_cells(path, plan), plan, [])
        _refuse_gaps(cells)
        rows = cells.values[:, [cells.choice.indices.index(i) for i in cells.choice.groups["outputs"]]]
        if not timed:
            return rows, cells.place
        rows = np.column_stack([_seconds(cells, plan), rows])
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}. Paths count from the fleet file.") from None
    except BadData as error:
        raise BadInput(str(error)) from None
    if plan.span is None:
        return rows, cells.place
    since = (rows[:, 0] - rows[0, 0]).round(9)
    within = (since >= plan.span[0]) & (since <= plan.span[1])
    if not within.any():
        raise BadInput(
            f"lasts {since.max():g} s, and has no row in columns.span. Count it from the first row."
        )
    rows[:, 0] -= since[within][0]  # the part begins when the whole would have
    return rows[within], cells.only(within).place


def _refuse_gaps(cells: Cells) -> None:
    if not cells.choice.groups["outputs"]:
        raise BadData("has one column. Give a row per waypoint: its time, then a value per output.")
    if len(gaps := np.argwhere(~np.isfinite(cells.values))):
        row, column = gaps[0]
        label = cells.choice.label(cells.choice.indices[column])
        raise BadData(
            f"{cells.place(row)}, column {label}: has no number. Mend it, since no waypoint is skipped."
        )


def _seconds(cells: Cells, plan: Plan) -> Array:
    """From the leader's start."""
    if cells.choice.time is None:
        return np.asarray(np.arange(len(cells.values)) * (plan.period or 0.0))
    times = cells.values[:, 0]
    if plan.period is not None:
        if cells.dated or cells.time_unit or plan.time_unit or (times % 1).any():
            raise BadData(
                f"column {cells.time_label} holds times, so columns.period is not needed. Remove it."
            )
        return np.asarray((times - times[0]) * plan.period)
    unit = unit_of(cells, times, plan, [])
    if unit is None:
        _refuse_doubtful_unit(cells, times)
    scale = SECONDS[unit or "s"]
    if times[0] * scale < _SINCE_1970:
        return times * scale
    # A stamp since 1970 is rounded to a quarter of a microsecond.
    return np.asarray(((times - times[0]) * scale).round(6))


def _refuse_doubtful_unit(cells: Cells, times: Array) -> None:
    if re.search(r"[(\[][^)\]]", cells.time_label):
        raise BadData(f"column {cells.time_label} names no unit that is known. Set columns.time_unit.")
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    coarse = step >= _LONGEST_STAMP_STEP and not (times % 1).any()
    if (
        _LATEST_START <= times[0] < 10 * _SINCE_1970
        or times[0] >= 50 * _SINCE_1970
        or (coarse and (times[0] >= _LATEST_START or "stamp" in cells.time_label.lower()))
    ):
        raise BadData(
            f"column {cells.time_label} begins at {times[0]:.12g} and rises by {step:.6g}, which is hardly seconds. "
            'Give its unit, like columns = { time_unit = "us" }: "s", "ms", "us" or "ns".'
        )
