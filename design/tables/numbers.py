"""One cell as a number, however its locale writes it."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = re.compile(
    r"|-+|\?|#?n/?a|null|none|ovf|<?missing>?|#[a-z/0]+[!?]|#{2,}|-?nan\(\w*\)|-?1\.#\w+", re.I
)
NOT_A_NUMBER = "is not a number"
_SWITCH = {"true": 1.0, "false": 0.0}
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_DECIMAL = re.compile(r"[-+]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell)) or cell.lower().lstrip("+-") in ("nan", "inf", "infinity")


def is_number(cell: str) -> bool:
    if _DECIMAL.fullmatch(cell):
        return True
    text = _plain(cell)
    return any(pattern.fullmatch(text) for pattern in (_DECIMAL, *_GROUPED.values()))


def reads_both_ways(cell: str) -> bool:
    """Such as 1,234, which is a thousand and more in one locale and a little over one in another."""
    return bool(_EITHER.fullmatch(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of these cells prove, if any does."""
    votes = {".": 0, ",": 0}
    for cell in map(_plain, cells):
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and is_number(cell) and not reads_both_ways(cell) and cell.count(cell[last]) == 1:
            votes[cell[last]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


class NumberReader:
    """Reads one column. `mark` is its decimal mark, or None if the file does not show which it is."""

    def __init__(self, mark: str | None) -> None:
        self.mark = mark
        self.took_for_thousands: str | None = None

    def __call__(self, cell: str) -> float:
        """NaN for a missing value. The ValueError for anything else completes "the cell ..."."""
        if self.mark != "," or "." not in cell:
            try:
                return float(cell.replace(",", ".") if self.mark == "," else cell)
            except ValueError:
                pass
        text = _plain(cell)
        if is_missing(text):
            return math.nan
        if text.lower() in _SWITCH:
            return _SWITCH[text.lower()]
        if not is_number(text):
            raise ValueError(NOT_A_NUMBER)
        if reads_both_ways(text) and self.mark is None and "," in text:
            raise ValueError("may have a decimal comma or a thousands mark. Save the log with decimal points")
        if reads_both_ways(text) and (self.mark or ".") in text:
            return float(text.replace(",", "."))
        for mark, grouping in ((".", ","), (",", ".")):
            if _GROUPED[mark].fullmatch(text):
                if reads_both_ways(text):
                    self.took_for_thousands = self.took_for_thousands or cell
                return float(text.replace(grouping, "").replace(",", "."))
        return float(text.replace(",", "."))


def _plain(cell: str) -> str:
    text = (
        cell
        if cell.isascii()
        else unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip("\ufeff ")
    )
    return re.sub(r"[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text
