"""Waypoints from a text table, in the forms that logs may have.

It is stricter than the reader of logs, which leaves a doubtful row out: a fleet must not skip a waypoint.
"""

import math
import re
from pathlib import Path

from coopreg.design.tables.columns import SECONDS, time_unit_of
from coopreg.design.tables.dialect import encoding_of, find_dialect
from coopreg.design.tables.layout import Row, is_comment
from coopreg.design.tables.numbers import NumberReader, decimal_mark, is_number
from coopreg.runtime.errors import BadInput

LARGEST_FILE = 16 * 2**20


def read_waypoints(path: Path) -> tuple[list[list[float]], list[int]]:
    """Rows of [seconds, y...], and the line on which each stands. Raises BadInput, naming the line."""
    lines = _lines(path)
    dialect = find_dialect(lines[:200])
    rows = [(number, _trimmed(dialect.split(line))) for number, line in enumerate(lines, 1)]
    rows = [row for row in rows if row[1]]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise BadInput("has no row of numbers. Give a row per waypoint, such as 20,1,0.5 for t, x and y.")
    body = [row for row in rows[first:] if not is_comment(row[1])]
    # Columns of notes may follow the numbers.
    width = max(i + 1 for _, cells in body for i, cell in enumerate(cells) if is_number(cell))
    titles = [dialect.header_readings(lines[number - 1])[0] for number, _ in rows[:first]]
    seconds = _time_unit([cells for cells in map(_trimmed, titles) if len(cells) >= width])
    reader = NumberReader(decimal_mark(cell for _, cells in body for cell in cells))
    points = [_numbers(row, width, reader) for row in body]
    return [[t * seconds, *y] for t, *y in points], [number for number, _ in body]


def _lines(path: Path) -> list[str]:
    try:
        if not path.is_file() and path.exists():
            raise BadInput("is a folder, a pipe or a device. Give a saved file.")
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}. Paths count from the fleet file.") from None
    if len(raw) > LARGEST_FILE:
        raise BadInput(f"is larger than {LARGEST_FILE >> 20} MB. A few waypoints a second are enough.")
    text = raw.decode(encoding_of(raw[:4096]), errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise BadInput("is not a text file. Save it as CSV.")
    return re.split(r"\r*\n|\r", text)


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells that a spreadsheet saves after the table."""
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _is_data(cells: list[str]) -> bool:
    """A first row with one mistyped cell is still data, and must not pass for a header."""
    numbers = sum(map(is_number, cells))
    return not is_comment(cells) and (is_number(cells[0]) or 2 * numbers >= len(cells))


def _time_unit(headers: list[list[str]]) -> float:
    """Seconds per unit of the first column, which a header must show to be the time if it names one."""
    for cells in headers:
        timed = [bool(re.match(r"(t|time|timestamp)($|[\W_])", cell.strip("#% ").lower())) for cell in cells]
        if any(timed) and not timed[0]:
            raise BadInput(f"has the time in column {timed.index(True) + 1}. Make it the first column.")
    units = (time_unit_of(cells[0]) or time_unit_of(f"t ({cells[0].strip('()[]')})") for cells in headers)
    return SECONDS[next(filter(None, units), "s")]


def _numbers(row: Row, width: int, reader: NumberReader) -> list[float]:
    number, cells = row
    if len(cells) < width:
        raise BadInput(
            f"line {number} has {len(cells)} cells, and another has {width} numbers. Mend one of them."
        )
    values = []
    for column, cell in enumerate(cells[:width], 1):
        try:
            values.append(reader(cell) if is_number(cell) else math.nan)
        except ValueError as error:
            raise BadInput(f"line {number}, column {column}: {cell!r} {error}.") from None
        if not math.isfinite(values[-1]):
            raise BadInput(f"line {number}, column {column}: {cell[:40]!r} is not a number. Mend that line.")
    return values
