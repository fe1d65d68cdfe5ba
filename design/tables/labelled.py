"""Lines that name their own values, such as "pos:1.5,u:2" for the Arduino plotter, or JSON lines."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from coopreg.design.errors import BadData
from coopreg.design.tables.captures import is_stamped, split_stamp
from coopreg.design.tables.columns import Cells, Choice, Columns, Key, locate, matches, settled, time_unit_of
from coopreg.design.tables.limits import check_rows
from coopreg.design.tables.periods import periods_above
from coopreg.design.tables.stamps import StampReader

_VALUE = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+|(?i:-?nan|-?inf|ovf|null)\b)"
_SEPARATOR = re.compile(r"[,;|\t]")
# A label, a value, and perhaps a unit.
_PART = re.compile(
    rf'[ >{{"]*+(?:(?P<label>[^\W\d][^:="]{{0,60}}?)"? *[:=] *)?(?P<value>(?>{_VALUE}))'
    r'(?P<unit>[^ \d:=.}"+-][^ :=}"]*+| [^ \d:=.}"+-][^ :=}"]*+(?= *$))?(?=[ }"]|$)'
)
_AMONG_WORDS = re.compile(
    rf'(?<![\w.])(?P<label>[^\W\d]\w*+)"? *[:=] *(?P<value>(?>{_VALUE}))(?P<unit>)(?![^ }}"])'
)
_STAMP = "stamp"

Record = tuple[int, str, dict[str, str]]  # its first line, the monitor's stamp, and the values by label


def is_labelled(lines: list[str]) -> bool:
    """Whether, in most of the last lines with numbers, at least half of the values have labels."""
    sample = [rest for _, rest in map(split_stamp, lines) if re.search(r"\d", rest)][-30:]
    counts = [(sum(bool(part["label"]) for part in parts), len(parts)) for parts in map(_parts, sample)]
    return 2 * sum(0 < total <= 2 * named for named, total in counts) > len(sample)


def read_labelled(head: list[str], lines: Iterable[str], columns: Columns) -> Cells:
    """`lines` are all the file's. A sample may take several lines: it ends where a label comes again."""
    stamped, (labels, units) = is_stamped(head), _labels(head)
    header = [_STAMP] * stamped + labels
    columns = settled(columns, header, list(range(len(header))))
    choice = Choice(
        {g: [_locate(key, g, header, stamped) for key in keys] for g, keys in columns.groups.items()}, header
    )
    dated = stamped and choice.time == 0
    chosen = [header[index] for index in choice.indices[dated:]]
    values, numbers, read_stamp = array("d"), array("q"), StampReader()
    skipped: list[int] = []
    for number, stamp, record in _records(lines, set(labels), skipped):
        check_rows(len(numbers) + 1, len(choice.indices))
        try:
            values.extend([read_stamp(stamp)] * dated + [_number(record.get(label)) for label in chosen])
        except ValueError as error:
            raise BadData(f"line {number}: {stamp!r} {error}.") from None
        numbers.append(number)
    if not numbers:
        raise BadData("has no whole line of values. Give the log of a whole experiment.")
    among = [number for number in skipped if number > numbers[0]]
    notes = [f"lines of text were skipped: {len(among)}, from line {among[0]} on"] if among else []
    if not any(len(_named(split_stamp(line)[1]).keys() & set(chosen)) == len(chosen) for line in head):
        notes.append(
            f"each sample was taken to be several lines, beginning with {labels[0]!r}. If the capture began "
            "in the middle of one, delete those first lines"
        )
    time = "" if choice.time is None else header[choice.time]
    return Cells(
        choice,
        np.array(values).reshape(-1, len(choice.indices)),
        np.array(numbers),
        "line",
        time_unit_of(units.get(time, "")) or time_unit_of(time),
        notes,
        dated,
        periods_above([[split_stamp(line)[1]] for line in head[: numbers[0] - 1]]),
    )


def _parts(line: str) -> list[re.Match[str]]:
    """Where other words stand among the values, as in "mode:RUN pos:3", only labelled values count."""
    parts: list[re.Match[str]] = []
    for field in _SEPARATOR.split(line.replace("\xa0", " ")):
        found, at, end = [], 0, len(field.rstrip(' }"'))
        while at < end and (part := _PART.match(field, at)):
            found.append(part)
            at = part.end()
        parts += found if at >= end else _AMONG_WORDS.finditer(field)
    return parts


def _named(line: str) -> dict[str, re.Match[str]]:
    """A value with no label goes by its place in the line."""
    return {part["label"] or f"({place})": part for place, part in enumerate(_parts(line), 1)}


def _labels(head: list[str]) -> tuple[list[str], dict[str, str]]:
    """In the order of the lines, and their units. One that is seldom seen is a setting, or was garbled."""
    lines = [_named(split_stamp(line)[1]) for line in head]
    counts = Counter(label for line in lines for label in line)
    usual = {label for label, count in counts.items() if count > 2 or count == max(counts.values())}
    whole = [line for line in lines if line.keys() <= usual]
    widest = max(whole, key=len, default={})
    units = {label: part["unit"] for line in whole for label, part in line.items() if part["unit"]}
    return list(dict.fromkeys([*widest, *(label for label in counts if label in usual)])), units


def _records(lines: Iterable[str], labels: set[str], skipped: list[int]) -> Iterator[Record]:
    record: Record | None = None
    for number, (stamp, rest) in enumerate(map(split_stamp, lines), 1):
        values = {label: part["value"] for label, part in _named(rest).items() if label in labels}
        if not values:
            skipped += [number] * bool(rest.strip())
        elif record is None or len(values) == len(labels) or not record[2].keys().isdisjoint(values):
            if record is not None:
                yield record
            record = number, stamp, values
        else:
            record[2].update(values)
    if record is not None:
        yield record


def _locate(key: Key, group: str, header: list[str], stamped: bool) -> int:
    if isinstance(key, str) and not matches(key, header):
        if stamped and group == "time" and key.lower() in ("time", "timestamp"):
            return 0
        # In "T: 23 C u: 5", the unit of one value runs into the label of the next.
        if len(found := matches(key, [label.partition(" ")[2] for label in header])) == 1:
            return found[0]
    return locate(key, group, header, len(header))


def _number(text: str | None) -> float:
    return math.nan if text is None or text.lower() in ("ovf", "null") else float(text)
