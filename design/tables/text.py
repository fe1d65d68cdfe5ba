"""CSV, TSV and columns of text. numpy reads the regular blocks, and the rest goes cell by cell."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from coopreg.design.errors import BadData
from coopreg.design.tables.body import Body
from coopreg.design.tables.captures import (
    LONGEST_CELL,
    is_stamped,
    is_terminated,
    is_wrapped,
    join_quoted_lines,
    split_stamp,
    stamps_as_column,
    unwrap,
    without_colours,
    without_row_ends,
    without_segment_headers,
)
from coopreg.design.tables.columns import Cells, Columns, Plan
from coopreg.design.tables.dialect import Dialect, encoding_of, find_dialect
from coopreg.design.tables.labelled import is_labelled, read_labelled
from coopreg.design.tables.layout import COMMENT_MARKS, HEAD, find_layout
from coopreg.design.tables.limits import LONGEST_LINE, check_rows

_BLOCK = 2**17  # characters
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x1f]")


def read_text(path: Path, start: bytes, columns: Columns) -> Cells:
    """`start` is the file's first bytes."""
    encoding = encoding_of(start)
    wide = encoding != "utf-8-sig"
    # A board that starts up sends a few bytes of noise, so a zero alone proves nothing.
    if (
        not wide
        and b"\0" in (start := start.rstrip(b"\0"))
        and len(_CONTROLS.findall(start)) > len(start) / 20
    ):
        raise BadData("is neither text nor a format that can be read. Save it as CSV, xlsx, .mat or .npz.")
    with path.open(encoding=encoding, errors="replace" if wide else "surrogateescape") as file:
        head = list(itertools.islice(itertools.chain.from_iterable(_Lines(file)), HEAD))
        lines, labelled = _Lines(file), is_labelled(head)
        if (labelled or is_stamped(head)) and (cells := _read_as_it_stands(path, lines, head, columns)):
            return cells
        if labelled:
            whole = itertools.chain.from_iterable(lines) if isinstance(columns, Plan) else lines.finished()
            return read_labelled(head, whole, columns)
        bare = unwrap([split_stamp(line)[1] for line in head])
        terminated = is_terminated(bare)
        dialect = find_dialect(without_row_ends(bare) if terminated else bare)
        blocks = _plain_blocks(lines, head, dialect)
        return _read_table(
            path, lines, map(without_row_ends, blocks) if terminated else blocks, dialect, columns
        )


def _read_as_it_stands(path: Path, lines: "_Lines", head: list[str], columns: Columns) -> Cells | None:
    """Positions may count a capture's labels and arrows as columns. They do if that gives a rising time."""
    if columns.names or columns.time is None:
        return None
    with contextlib.suppress(BadData):
        cells = _read_table(path, lines, iter(lines), find_dialect(head), columns)
        times = cells.values[np.isfinite(cells.values[:, 0]), 0]
        if len(times) > 1 and times[-1] > times[0] and (np.diff(times) >= 0).all():
            return cells
    return None


def _read_table(
    path: Path, lines: "_Lines", blocks: Iterator[list[str]], dialect: Dialect, columns: Columns
) -> Cells:
    head: list[str] = []
    while len(head) < HEAD and (block := next(blocks, None)) is not None:
        head += block
    rows = [(number, dialect.split(line)) for number, line in enumerate(head[:HEAD], 1)]
    layout = find_layout(
        rows, columns, "line", lambda row: dialect.header_readings(head[row[0] - 1]), bool(dialect.delimiter)
    )
    number = layout.body[0][0]
    _refuse_if_far_too_long(path, head[number - 1 :], lines.encoding, len(layout.choice.indices))
    body = Body(layout, "line", columns)
    # Each block waits for the next, because the last line of the last one may be cut off.
    waiting = head[number - 1 :]
    for block in blocks:
        if len(block) > 1:
            _add_block(body, dialect, number, waiting)
            number, waiting = number + len(waiting), []
        waiting += block
    if lines.ends_abruptly and not isinstance(columns, Plan) and _is_cut_off(body, dialect, waiting):
        body.notes.append(f"line {number + len(waiting) - 1} seems to be cut off, and was left out")
        waiting.pop()
    _add_block(body, dialect, number, waiting)
    return body.finish()


def _plain_blocks(lines: "_Lines", head: list[str], dialect: Dialect) -> Iterator[list[str]]:
    if head and head[0].startswith("LabVIEW Measurement"):
        return without_segment_headers(lines)
    if is_stamped(head):
        return (stamps_as_column(block, dialect.delimiter or " ") for block in lines)
    return map(unwrap, lines) if is_wrapped(head) else iter(lines)


