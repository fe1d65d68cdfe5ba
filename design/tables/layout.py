"""Where the numbers of a text file or a sheet begin, and which row above them names the columns."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from coopreg.design.errors import BadData
from coopreg.design.tables.columns import Choice, Columns, Period, Plan, locate, matches, time_unit_of
from coopreg.design.tables.limits import check_columns
from coopreg.design.tables.numbers import is_number
from coopreg.design.tables.periods import names_period, periods_above
from coopreg.design.tables.stamps import is_stamp
from coopreg.design.tables.titles import is_familiar

Row: TypeAlias = tuple[int, list[str]]  # the line's number and its cells

HEAD = 1000  # rows looked at to learn the layout
COMMENT_MARKS = ("#", "%", "//")
_TIME_REMARK = re.compile(
    r"(?:^|[#%/,;])\s*(?:t|time\w*)(?: unit)?(?: is| are)?(?: in |: ?| ?= ?)([^\W\d]+)\b", re.I
)


@dataclass(frozen=True)
class Layout:
    choice: Choice
    body: list[Row]  # the first rows of numbers
    filled: int  # a row with fewer cells is damaged
    width: int  # a row with numbers beyond this many cells is ambiguous
    time_unit: str | None
    periods: list[Period]
    notes: list[str]

    @cached_property
    def begins_with_text(self) -> bool:
        """Whether words are usual in the first column."""
        return 10 * sum(cells[0][:1].isalpha() for _, cells in self.body) > len(self.body)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #N/A, starts like a comment but is a cell."""
    first = cells[0] if cells else ""
    return first.startswith(COMMENT_MARKS) and first != "#N/A" and not (first[-1] in "!?" and first.isupper())


def find_layout(
    head: list[Row], columns: Columns, word: str, readings: Callable[[Row], list[list[str]]], ragged: bool
) -> Layout:
    """`readings` gives the ways to split a row that may be a header. With `ragged`, cells may be empty."""
    rows = [row for row in head if any(row[1]) and not is_comment(row[1])]
    check_columns(max((len(cells) for _, cells in rows), default=0))
    if isinstance(columns, Plan):
        return _plan_layout(head, rows, columns, word, readings, ragged)
    typical = list(itertools.islice((c for _, c in reversed(rows) if sum(map(is_value, c)) >= 2), 50))
    if not typical:
        raise BadData(
            f"has no rows of numbers in its first {HEAD} {word}s. "
            "Save a table with a row per sample and a column per signal."
        )
    filled = Counter(len(_trimmed(cells)) for cells in typical).most_common(1)[0][0]
    width = Counter(map(len, typical)).most_common(1)[0][0]
    body = rows[_first_of_body(rows, typical, filled) :]
    above = [row for row in head if row[0] < body[0][0] and any(row[1])]
    candidates = [(row[0], titles) for row in reversed(above) for titles in readings(row)]
    number, header = _header(candidates, columns.names, body, filled, ragged, word)
    width = max(width, len(header))
    groups = {g: [locate(key, g, header, width) for key in keys] for g, keys in columns.groups.items()}
    choice = Choice(groups, header)
    # Whole rows that a line of text parts from the rest belong to the table, if they are below its header.
    early = [row for row in rows if number < row[0] < body[0][0] and _is_like(row[1], typical[0], choice)]
    notes = []
    if early and number:
        body = [row for row in rows if row[0] >= early[0][0]]
    elif early and early[0][1] != [str(i) for i in range(len(early[0][1]))]:
        notes.append(f"{word}s of numbers above {word} {body[0][0]} were taken for a title: {len(early)}")
    # A row of units may stand between the names and the numbers.
    titles = [header, *(row for at, row in candidates if at > number > 0 and len(row) >= filled)]
    periods = periods_above([cells for _, cells in above]) + _periods_beside(header, body)
    return Layout(choice, body, filled, width, _time_unit(titles, choice.time), periods, notes)


