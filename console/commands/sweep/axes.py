"""A sweep's axes, as typed on the command line and as shown."""

import math
from collections.abc import Mapping

from coopreg.agents.settings.options import Rate
from coopreg.agents.settings.schema import NonNegative, Probability, bad_key, convert, parse_duration
from coopreg.console.report.wording import percent, seconds

MOST_CELLS = 2000
_KINDS = {"loss": Probability, "packet_loss": Probability, "rate": Rate, "noise": NonNegative}
_EXAMPLES = {
    "delay": "0,50ms,1s",
    "loss": "0,0.1,0.3",
    "packet_loss": "0,0.02,0.1",
    "rate": "20,50,100",
    "noise": "0,0.001,0.01",
}
_DELAYS = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.6, 0.8, 1.0)

Axes = dict[str, list[float]]


def parse_axes(given: Mapping[str, str | None]) -> Axes:
    """Each is a list with commas, whose entries may be ranges FIRST:STEP:LAST."""
    axes = {}
    for axis, text in given.items():
        if text is not None:
            parts = [part for part in text.split(",") if part.strip()] or [text]
            axes[axis] = sorted({value for part in parts for value in _values(axis, part)})
    if (count := math.prod(map(len, axes.values()))) > MOST_CELLS:
        raise bad_key("", f"the grid has {count:,} points. Give fewer values, for at most {MOST_CELLS:,}.")
    return axes


def default_axes(growth: float) -> Axes:
    """A delay matters in proportion to the leader's growth, so a fast or slow one gets the list scaled."""
    scale = 10.0 ** -round(math.log10(growth)) if growth > 0.1 else 1.0
    return {"delay": [_tidy(delay * scale) for delay in _DELAYS]}


def shown(axis: str, value: float) -> str:
    """With its unit."""
    if axis in ("delay", "loss", "packet_loss"):
        return (seconds if axis == "delay" else percent)(value)
    return f"{value:g} Hz" if axis == "rate" else f"{value:g}"


def named(axis: str) -> str:
    """As a sentence or a heading has it."""
    return axis.replace("_", " ")


def _option(axis: str) -> str:
    return "--" + axis.replace("_", "-")


def _values(axis: str, part: str) -> list[float]:
    match [_number(axis, word) for word in part.split(":")]:
        case [value]:
            values = [value]
        case [first, step, last] if step > 0 and 0 <= (last - first) / step < MOST_CELLS:
            values = [_tidy(first + k * step) for k in range(int((last - first) / step + 1e-9) + 1)]
        case _:
            raise bad_key(
                _option(axis),
                f"{part!r} is not a range. Give FIRST:STEP:LAST, rising in at most {MOST_CELLS} steps.",
            )
    return [convert(value, _KINDS.get(axis, float), _option(axis)) for value in values]


def _number(axis: str, word: str) -> float:
    if axis == "delay":
        return _tidy(parse_duration(word, "--delay"))
    try:
        return float(word)
    except ValueError:
        raise bad_key(
            _option(axis), f"{word!r} is not a number. Give a list such as {_EXAMPLES[axis]}."
        ) from None


def _tidy(value: float) -> float:
    return float(f"{value:.12g}")