class _Lines:
    """Blocks of whole lines, with no more in memory than one block."""

    def __init__(self, file: TextIO) -> None:
        self._file, self.encoding = file, file.encoding
        self.ends_abruptly = False

    def __iter__(self) -> Iterator[list[str]]:
        count = 0
        self._file.seek(0)
        while text := self._read():
            # A loss of power leaves zeros at the end of a file, and DOS leaves a Ctrl-Z.
            if not (text := text.rstrip("\0\x1a")):
                continue
            self.ends_abruptly = not text.endswith("\n")
            lines = without_colours(text).removesuffix("\n").split("\n")
            if max(map(len, lines)) >= LONGEST_LINE:
                number = count + 1 + max(range(len(lines)), key=lambda i: len(lines[i]))
                raise BadData(f"line {number} has over {LONGEST_LINE:,} characters. Save a row per sample.")
            count += len(lines)
            if '"' in text:
                join_quoted_lines(lines)
            yield lines

    def finished(self) -> Iterator[str]:
        """Line by line, without a last one that has no line end and is shorter than those before it."""
        for block in self:
            cut_off = self.ends_abruptly and len(block[-1]) < min(map(len, block[-50:-1]), default=0)
            yield from block[:-1] if cut_off else block

    def _read(self) -> str:
        """A block does not end within a quoted cell."""
        text = self._file.read(_BLOCK) + self._file.readline(LONGEST_LINE)
        for _ in range(LONGEST_CELL):
            if text.count('"') % 2 == 0:
                break
            text += self._file.readline(LONGEST_LINE)
        return text


def _refuse_if_far_too_long(path: Path, lines: list[str], encoding: str, columns: int) -> None:
    """Numbers grow longer down a file, so the estimate is halved. The exact count follows as it is read."""
    size = len("\r\n".join(lines).encode(encoding, "replace")) + 2
    check_rows(path.stat().st_size * len(lines) // size // 2, columns)


def _is_cut_off(body: Body, dialect: Dialect, lines: list[str]) -> bool:
    """A last line with no line end is whole unless it lacks cells, or digits that all before it have."""
    last = dialect.split(lines[-1])
    if not any(last):
        return False
    if len(last) < body.layout.filled:
        return True
    before = [cells[-1] for cells in map(dialect.split, lines[-50:-1]) if len(cells) == len(last)]
    if len(last) - 1 not in body.indices or not before:
        return False
    if re.search(r"[-+eE\ufffd]$", last[-1]):
        return True
    lengths = np.array([[len(part) for part in _parts(cell)] for cell in [*before, last[-1]]])
    return bool((lengths[-1] < lengths[:-1].min(axis=0)).any())


def _parts(cell: str) -> tuple[str, str, str]:
    """The number without its sign, its decimals and its exponent."""
    mantissa, _, exponent = cell.lower().lstrip("+-").partition("e")
    return mantissa, mantissa.replace(",", ".").partition(".")[2], exponent


def _add_block(body: Body, dialect: Dialect, first: int, lines: list[str]) -> None:
    numbers = list(itertools.compress(itertools.count(first), lines))
    lines = list(filter(None, lines))
    if lines and not _add_regular(body, dialect, numbers, lines):
        body.add_rows(zip(numbers, map(dialect.split, lines), strict=True))


def _add_regular(body: Body, dialect: Dialect, numbers: list[int], lines: list[str]) -> bool:
    """Let numpy read the block, if it is sure to read it as `Body` would."""
    delimiter = dialect.delimiter
    text = _as_numpy_reads(body, delimiter, "\n".join(lines))
    if text is None:
        return False
    lines = text.split("\n")
    widths = {line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines}
    if min(widths) < body.layout.filled or max(widths) > body.layout.width:
        return False
    try:
        values = np.loadtxt(lines, delimiter=delimiter, usecols=list(body.numbers), comments=None, ndmin=2)
    except ValueError:
        return False
    if np.isnan(values).all(axis=1).any():
        return False  # perhaps a blank row, or one of text
    if body.dated:
        at = body.indices[0]
        stamps = (line.split(delimiter, at + 1)[at:] or [""] for line in lines)
        times = [body.cell(n, at, cells[0].strip()) for n, cells in zip(numbers, stamps, strict=True)]
        values = np.column_stack([times, values])
    body.add_numbers(numbers, values)
    return True


def _as_numpy_reads(body: Body, delimiter: str | None, text: str) -> str | None:
    """Without quotes, decimal commas and empty cells. None if that takes a look at each cell."""
    if any(mark in text for mark in COMMENT_MARKS) and re.search(r"(?m)^[\s\"]*[#%/]", text):
        return None
    if (
        body.layout.choice.time is None
        and not body.layout.begins_with_text
        and re.search(r"(?m)^[A-Za-z]", text)
    ):
        return None
    if delimiter is None and (body.dated or '"' in text):
        return None
    if '"' in text:
        parts = text.split('"')
        quoted = "".join(parts[1::2])
        if "\n" in quoted or str(delimiter) in quoted:
            return None
        text = "".join(parts)
    commas = {reader.mark == "," for reader in body.numbers.values()}
    if True in commas:
        if delimiter == "," or False in commas or "." in text:
            return None
        text = text.replace(",", ".")
    if delimiter:
        for end in (delimiter, delimiter, "\n"):
            text = text.replace(delimiter + end, f"{delimiter}nan{end}")
    return text
