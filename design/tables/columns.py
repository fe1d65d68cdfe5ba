"""Which columns of a log hold what, and how a name finds its column."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData

Key: TypeAlias = str | int
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns", "min", "h", "d"]

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_MOST_LISTED = 30
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(?:ond)?s?",
    "us": "[u\u03bc]s|[u\u03bc]secs?|micros|microsec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_SCALED = re.compile(
    rf"[(\[]\s*[x*]?\s*(?!1 ?[^\W\de])\d[\d.,e/^-]* ?(?:{'|'.join(_SPELLINGS.values())})\s*[)\]]", re.I
)
_UNIT = re.compile(rf"\s*(?:\([^()]*\)|\[[^][]*\]|\s/\s.*|:|[_/ ](?:{'|'.join(_SPELLINGS.values())}))$")


class MissingColumn(BadData):
    """The file has no column `key`, though another of the same recording may."""

    def __init__(self, message: str, key: Key = "") -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Columns:
    """Which columns of a log hold what, and which of its rows count.

    A column is a name from the header, or a position counted from 1. In a file of arrays, a matrix's name
    takes all of it. In a bag, a name is a topic and a field. `inputs` and `outputs` are required.
    """

    time: Key | None = None  # None takes `period`, or else the period that the file states
    states: Sequence[Key] = ()  # none, where only the outputs are measured
    inputs: Sequence[Key] = ()
    outputs: Sequence[Key] = ()
    exo: Sequence[Key] = ()
    time_unit: TimeUnit | None = None  # None takes the header's, or seconds
    sheet: str | None = None  # a workbook's sheet, or the one variable of a .mat or .npz file to read
    period: float | None = None  # seconds between rows
    rows: tuple[int, int] | None = None  # the first and last row of numbers to use, counted from 1
    span: tuple[float, float] | None = None  # the first and last second to use, from the first row used

    @property
    def groups(self) -> dict[str, Sequence[Key]]:
        return {
            "time": [] if self.time is None else [self.time],
            "states": self.states,
            "inputs": self.inputs,
            "outputs": self.outputs,
            "exo": self.exo,
        }

    @property
    def names(self) -> list[str]:
        return [key for keys in self.groups.values() for key in keys if isinstance(key, str)]


@dataclass(frozen=True, kw_only=True)
class Plan(Columns):
    """Reads a table that says what is to happen. Unlike a log it may be a few typed rows, and none may be lost."""

    # Settles what the user left open, from the header and the columns that hold numbers.
    choose: Callable[[Sequence[str], list[int]], Columns]


def settled(columns: Columns, header: Sequence[str], numeric: list[int]) -> Columns:
    return columns.choose(header, numeric) if isinstance(columns, Plan) else columns


@dataclass(frozen=True)
class Choice:
    """Where the chosen columns stand in a file. Each is read once, the time first."""

    groups: dict[str, list[int]]
    header: Sequence[str]

    def __post_init__(self) -> None:
        roles: dict[int, str] = {}
        for group in ("time", "states", "inputs", "exo"):
            for index in self.groups[group]:
                if index in roles:
                    raise BadData(
                        f"column {self.label(index)} stands in columns.{roles[index]} and again in "
                        f"columns.{group}. Give each signal its own column."
                    )
                roles[index] = group

    @property
    def time(self) -> int | None:
        return next(iter(self.groups["time"]), None)

    @property
    def indices(self) -> list[int]:
        return list(dict.fromkeys(index for group in self.groups.values() for index in group))

    def label(self, index: int) -> str:
        return repr(self.header[index]) if index < len(self.header) and self.header[index] else str(index + 1)


@dataclass(frozen=True)
class Period:
    """The time between samples, as a file states it under the name `source`."""

    value: float  # seconds, if `unit_known`
    source: str
    unit_known: bool


@dataclass(frozen=True)
class Cells:
    """The chosen columns as numbers, NaN where a cell is empty."""

    choice: Choice
    values: Array  # (rows, len(choice.indices))
    lines: NDArray[np.int64]  # where each row stands in its file
    row_word: str  # "line" or "row"
    time_unit: str | None  # what the file itself says
    notes: list[str]
    dated: bool = False  # the times were date-times, and now are seconds
    periods: list[Period] = field(default_factory=list)

    @property
    def time_label(self) -> str:
        return self.choice.label(self.choice.indices[0])

    def only(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Cells":
        return replace(self, values=self.values[rows], lines=self.lines[rows])

    def place(self, row: int | np.integer) -> str:
        return f"{self.row_word} {self.lines[row]}"


def matches(name: str, header: Sequence[str]) -> list[int]:
    """The columns of that name. Units, letter case and spacing are overlooked only if they must be."""
    forms: list[Callable[[str], str]] = [_tidy, lambda text: _tidy(text).casefold(), _run_together]
    for form in forms:
        for titles in (header, [_UNIT.sub("", _tidy(title)) for title in header]):
            if found := [i for i, title in enumerate(titles) if title and form(title) == form(name)]:
                return found
    # A header that is a comment has lost its mark, which the name of its first column may have.
    return matches(name.lstrip("#%"), header) if name.startswith(("#", "%")) else []


def locate(key: Key, group: str, header: Sequence[str], width: int) -> int:
    if isinstance(key, int):
        if not 1 <= key <= width:
            raise BadData(f"columns.{group} asks for column {key}, but there are {width}. Count them from 1.")
        return key - 1
    found = matches(key, header)
    if len(found) > 1:
        positions = " and ".join(str(index + 1) for index in found[:9])
        raise BadData(f"columns {positions} all answer to {key!r}. Give a position in columns.{group}.")
    if found:
        return found[0]
    titles = [title for title in header if title]
    if not titles:
        raise BadData(
            f"has no header that names {key!r}. Give positions from 1 to {width} in columns.{group}."
        )
    near = difflib.get_close_matches(key, titles, n=1)
    has = listed([repr(title[:40]) for title in titles])
    mend = f"Did you mean {near[0]!r}?" if near else "Name one of them, or give a position."
    raise MissingColumn(f"has no column {key!r}, which columns.{group} asks for. It has {has}. {mend}", key)


def listed(names: Sequence[str]) -> str:
    """For a message, and so not too many."""
    return ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED) or "none"


def time_unit_of(title: str) -> str | None:
    """The unit in a title such as "t (ms)", "time_us", "timeMs", "ms since boot" or "[s]"."""
    words = [] if is_scaled(title) else words_of(title)
    # Before the last word, a single letter or "min" is more often something else.
    for word in [*words[-1:], *(word for word in words[:-1] if len(word) > 1 and word != "min")]:
        for unit, forms in _SPELLINGS.items():
            if re.fullmatch(forms, word):
                return unit
    return None


def is_scaled(title: str) -> bool:
    """Whether the unit in this title has a factor, as in "time (10 ms)"."""
    return bool(_SCALED.search(_tidy(title)))


def words_of(title: str) -> list[str]:
    """In lower case. Capitals part them as blanks and marks do, but not the S of mS or uSec."""
    text = re.sub(r"(?<![a-z])([mun\u03bc])S", r"\1s", _tidy(title))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    text = re.sub(r"\b(milli|micro|nano)[ -](?=sec)", r"\1", text)
    text = re.sub(r"(time(?:stamp)?)(?=[mun]s\b|[mun]?sec|milli|micro|nano)", r"\1 ", text)
    return re.findall(r"[^\W\d_]+", text)


def _run_together(text: str) -> str:
    return re.sub(r"[ _]", "", _tidy(text).casefold())


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "").split())
