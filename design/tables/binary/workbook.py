"""Excel workbooks."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from coopreg.design.errors import BadData
from coopreg.design.tables.body import Body
from coopreg.design.tables.columns import Cells, Columns
from coopreg.design.tables.layout import HEAD, Layout, Row, find_layout
from coopreg.design.tables.numbers import reads_both_ways
from coopreg.design.tables.packages import import_for


def read_workbook(path: Path, columns: Columns) -> Cells:
    """The one sheet that has the columns."""
    openpyxl = import_for("is a workbook", "openpyxl", "xlsx")
    # openpyxl warns about styles that it drops, and goes by the extension unless it is given an open file.
    with (
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
        contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheet, layout = _the_sheet(book.worksheets, columns)
        body = Body(layout, "row", columns)
        rows = itertools.islice(_rows(sheet), layout.body[0][0] - 1, None)
        while block := list(itertools.islice(rows, HEAD)):
            body.add_rows((number, cells + [""] * (layout.filled - len(cells))) for number, cells in block)
    return body.finish()


def _the_sheet(sheets: list[Any], columns: Columns) -> tuple[Any, Layout]:
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if columns.sheet is not None:
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == columns.sheet.casefold()]
    if not sheets:
        raise BadData(f"has no sheet {columns.sheet!r}. Set columns.sheet to one of {titles}.")
    found, problems = [], []
    for sheet in sheets:
        head = list(itertools.islice(_rows(sheet), HEAD))
        width = max((len(cells) for _, cells in head), default=0)
        head = [(number, cells + [""] * (width - len(cells))) for number, cells in head]
        try:
            found.append((sheet, find_layout(head, columns, "row", lambda row: [row[1]], ragged=True)))
        except BadData as error:
            problems.append((len(head), f"sheet {sheet.title!r}: {error}"))
    if not found:
        raise BadData(max(problems)[1])
    if len(found) > 1:
        titles = ", ".join(repr(sheet.title) for sheet, _ in found)
        raise BadData(f"the sheets {titles} all have these columns. Name one in columns.sheet.")
    return found[0]


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, [_as_text(value) for value in values]


def _as_text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    text = "" if value is None else str(value).strip()
    # A true number is in no locale, whatever the text cells around it use.
    return f"{text}0" if isinstance(value, float) and reads_both_ways(text) else text
