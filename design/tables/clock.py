"""When each row was sampled: from a column of times, from a sample counter, or from a period."""

import math
import re
from dataclasses import dataclass

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.tables.columns import SECONDS, Cells, Columns, Period, is_scaled, words_of
from coopreg.design.tables.periods import as_period, names_period

_DAY_2000, _DAY_2060 = 36_526, 58_441  # as spreadsheets count
_UNIX_2001, _UNIX_2100 = 1e9, 4.1e9
_LONGEST_UNIX_STEP = 60.0  # seconds; beyond it, a finer unit that counts from a boot is likelier
_STATE_IT = 'Give the time between rows, like columns.period = "20ms"'
_AGREEMENT = 0.1  # of a period, within which a column of times confirms it
_COUNTER = re.compile(
    r"[ijkn]|no|nr|samples?\b.*"
    r"|(?:\w+ )*(?:idx|index|rows?|seq(?:uence)?|count(?:er)?|cnt|steps?|ticks?|loops?|cycles?|frames?"
    r"|iter(?:ation)?s?)(?: no| nr| num(?:ber)?| id)?"
)


@dataclass(frozen=True)
class Clock:
    """Row k was sampled at `readings[k] * unit` seconds. `known` is false if the unit was assumed."""

    readings: Array
    unit: float
    known: bool


def is_counters_name(title: str) -> bool:
    """Whether a column of this name counts samples, as k, index or "Sample No." do."""
    return title.strip("'") == "#" or bool(_COUNTER.fullmatch(" ".join(words_of(title)))) or is_scaled(title)


def find_clock(cells: Cells, columns: Columns, notes: list[str]) -> Clock:
    """Adds to `notes` what it assumed. Raises BadData if nothing gives the time, or two things disagree."""
    rows = np.arange(len(cells.values), dtype=float)
    times = rows * math.nan if cells.choice.time is None else cells.values[:, 0]
    stated = _stated_periods(cells, times)
    timeless = stated is not None or not np.isfinite(times).any()
    periods = stated or cells.periods
    if columns.period is not None:
        _note_overruled(periods, columns.period, notes)
        return Clock(rows if timeless else _counts(cells, times, columns, notes), columns.period, True)
    if timeless:
        return _by_period(rows, _the_period(cells, periods), columns, notes)
    if _counts_samples(times) and not (cells.dated or cells.time_unit or columns.time_unit):
        if periods:
            return _by_period(times, _the_period(cells, periods), columns, notes)
        notes.append(
            f"column {cells.time_label} looks like row numbers, and was taken for seconds. If it counts "
            'samples, give the time between them, like columns.period = "20ms"; if not, set time_unit = "s"'
        )
    unit = unit_of(cells, times[np.isfinite(times)], columns, notes)
    return Clock(times, SECONDS[unit or "s"], unit is not None)


def _stated_periods(cells: Cells, times: Array) -> list[Period] | None:
    """The column given as the time may hold one number, such as Ts."""
    present = times[np.isfinite(times)]
    if cells.dated or not len(present) or np.ptp(present) or cells.choice.time is None:
        return None
    title = cells.time_label.strip("'")
    period = as_period(title, float(present[0])) if len(present) == 1 or names_period(title) else None
    return [period] if period else None


def _the_period(cells: Cells, periods: list[Period]) -> Period:
    if not periods:
        if cells.choice.time is None:
            raise BadData(f"does not say how far apart its rows are. {_STATE_IT}, or name columns.time.")
        raise BadData(f"column {cells.time_label} holds no times. {_STATE_IT}.")
    first = max(periods, key=lambda period: period.unit_known)
    for other in periods:
        if not math.isclose(other.value, first.value, rel_tol=0.01):
            raise BadData(
                f"gives two sampling periods: {first.value:g} as {first.source!r}, and {other.value:g} as "
                f"{other.source!r}. {_STATE_IT}."
            )
    return first


def _by_period(counts: Array, period: Period, columns: Columns, notes: list[str]) -> Clock:
    seconds = period.value * (1.0 if period.unit_known else SECONDS[columns.time_unit or "s"])
    notes.append(f"the samples were taken to be {seconds:g} s apart, from {period.source!r} in the file")
    return Clock(counts, seconds, period.unit_known or columns.time_unit is not None)


