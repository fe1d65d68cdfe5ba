"""What terminals and loggers wrap around a table, taken off so that each line keeps its number."""

import re
from collections.abc import Iterable, Iterator

from coopreg.design.tables.stamps import DATE

# The Arduino IDE writes "12:01:02.123 -> ", PlatformIO "12:01:02.123 > ", and others "[12:01:02.123] ".
_TIME = rf"(?:{DATE}[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?"
_STAMP = re.compile(rf"\s*(?:({_TIME}) -?>|\[({_TIME})\]) ?")
_OPENING_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*" *(?:[,;\t|]|$)')
_COLOURS = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
# How Python prints a tuple, a list or a line of bytes, and the marks with which sketches frame a line.
_WRAPPED = re.compile(r"\s*(?:[(\[<$]|/\*|b')\s*([-+.\d].*?)\s*(?:[)\]>;]|\*/|(?:\\[rn])*')[,;]?\s*")
_ROW_END = re.compile(r"(?:(?<![^\d\s.])\];?|;\]?;?)\s*$")
_MATRIX_START = re.compile(r"^\s*\w+\s*=\s*\[")
LONGEST_CELL = 20  # lines


def split_stamp(line: str) -> tuple[str, str]:
    """A serial monitor's time stamp, or "", and the rest of the line."""
    match = _STAMP.match(line)
    return ((match[1] or match[2]).replace(",", "."), line[match.end() :]) if match else ("", line)


def is_stamped(lines: list[str]) -> bool:
    """Whether most lines begin with a serial monitor's time stamp."""
    return 2 * sum(bool(_STAMP.match(line)) for line in lines) > sum(map(bool, lines))


def stamps_as_column(lines: list[str], delimiter: str) -> list[str]:
    """The stamp becomes the first cell. In a line of text, which may be the header, that cell is "stamp"."""
    rewritten = []
    for stamp, rest in map(split_stamp, lines):
        if stamp and re.match(r"\s*(?:[-+.\d,;]|nan|inf|ovf)", rest):
            rewritten.append(f"{stamp}{delimiter}{rest}")
        else:
            rewritten.append(rest.strip() and f"stamp{delimiter}{rest.lstrip('#% ')}")
    return rewritten


def without_colours(text: str) -> str:
    """A terminal's log keeps the codes that coloured its text."""
    return _COLOURS.sub("", text) if "\x1b" in text else text


def is_wrapped(lines: list[str]) -> bool:
    """Whether most lines are numbers in brackets, such as (1.5, 2)."""
    return 2 * sum(bool(_WRAPPED.fullmatch(line)) for line in lines) > sum(map(bool, lines))


def unwrap(lines: list[str]) -> list[str]:
    """The lines without their brackets."""
    return [match[1] if (match := _WRAPPED.fullmatch(line)) else line for line in lines]


def is_terminated(lines: list[str]) -> bool:
    """Whether most lines end in the semicolon that ends a row of a MATLAB matrix, and have no other."""
    ended = sum(line.count(";") == 1 and bool(_ROW_END.search(line)) for line in lines)
    return 2 * ended > sum(bool(re.match(r"\s*[-+.\d]", line)) for line in lines)


def without_row_ends(lines: list[str]) -> list[str]:
    """Without those semicolons, and the brackets around the matrix."""
    return [_ROW_END.sub("", _MATRIX_START.sub("", line)) for line in lines]


def without_segment_headers(blocks: Iterable[list[str]]) -> Iterator[list[str]]:
    """A LabVIEW measurement file may repeat its block of settings, which has numbers too, for each segment."""
    begun = False
    for lines in blocks:
        kept = []
        for line in lines:
            kept.append("" if begun and (line[:1].isalpha() or line[:1] == "*") else line)
            begun = begun or line.startswith("X_Value")
        yield kept


def join_quoted_lines(lines: list[str]) -> None:
    """A quoted cell may hold line ends. Its row is put on its first line, and the others are left blank."""
    for at, line in enumerate(lines):
        for end in range(at + 1, min(at + LONGEST_CELL, len(lines))):
            if not (line.count('"') % 2 and _OPENING_QUOTE.search(line)):
                break
            line = f"{line} {lines[end]}"
            if _CLOSING_QUOTE.match(lines[end]):
                lines[at : end + 1] = [line, *[""] * (end - at)]
