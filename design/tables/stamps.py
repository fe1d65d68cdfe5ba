"""Date-times and times of day as seconds."""

import contextlib
import math
import re
from datetime import date

from coopreg.design.tables.numbers import is_missing

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[a-z]*"
DATE = rf"(?:\d{{1,4}}[-./](?:\d\d?|{_MONTH})[-./]\d{{1,4}}|(?:\d\d? {_MONTH}|{_MONTH} \d\d?),? \d{{4}})"
_STAMP = re.compile(
    rf"(?:(?P<date>{DATE}),?[ T_]+|(?P<days>\d+) days?,? )?"
    r"(?P<first>\d{1,3}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[AP]M)? ?(?:Z|UTC|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_HOUR, _DAY = 3600, 86_400


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


class StampReader:
    """Reads a column in order, as seconds from its first midnight.

    Only differences matter, so 01/02/2026 needs no reading until the date changes.
    """

    def __init__(self) -> None:
        self._date = ""
        self._midnight = 0.0
        self._last = math.nan
        self.origin = 0.0  # the first reading, unless it may be a stopwatch's, such as 00:00:20

    def __call__(self, cell: str) -> float:
        """NaN for a missing value. The ValueError for anything else completes "the cell ..."."""
        match = _STAMP.fullmatch(cell)
        if match is None:
            if is_missing(cell):
                return math.nan
            raise ValueError("is not a time like those above it. Write it like 2026-01-31 14:05:00.250")
        seconds, cycle = _time_of_day(match)
        if match["date"]:
            self._turn_to(match["date"])
        elif match["days"]:
            self._midnight = int(match["days"]) * _DAY
        elif self._last - seconds > 0.9 * cycle:
            self._midnight += cycle
        if math.isnan(self._last) and (match["date"] or match["half"] or seconds >= _HOUR):
            self.origin = self._midnight + seconds
        self._last = seconds
        return self._midnight + seconds

    def _turn_to(self, text: str) -> None:
        if self._date and text != self._date:
            before, after = _readings(self._date), _readings(text)
            steps = {(after[order] - before[order]).days for order in before.keys() & after.keys()}
            if not steps:
                raise ValueError("is not a date like those above it. Write it like 2026-01-31")
            # A log that runs over midnight shows which number is the day.
            steps = steps & {1, -1} or steps
            if len(steps) > 1:
                raise ValueError("may have the day or the month first. Write the dates like 2026-01-31")
            self._midnight += steps.pop() * _DAY
        self._date = text


def _time_of_day(match: re.Match[str]) -> tuple[float, int]:
    """The seconds, and after how many of them this clock starts again."""
    first, second, third, fraction, half = match.group("first", "second", "third", "fraction", "half")
    part = float(f"0.{fraction}") if fraction else 0.0
    if third is None and not (match["date"] or half):
        if not fraction:
            raise ValueError("may be hours and minutes, or minutes and seconds. Write it like 14:05:00")
        return int(first) * 60 + int(second) + part, 3600
    hours = int(first) % 12 + 12 * (half.upper() == "PM") if half else int(first)
    seconds = hours * 3600 + int(second) * 60 + int(third or 0)
    if zone := match["zone"]:
        seconds -= int(zone) * 3600 + int(zone[0] + (match["zone_minutes"] or "0")) * 60
    return seconds + part, _DAY


def _readings(text: str) -> dict[str, date]:
    """The date in each order of day, month and year that makes one."""
    parts = [part[:3] if part.isalpha() else part for part in re.split(r"[-./, ]+", text.lower())]
    orders = ["ymd"] if len(parts[0]) == 4 else ["dmy", "mdy"]
    readings = {}
    for order in orders:
        with contextlib.suppress(ValueError):
            year, month, day = (parts[order.index(letter)] for letter in "ymd")
            number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
            readings[order] = date(int(year) + 2000 * (len(year) <= 2), number, int(day))
    return readings
