"""Excel workbooks."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.design.errors import BadData
from coopreg.design.tables.body import Body
from coopreg.design.tables.columns import Cells, Columns
from coopreg.design.tables.layout import HEAD, Layout, Row, find_layout
from coopreg.design.tables.numbers import reads_both_ways
from coopreg.design.tables.packages import import_for

_STRICT = b"purl.oclc.org/ooxml/spreadsheetml"
_FEWEST_ZEROS = 10  # rows; in a shorter column, zeros alone are no sign of anything


def read_workbook(path: Path, columns: Columns) -> Cells:
    """The one sheet that has the columns."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist() and _STRICT in archive.read("xl/workbook.xml"):
            raise BadData(
                'is a "Strict Open XML Spreadsheet", which cannot be read. '
                "Open it, and save it as an ordinary Excel workbook or as CSV."
            )
    with _opened(path, values=True) as book:
        try:
            sheet, layout = _the_sheet(book.worksheets, columns)
        except BadData:
            for sheet in book.worksheets:
                if columns.sheet is None or sheet.title.casefold() == columns.sheet.casefold():
                    _refuse_bare_formulas(path, sheet, None, (1, HEAD))
            raise
        body = Body(layout, "row", columns)
        rows = itertools.islice(_rows(sheet), layout.body[0][0] - 1, None)
        count = 0
        while block := list(itertools.islice(rows, HEAD)):
            count += len(block)
            body.add_rows((number, cells + [""] * (layout.filled - len(cells))) for number, cells in block)
        found = body.finish()
        # openpyxl saves no value with a formula, and XlsxWriter a zero. The first two rows may be typed in.
        blank = np.isnan(found.values).any(axis=0) | (count > len(found.values))
        zero = ~found.values[2:].any(axis=0) & (len(found.values) > _FEWEST_ZEROS)
        for suspects, unsaved in ((blank, None), (zero, 0)):
            if indices := [found.choice.indices[k] for k in np.flatnonzero(suspects)]:
                _refuse_bare_formulas(path, sheet, indices, (layout.body[0][0], None), unsaved)
    return found


@contextlib.contextmanager
def _opened(path: Path, values: bool) -> Iterator[Any]:
    """With the formulas' saved `values`, or else their text."""
    openpyxl = import_for("is a workbook", "openpyxl", "xlsx")
    # openpyxl warns about styles that it drops, and goes by the extension unless it is given an open file.
    with (
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
        contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=values)) as book,
    ):
        yield book


def _refuse_bare_formulas(
    path: Path,
    sheet: Any,
    indices: list[int] | None,
    rows: tuple[int, int | None],
    unsaved: int | None = None,
) -> None:
    with _opened(path, values=False) as book:
        (typed := book[sheet.title]).reset_dimensions()
        for formulas, values in zip(typed.iter_rows(*rows), sheet.iter_rows(*rows), strict=False):
            for index, (formula, saved) in enumerate(zip(formulas, values, strict=False)):
                bare = formula.data_type == "f" and saved.data_type == "n" and saved.value == unsaved
                if bare and (indices is None or index in indices):
                    raise BadData(
                        f"cell {formula.coordinate} is a formula with no saved value{' but 0' * (unsaved == 0)}, as "
                        "when a script wrote it. Open the workbook in Excel or LibreOffice, recalculate, and save it."
                    )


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
            error.args = (f"sheet {sheet.title!r}: {error}",)
            problems.append((len(head), error))
    if not found:
        raise max(problems, key=lambda problem: problem[0])[1]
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
