"""Which columns of a waypoint file are the time and the outputs, where the fleet file does not say.

The time is the column with that title, or else the first of numbers, and the rest are the outputs. A header that
leaves a doubt is refused, with the `columns` that would read it.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

from coopreg.design.errors import BadData
from coopreg.design.tables.columns import Columns, Key, locate, matches, words_of
from coopreg.design.tables.titles import axis_of, is_made_up, names_time, says_time

# Over a title's words. Only its w tells a quaternion from the joint angles q1 and q2.
_NO_OUTPUT = re.compile(r"\b(?:seq|time|timestamp|stamp|nsecs?|nanosec|qw|(?:q|quat\w*|orientation) .*\bw)\b")
_NUMBERS_ROWS = re.compile(r"id|idx|index|seq|frame|no\.?|nr\.?|#|wp|waypoint|point", re.IGNORECASE)
_COUNTS_ALONG = re.compile(r"(?:s|dist|distance|id|idx|index|frame|[ikn]|no|nr|wp|waypoint|point)\b")


def choose_columns(given: Columns, needs_time: bool, header: Sequence[str], numeric: list[int]) -> Columns:
    """`numeric` are the columns that hold numbers. Raises BadData."""
    table = _Table(header, numeric, needs_time)
    time = None
    if given.time is not None:
        time = locate(given.time, "time", header, max([len(header), *(index + 1 for index in numeric)]))
    elif needs_time:
        time = table.time(given.outputs)
        given = replace(given, time=table.key(time))
    return given if given.outputs else replace(given, outputs=list(map(table.key, table.outputs(time))))


class _Table:
    def __init__(self, header: Sequence[str], numeric: list[int], needs_time: bool) -> None:
        self._header = header
        self._titles = {
            i: header[i] if i < len(header) and not is_made_up(header[i]) else "" for i in numeric
        }
        self._times = [index for index, title in self._titles.items() if names_time(title)]
        # pandas and R number the rows, in a column without a title.
        self._numbered = 0 in numeric and bool(header) and header[0] in ("", "Unnamed: 0")
        if self._numbered and (self._times or not needs_time):
            del self._titles[0]
        self._first = next(iter(self._titles), 0)

    def key(self, index: int) -> Key:
        title = self._header[index] if index < len(self._header) else ""
        return title if title and matches(title, self._header) == [index] else index + 1

    def time(self, outputs: Sequence[Key]) -> int:
        first, title = self._first, self._titles.get(self._first, "")
        if first in self._times:
            return first
        # Beside a time, a capital T is a temperature.
        said = [i for i in self._times if says_time(self._titles[i]) and words_of(self._titles[i])[0] != "t"]
        said += [i for i in self._times if re.match(r"t(?![^\W_])", self._titles[i])]
        if len(said := said or self._times * bool(outputs)) == 1:
            return said[0]
        units_alone = title == "s" and "m" in self._titles.values()
        if units_alone or not (self._times or title or self._numbered or first + 1 in outputs):
            return first
        if not self._times and (written := [i for i, name in enumerate(self._header) if says_time(name)]):
            return written[0]  # it holds no numbers, and the reader will name the cell
        if self._times:
            mend = f"Add {self._suggestion(self._times[0])}."
        else:
            mend = (
                f"If it is, add columns = {{ time = {first + 1} }}. "
                f"For a path without times, add {self._suggestion(None)} and a `speed`."
            )
        raise BadData(
            f"the header does not make column {first + 1}{f', {title!r},' * bool(title)} the time. {mend}"
        )

    def outputs(self, time: int | None) -> list[int]:
        rest = {index: title for index, title in self._titles.items() if index != time}
        if time is not None and _NUMBERS_ROWS.fullmatch(rest.get(self._first, "")):
            del rest[self._first]
        for index, title in rest.items():
            words = " ".join(words_of(title))
            if _NO_OUTPUT.search(words) or (
                index == self._first and (_COUNTS_ALONG.match(words) or index in self._times)
            ):
                raise BadData(
                    f"has the columns {', '.join(map(repr, list(rest.values())[:12]))}{', ...' * (len(rest) > 12)}, "
                    f"and {title!r} is hardly an output. Choose them, as in {self._suggestion(time)}."
                )
        axes = [axis_of(title) or "" for title in rest.values()]
        if all(axes) and len(set(axes)) == len(axes) and axes != sorted(axes):
            # Where the time comes first, a file has always been read by position, so either may be meant.
            if time not in (None, self._first):
                return [index for _, index in sorted(zip(axes, rest, strict=True))]
            raise BadData(
                f"has its axes in the order {', '.join(axes)}. "
                f"Say which output is which, as in {self._suggestion(time)}."
            )
        return list(rest)

    def _suggestion(self, time: int | None) -> str:
        others = [index for index in self._titles if index != time]
        axes = {axis_of(self._titles[index]): index for index in reversed(others)}
        outputs = [axes[axis] for axis in "xyz" if axis in axes] or others
        keys: dict[str, object] = {} if time is None else {"time": self.key(time)}
        keys["outputs"] = list(map(self.key, outputs))
        listed = ", ".join(
            f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in keys.items()
        )
        return f"columns = {{ {listed} }}"