def _plan_layout(
    head: list[Row],
    rows: list[Row],
    plan: Plan,
    word: str,
    readings: Callable[[Row], list[list[str]]],
    ragged: bool,
) -> Layout:
    """Every row with a number below the header belongs to the table, and notes may follow the numbers."""
    ends = Counter(
        max(i + 1 for i, c in enumerate(cells) if is_value(c)) for _, cells in rows if _has_data(cells)
    )
    if not ends:
        raise BadData("has no row of numbers. Give a row per waypoint, such as 20,1,0.5 for t, x and y.")
    filled = max(ends, key=lambda end: (ends[end] + (end > 1), end))
    first = next(number for number, cells in rows if _has_data(cells) and len(cells) >= filled)
    longest = max(len(cells) for number, cells in rows if number >= first)

    def may_head(cells: list[str], titles: list[str]) -> bool:
        """Any line of prose splits into words, so those must be familiar, or else split as the numbers do."""
        if not any(title.strip("-=:") for title in titles):
            return False  # a rule under the header
        if ragged and titles == cells and not is_comment(cells):
            return len(_trimmed(titles)) >= filled or any(map(is_familiar, titles))
        if len(titles) == len(cells) == filled and (ragged or not is_comment(cells)):
            return True
        named = any(matches(name, titles) for name in plan.names)
        return named or (any(map(is_familiar, titles)) and filled <= len(titles) <= longest)

    above = [
        row
        for row in head
        if row[0] < first and any(row[1]) and (is_comment(row[1]) or not _has_data(row[1]))
    ]
    candidates = [
        (row[0], titles) for row in reversed(above) for titles in readings(row) if may_head(row[1], titles)
    ]
    number, header = _header(
        candidates, plan.names, [row for row in rows if row[0] >= first], filled, True, word
    )
    short = [(at, titles) for at, titles in candidates if 1 < len(titles) < filled]
    from_r = header[:1] == [""] and dict(rows)[first][0] == "1"  # it leaves the row numbers without a title
    if short and not (any(len(titles) >= filled for _, titles in candidates) or from_r or plan.outputs):
        raise BadData(
            f"{word} {short[0][0]} names {len(short[0][1])} columns, but {word} {first} has {filled}. "
            "Give each column one name."
        )
    start = next(
        at
        for at, cells in rows
        if at > number and (_has_data(cells) or (header and any(map(is_value, cells))))
    )
    body = [row for row in rows if row[0] >= start]
    if not header and len(body) > 1 and _numbers_columns(body[0][1], body[1][1]):
        header = ["" if not cell else f"column{cell}" for cell in body.pop(0)[1]]
    width = max(len(header), filled)
    numeric = [i for i in range(width) if _holds_numbers([c[i] for _, c in body if i < len(c) and c[i]])]
    chosen = plan.choose(header, numeric)
    choice = Choice(
        {g: [locate(key, g, header, width) for key in keys] for g, keys in chosen.groups.items()}, header
    )
    titles = [header, *(row for at, row in candidates if at > number > 0 and len(row) >= filled)]
    # A row of units is no header, and so need not be familiar.
    titles += [
        found for row in above if row[0] > number > 0 for found in readings(row) if len(found) == len(header)
    ]
    remarks = (
        time_unit_of(found)
        for _, cells in above
        for found in _TIME_REMARK.findall(",".join(cells) if ragged else " ".join(cells))
    )
    unit = _time_unit(titles, choice.time) or next(filter(None, remarks), None)
    return Layout(choice, body, filled, width, unit, [], [])


def _has_data(cells: list[str]) -> bool:
    """A first row with one mistyped cell is still data, and must not pass for a header."""
    values = sum(map(is_value, cells))
    return (
        is_value(cells[0])
        or (values > 1 and 2 * values >= len(_trimmed(cells)))
        or (values == 1 and len(_trimmed(cells)) == 2 and len(cells[0]) < 3)
    )


def _holds_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_value, cells)) >= max(len(cells), 1)


def _numbers_columns(cells: list[str], following: list[str]) -> bool:
    """pandas heads columns that have no names with 0, 1, 2. That is a waypoint too, unless the next is at 0."""
    numbers = [cell for cell in cells if cell]
    restarts = not cells[0] or (len(cells) > 2 and not following[0].strip("0.,"))
    return restarts and numbers == [str(i) for i in range(len(numbers))]


def _is_like(cells: list[str], sample: list[str], choice: Choice) -> bool:
    wanted = {*choice.indices, *(i for i, cell in enumerate(sample) if is_value(cell))}
    return all(i < len(cells) and is_value(cells[i]) for i in wanted)