def _note_overruled(periods: list[Period], period: float, notes: list[str]) -> None:
    if periods and not any(math.isclose(found.value, period, rel_tol=0.01) for found in periods):
        notes.append(
            f"columns.period was used, though {periods[0].source!r} in the file gives {periods[0].value:g}"
        )


def _counts_samples(times: Array) -> bool:
    present = times[np.isfinite(times)]
    return len(present) > 2 and not (present % 1).any() and float(np.median(np.diff(present))) == 1


def _counts(cells: Cells, times: Array, columns: Columns, notes: list[str]) -> Array:
    """How many periods after the first each row came, where the log has both a period and a column of times."""
    present, period = times[np.isfinite(times)], columns.period or 0.0
    steps = np.diff(present)
    if not len(steps):
        return np.arange(len(times), dtype=float)
    step = float(np.median(steps))
    exact = step > 0 and np.abs(steps / step - np.round(steps / step)).max() < 0.01
    usual = step if exact else float(steps[steps >= 0].mean())
    unit = "s" if cells.dated else cells.time_unit or columns.time_unit
    scales = [SECONDS[unit]] if unit else SECONDS.values()

    def agrees(apart: float) -> bool:
        return any(math.isclose(apart * scale, period, rel_tol=_AGREEMENT) for scale in scales)

    if unit and not agrees(usual):
        raise BadData(
            f"column {cells.time_label} has the rows {usual * SECONDS[unit]:.3g} s apart, but columns.period is "
            f"{period:g} s. Remove the one that is wrong."
        )
    if not (agrees(usual) or (exact and step == 1)):
        # A count that rises evenly by more than one leaves open whether the period is a count's or a row's.
        if exact or agrees(step) or (present % 1).any() or not is_counters_name(cells.time_label):
            raise BadData(
                f"column {cells.time_label} rises by about {usual:.4g} a row, and so disagrees with columns.period, "
                f"which is the time between rows. If it counts ticks of {period:g} s, remove columns.time and set "
                f"period = {usual * period:.6g}. If it is a time, remove columns.period and give its time_unit. "
                f"If the rows are {period:g} s apart, remove columns.time."
            )
        notes.append(
            f"column {cells.time_label} counts ticks of {period:g} s, "
            f"so the rows are about {usual * period:.3g} s apart"
        )
        return np.asarray(times - present[0])
    # A computer's stamps may come in equal steps too, with several rows to a step.
    if exact and (steps != 0).all():
        counts = np.full(len(times), math.nan)
        counts[np.isfinite(times)] = np.cumsum([0, *np.round(steps / step)])
        return counts
    notes.append(f"columns.period gave the times, in place of column {cells.time_label}")
    return np.arange(len(times), dtype=float)


def unit_of(cells: Cells, times: Array, columns: Columns, notes: list[str]) -> str | None:
    """The unit of these finite times, or None if nothing gives it."""
    if cells.dated:
        return "s"
    if cells.time_unit and columns.time_unit and cells.time_unit != columns.time_unit:
        raise BadData(
            f"the header gives the time in {cells.time_unit}, "
            f"but columns.time_unit is {columns.time_unit!r}. Mend the one that is wrong."
        )
    if unit := columns.time_unit or cells.time_unit:
        return unit
    if is_scaled(cells.time_label):
        raise BadData(
            f"column {cells.time_label} counts ticks. Give the time that one takes as columns.period."
        )
    first, last = times[[0, -1]]
    if _DAY_2000 < first < last < min(first + 2, _DAY_2060):
        raise BadData(
            f"{cells.place(np.argmax(cells.values[:, 0] == first))}: the time {first:.12g} looks like a "
            'spreadsheet\'s date. Set columns.time_unit to "d" if it is one, and otherwise to "s".'
        )
    for unit in ("s", "ms", "us", "ns"):
        start, step = first * SECONDS[unit], (last - first) / len(times) * SECONDS[unit]
        if _UNIX_2001 < start < _UNIX_2100 and step < _LONGEST_UNIX_STEP:
            notes += [f"the time {first:.0f} was read as {unit} since 1970"] * (unit != "s")
            return unit
    return None
