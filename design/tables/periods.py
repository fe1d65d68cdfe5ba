"""The time between samples, where a file states it in place of a column of times."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence

from coopreg.design.tables.columns import SECONDS, Period, time_unit_of
from coopreg.design.tables.numbers import NumberReader, is_number

# A bare "period" or "frequency" is more often the test signal's than the sampling's.
_PERIOD = (
    r"ts|dt|tsamp(?:le)?|delta[xt]|[xt]?inc(?:rement)?|xincr|t(?:ime)?(?:step|interval|increment)"
    r"|(?:sampl(?:e|ing)|log(?:ging)?)(?:time|period|interval)"
)
_RATE = r"fs|(?:sampl(?:e|ing)|scan|log(?:ging)?)(?:rate|freq(?:uency)?)"
_NAME = re.compile(
    rf"(?:(?P<period>{_PERIOD})|(?P<rate>{_RATE}))(?P<unit>[mun\u03bc\xb5]?s(?:ec(?:ond)?s?)?|min|k?hz)?"
)
_QUANTITY = re.compile(r"(?P<number>[-+]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\W\d][\w/]*)?")
_HERTZ = re.compile(r"(?P<prefix>[kKMG]?)(?i:hz|sa?/s|sa|sps|samples/s)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def names_period(title: str) -> bool:
    """Whether this is a name such as Ts, Delta_X or "Sample rate (Hz)"."""
    return _match(title) is not None


def as_period(title: str, number: float, unit: str = "") -> Period | None:
    """What the number says, as a rate if its title names one. None if it can be no period."""
    match = _match(title)
    unit = unit or (match and match["unit"]) or ""
    if not 0 < number < math.inf:
        return None
    if hertz := _HERTZ.fullmatch(unit):
        return Period(1 / (number * _PREFIXES[hertz["prefix"]]), title, True)
    if match and match["rate"]:
        return None if unit else Period(1 / number, title, True)
    if known := time_unit_of(unit):
        return Period(number * SECONDS[known], title, True)
    return None if unit else Period(number, title, False)


def periods_above(rows: Sequence[Sequence[str]]) -> list[Period]:
    """Those in a title block, as "Ts = 20 ms", in the next cell, or in the cell below."""
    found = (_read(title, text) for title, text in _pairs(rows) if names_period(title))
    return [period for period in found if period]


def _pairs(rows: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    for cells in rows:
        yield from ((title, " ".join(cells[at + 1 : at + 3])) for at, title in enumerate(cells))
        yield from itertools.pairwise(cells)
        for part in re.split(r"[;\t|]|,(?!\d)", ",".join(cells)), re.split(r"[;\t|]", " ".join(cells)):
            yield from (tuple(re.split("[:=]", text, maxsplit=1)) for text in part if re.search("[:=]", text))  # type: ignore[misc]
    for titles, below in itertools.pairwise(rows):
        yield from zip(titles, below, strict=False)


def _read(title: str, text: str) -> Period | None:
    match = _QUANTITY.fullmatch(text.strip(" ,"))
    if match and is_number(match["number"]):
        with contextlib.suppress(ValueError):  # such as 1,000, which reads both ways
            return as_period(title.strip("#%/:= "), NumberReader(None)(match["number"]), match["unit"] or "")
    return None


def _match(title: str) -> re.Match[str] | None:
    return _NAME.fullmatch(re.sub(r"[\W_]", "", title.lower()))