def _time_unit(titles: list[list[str]], time: int | None) -> str | None:
    header = titles[0]
    if time is None or time >= len(header) > 0:
        return None
    # What `rostopic echo -p` writes.
    rostopic = header[1:] and all(title.startswith("field") for title in header[1:] if title)
    if rostopic and header[time].lstrip("%") in ("time", "field.header.stamp"):
        return "ns"
    return next(filter(None, (time_unit_of(row[time]) for row in titles if time < len(row))), None)


def _periods_beside(header: list[str], body: list[Row]) -> list[Period]:
    """A column such as Ts, with one number. Some scopes also write their settings beside the first rows."""
    periods = periods_above([cells[:2] for _, cells in body[:30] if names_period(cells[0])])
    for index, title in enumerate(header):
        if names_period(title):
            values = {cells[index] for _, cells in body if index < len(cells)} - {""}
            periods += periods_above([[title, *values]]) if len(values) == 1 else []
    return periods


def _first_of_body(rows: list[Row], typical: list[list[str]], filled: int) -> int:
    """Numbers in a title block are told from the table's by not coming three rows running, or by their names."""
    counts = Counter(i for cells in typical for i, cell in enumerate(cells) if is_value(cell))
    numeric = [i for i, count in counts.items() if 2 * count >= len(typical)]

    worded = sum(cells[0][:1].isalpha() for cells in typical)

    def is_data(cells: list[str]) -> bool:
        values = sum(is_value(cells[i]) for i in numeric if i < len(cells))
        return (
            len(cells) >= filled
            and values > 0
            and 2 * values >= sum(bool(c) for c in cells[:filled]) - (filled - len(numeric))
        )

    def begins_table(three: list[list[str]]) -> bool:
        settings = all(cells[0][:1].isalpha() for cells in three) and 2 * worded < len(typical)
        return all(map(is_data, three)) and not settings

    start = next((i for i in range(len(rows)) if begins_table([c for _, c in rows[i : i + 3]])), None)
    if start is None:
        start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), 0)
    # pandas heads columns that have no names with 0, 1, 2.
    first = [cell for cell in rows[start][1] if cell]
    numbered = first == [str(i) for i in range(len(first))] and start == 0 and len(rows) > 1
    return start + numbered


def _header(
    candidates: list[tuple[int, list[str]]],
    names: list[str],
    body: list[Row],
    filled: int,
    ragged: bool,
    word: str,
) -> tuple[int, list[str]]:
    """The row that has most of the names. Among equals, the nearest one that fits the numbers."""

    def fits(titles: list[str]) -> bool:
        return len(_trimmed(titles)) == filled or (ragged and len(titles) >= filled)

    def merit(candidate: tuple[int, list[str]]) -> tuple[int, bool, bool]:
        titles = candidate[1]
        named = sum(bool(matches(name, titles)) for name in set(names))
        return named, fits(titles), len(_trimmed(titles)) == filled

    number, titles = max(candidates, key=merit, default=(0, []))
    if fits(titles):
        return (number, titles) if names else _topmost(candidates, number, titles)
    if len(titles) + 1 == filled and _starts_with_index(body):
        return number, ["", *titles]
    whole = all(cell.lstrip("-").isdigit() for cell in _trimmed(body[0][1]))
    if len(titles) > 1 and (merit((number, titles))[0] > 1 or (whole and 2 < len(titles) < filled)):
        raise BadData(
            f"{word} {number} names {len(titles)} columns, but {word} {body[0][0]} has {filled}. Give each "
            "column one name. If the numbers have decimal commas, separate the columns with semicolons."
        )
    return 0, []


def _topmost(
    candidates: list[tuple[int, list[str]]], number: int, titles: list[str]
) -> tuple[int, list[str]]:
    """With no names to go by, two full rows running are the names and then their units."""
    over = (row for row in candidates if row[0] == number - 1 and len(row[1]) == len(titles) and all(row[1]))
    return next(over, (number, titles))


def _starts_with_index(body: list[Row]) -> bool:
    """R numbers its rows in a column that the header leaves out. Then the time comes second."""
    try:
        pairs = [(int(cells[0]), float(cells[1].replace(",", "."))) for _, cells in body[:50]]
    except (ValueError, IndexError):
        return False
    return all(b[0] == a[0] + 1 and b[1] > a[1] for a, b in itertools.pairwise(pairs))


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
