"""The rows of a text file or a sheet as numbers."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.tables.columns import Cells, Columns, Plan
from coopreg.design.tables.layout import Layout, Row, is_comment, is_value
from coopreg.design.tables.limits import check_rows
from coopreg.design.tables.numbers import NOT_A_NUMBER, NumberReader, decimal_mark, is_missing
from coopreg.design.tables.stamps import StampReader, is_stamp


class Body:
    """Collects the chosen columns, a block of rows at a time."""

    def __init__(self, layout: Layout, word: str, columns: Columns) -> None:
        self.layout, self.word, self.indices = layout, word, layout.choice.indices
        self.notes = list(layout.notes)
        self._wanted = columns.rows or (1, math.inf)
        self._strict = isinstance(columns, Plan)
        samples = {i: [cells[i] for _, cells in layout.body if i < len(cells)] for i in self.indices}
        marks = {i: decimal_mark(cells) for i, cells in samples.items()}
        usual = decimal_mark(cell for _, cells in layout.body[:100] for cell in cells) or next(
            filter(None, marks.values()), None
        )
        self.numbers = {i: NumberReader(marks[i] or usual) for i in self.indices}
        times = samples[self.indices[0]]
        self.dated = layout.choice.time is not None and 2 * sum(map(is_stamp, times)) > len(times)
        self.readers: dict[int, Callable[[str], float]] = dict(self.numbers)
        if self.dated:
            self.readers[self.indices[0]] = StampReader()
            del self.numbers[self.indices[0]]
        self._blocks: list[Array] = []
        self._lines: list[NDArray[np.int64]] = []
        self._rows = 0
        self._skipped: list[int] = []

    def add_rows(self, rows: Iterable[Row]) -> None:
        parsed: list[tuple[int, list[float]]] = []
        for number, cells in rows:
            try:
                values = self._row(number, cells)
            except BadData:
                if self._wanted[0] <= self._rows + len(parsed) + 1 <= self._wanted[1]:
                    raise
                values = [math.nan] * len(self.indices)
            if values:
                parsed.append((number, values))
        if parsed:
            self.add_numbers([number for number, _ in parsed], [values for _, values in parsed])

    def add_numbers(self, lines: Sequence[int], values: ArrayLike) -> None:
        self._rows += len(lines)
        check_rows(self._rows, len(self.indices))
        self._blocks.append(np.asarray(values, dtype=float))
        self._lines.append(np.array(lines, dtype=np.int64))

    def cell(self, number: int, index: int, text: str) -> float:
        try:
            return self.readers[index](text)
        except ValueError as error:
            label = self.layout.choice.label(index)
            mend = ". Mend it" + ", or empty it to leave its row out" * (not self._strict)
            problem = f"{error}{mend * (str(error) == NOT_A_NUMBER)}"
            raise BadData(f"{self.word} {number}, column {label}: {text[:40]!r} {problem}.") from None

    def finish(self) -> Cells:
        choice = self.layout.choice
        if self._skipped:
            self.notes.append(
                f"{self.word}s of text were skipped: {len(self._skipped)}, "
                f"from {self.word} {self._skipped[0]} on"
            )
        for index, reader in self.numbers.items():
            if cell := reader.took_for_thousands:
                self.notes.append(f"in column {choice.label(index)}, {cell} was read as {reader(cell):g}")
        values = np.concatenate([np.empty((0, len(self.indices))), *self._blocks])
        self._blocks.clear()
        lines = np.concatenate([np.empty(0, dtype=np.int64), *self._lines])
        layout = self.layout
        if isinstance(stamps := self.readers[self.indices[0]], StampReader) and self._strict:
            values[:, 0] -= stamps.origin
        return Cells(
            choice, values, lines, self.word, layout.time_unit, self.notes, self.dated, layout.periods
        )

    def _is_text(self, cells: list[str]) -> bool:
        """Without a time to stumble on, a line such as "Mean,1,2" must not pass for a sample."""
        if self.layout.choice.time is None and not self.layout.begins_with_text and cells[0][:1].isalpha():
            return not (is_value(cells[0]) or is_missing(cells[0]) or 0 in self.indices)
        return not any(map(is_value, cells)) and not all(map(is_missing, cells))

    def _row(self, number: int, cells: list[str]) -> list[float] | None:
        if not any(cells) or is_comment(cells):
            return None
        if self._strict:
            if len(cells) < self.layout.filled:
                raise BadData(
                    f"{self.word} {number} has {len(cells)} cells, where the others have {self.layout.filled}. "
                    "Mend it, or begin it with # if it is a comment."
                )
        elif self._is_text(cells):
            self._skipped.append(number)
            return None
        if len(cells) < self.layout.filled:
            # Which cell was lost is not known, so none of them can be trusted.
            return [math.nan] * len(self.indices)
        if any(map(is_value, cells[self.layout.width :])):
            raise BadData(
                f"{self.word} {number} has {len(cells)} cells, where the others have {self.layout.width}. "
                "Look for a decimal comma or for two lines run together, and mend or delete it."
            )
        return [self.cell(number, i, cells[i]) if i < len(cells) else math.nan for i in self.indices]
