"""Text that holds whole signals one after another, where a table has a row per sample."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.design.errors import BadData
from coopreg.design.tables.limits import LARGEST_UNPACKED, check_bytes

_MOST_SIGNALS, _FEWEST_SAMPLES = 40, 100  # so that no table is taken for a line per signal
_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan))"
_SIGNAL = re.compile(rf'(?:"?([^\W\d][^,;\t"=:]*?)"? ?[,;\t=:] ?)?\s*((?:{_NUMBER}(?:[,; \t]+|$))++)')
_OCTAVE = re.compile(r"^# name: (\w+)\n# type: (?:matrix|scalar)\n(?:# \w+: \d+\n)*([^#]*)", re.MULTILINE)


def load_dump(path: Path, start: bytes) -> dict[str, Any] | None:
    """The arrays of JSON, of Octave's text format, or of a line per signal. None for any other text."""
    opening = start.decode("utf-8-sig", "replace").lstrip()
    if opening.startswith("# Created by Octave"):
        parse = _octave
    elif re.match(r'\{\s*"|\[\s*[\[{]', opening) and not re.match(r"\{.*\}\s*\n\s*\{", opening):
        parse = _json
    elif len(re.findall(_NUMBER, first := opening.partition("\n")[0])) >= _FEWEST_SAMPLES and _is_signal(
        first
    ):
        parse = _line_per_signal
    else:
        return None
    check_bytes(path.stat().st_size, LARGEST_UNPACKED)
    return parse(path.read_text("utf-8-sig", "replace"))


def _is_signal(cut_off: str) -> bool:
    return bool(_SIGNAL.fullmatch(cut_off.rstrip("\r+-eE.nNaA")))


def _octave(text: str) -> dict[str, Any] | None:
    try:
        return {
            name: np.loadtxt(rows.replace("NA", "nan").splitlines())
            for name, rows in _OCTAVE.findall(text)
            if rows.strip()
        }
    except ValueError:
        raise BadData("is a damaged Octave file. Save it again, with the option -v7.") from None


def _json(text: str) -> dict[str, Any] | None:
    try:
        arrays = _arrays(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise BadData(f"is not valid JSON: {error}. Mend it, or save it as CSV.") from None
    return arrays if isinstance(arrays, dict) else {"data": arrays}


def _arrays(value: Any) -> Any:
    """A list of records becomes a record of lists, and each list of numbers an array."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        names = dict.fromkeys(name for item in value for name in item)
        value = {name: [item.get(name) for item in value] for name in names}
    if isinstance(value, dict):
        return {name: _arrays(item) for name, item in value.items()}
    try:
        return np.array(value, dtype=float)
    except (ValueError, TypeError, OverflowError):
        return None


def _line_per_signal(text: str) -> dict[str, Any] | None:
    lines = text.strip().split("\n", _MOST_SIGNALS)
    signals = [match for line in lines if (match := _SIGNAL.fullmatch(line.strip()))]
    if not 1 < len(signals) == len(lines) <= _MOST_SIGNALS:
        return None
    if any(";" in signal[2] and "," in signal[2] for signal in signals):
        raise BadData("has a line per signal, and decimal commas. Save it with a row per sample.")
    rows = [np.array(re.findall(_NUMBER, signal[2]), dtype=float) for signal in signals]
    if len({len(row) for row in rows}) > 1 or re.search(r"[,;] *[,;]|\t\t", text):
        raise BadData("has a line per signal, but some values are missing. Write NaN for each.")
    if all(signal[1] for signal in signals):
        return {signal[1]: row for signal, row in zip(signals, rows, strict=True)}
    return {"data": np.array(rows)}
