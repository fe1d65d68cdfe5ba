"""The logs that `coopreg design` is given, coopreg's own among them."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from coopreg.agents.core.state import State
from coopreg.agents.settings import schema
from coopreg.console.commands.design.spec import Spec
from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.tables import Columns, Reading, limits, read_trajectories, trajectories_from_arrays
from coopreg.design.tables.clock import is_counters_name
from coopreg.design.tables.columns import SECONDS, MissingColumn
from coopreg.design.tables.joining import read_joined
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.format import MARKER
from coopreg.runtime.log.reader import read_log

# Where no unit is given, seconds are believed or doubted by the step from sample to sample.
_CONFIRMING = 32  # the controller's periods: up to here the step fits seconds better than milliseconds
_SUSPECT_PERIODS = 500  # a log this much slower than the controller may well count milliseconds
_ODD_STEP, _SUSPECT_STEP = 2, 5  # seconds: few rigs are logged so slowly, and many every 5 ms
_SINCE_BOOT = 1000  # seconds: a log in seconds seldom begins this late
_USUAL_PERIOD = 0.02  # seconds


def read_logs(paths: list[Path], spec: Spec) -> dict[Path, Reading]:
    """Files that each hold some of the signals are one log, named after them all."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise BadInput("a log is given twice, which would overstate how sure the design is. Give each once.")
    try:
        readings = {path: _read(path, spec) for path in paths}
    except MissingColumn as missing:
        if len(paths) == 1 or missing.key == _columns(spec, True).time:
            raise
        try:
            joined = read_joined(paths, _columns(spec, True), spec.hold)
        except BadData as error:
            raise BadData(f"{missing}\nNor are the files one log: {error}") from None
        readings = {Path(" + ".join(path.name for path in paths)): joined}
    return {path: _check_time_unit(path, _check_sizes(one, spec), spec) for path, one in readings.items()}


def _read(path: Path, spec: Spec) -> Reading:
    if _is_own(path):
        try:
            return _read_own(path, spec)
        except BadData as error:
            raise BadData(f"{path}: {error}") from None
    if not spec.names_signals and path.exists():
        raise BadInput(f"{spec.path}: columns: is missing. Add [columns] with time, inputs and outputs.")
    return read_trajectories(path, _columns(spec, True), spec.hold)


def _is_own(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(MARKER)) == MARKER
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}. Check the path.") from None


def _columns(spec: Spec, has_states: bool) -> Columns:
    """The spec's, or those of a run's own log."""
    if spec.columns and spec.names_signals:
        return spec.columns
    # A rig's sample is older than the tick that reads it, and `t` starts again with the leader.
    return Columns("sampled", ["x"] * has_states, ["u"], ["y"], ["eta"] * spec.needs_v)


def _chosen_ticks(ticks: dict[str, Array], part: Columns) -> dict[str, Array]:
    """Rows count through the whole log, and the span is in the run's time, as in its report."""
    first, last = part.rows or (1, None)
    ticks = {name: values[first - 1 : last] for name, values in ticks.items()}
    if part.span is None:
        return ticks
    within = (ticks["t"] >= part.span[0]) & (ticks["t"] <= part.span[1])
    return {name: values[within] for name, values in ticks.items()}


def _read_own(path: Path, spec: Spec) -> Reading:
    limits.check_bytes(path.stat().st_size, limits.LARGEST_FILE)
    log = read_log(path, messages=False)
    if not {"x", "u", "y", "eta", "state"} <= log.ticks.keys():
        raise BadData("holds no samples of a plant. Give a follower's log, not the leader's.")
    # Until the observer has locked, eta is not yet v.
    locked = log.ticks["state"] >= State.EXCITING
    ticks = log.ticks | {"eta": np.where(locked[:, None], log.ticks["eta"], np.nan)}
    ticks = _chosen_ticks(ticks, spec.columns or Columns())
    columns = replace(_columns(spec, log.ticks["x"].size > 0), rows=None, span=None)
    if columns.time is None and columns.period is None:
        columns = replace(columns, time="sampled")
    readings, problems = [], []
    for life in np.unique(ticks["life"]):
        rows = ticks["life"] == life
        signals = {name: values[rows] for name, values in ticks.items()}
        try:
            readings.append(trajectories_from_arrays(signals, columns, spec.hold))
        except BadData as error:
            problems.append(f"start {life + 1:.0f} of the agent: {error}")
    if not readings:
        raise BadData(
            problems[-1] if problems else "holds no ticks, or none in the chosen part. Choose another."
        )
    return Reading(
        [trajectory for reading in readings for trajectory in reading.trajectories],
        readings[0].names,
        [
            *log.damage,
            *(f"left out {problem}" for problem in problems),
            *(n for r in readings for n in r.notes),
        ],
        unit_known=True,
    )


def _check_sizes(reading: Reading, spec: Spec) -> Reading:
    """Only now are the sizes known, since one name may stand for a whole matrix."""
    goal, (n, p, logged) = spec.goal, (len(reading.names[group]) for group in ("states", "outputs", "exo"))
    with schema.naming(spec.path):
        schema.check_shape("F", goal.F.tolist(), p, len(goal.S), "outputs x the size of S")
        if isinstance(goal.E, np.ndarray) and n:
            schema.check_shape("E", goal.E.tolist(), n, len(goal.S), "states x the size of S")
        if logged:
            schema.check_length("columns.exo", reading.names["exo"], len(goal.S), "row of S")
    return reading


def _check_time_unit(path: Path, reading: Reading, spec: Spec) -> Reading:
    """Gains for the wrong time scale would be certified as readily, so a doubt about it stops the design."""
    longest = max(reading.trajectories, key=lambda trajectory: len(trajectory.t))
    step, rate = float(np.median(np.diff(longest.t))), spec.goal.rate or 0.0
    time, doubt = "".join(reading.names["time"]), f"the samples are {step:g} s apart"
    if rate:
        doubt += f", and the gains are to run at {rate:g} Hz"
    if reading.unit_known:
        return replace(reading, notes=reading.notes + [doubt] * (step * rate >= _SUSPECT_PERIODS))
    if step >= 1 and is_counters_name(time) and not math.isclose(step * rate, 1):
        raise BadInput(
            f"{path}: column {time} looks like row numbers or a count of ticks. Give the time that one count takes, "
            'like columns.period = "20ms", or set columns.time_unit = "s" if it is 1 s.'
        )
    odd = step >= _ODD_STEP and not 0 < step * rate <= _CONFIRMING
    late = reading.start >= _SINCE_BOOT or "stamp" in time.lower()
    if (step * rate >= _SUSPECT_PERIODS) or (odd and (step >= _SUSPECT_STEP or late)):
        wanted = 1 / rate if rate else _USUAL_PERIOD
        unit = min(("ms", "us", "ns"), key=lambda unit: abs(math.log(step * SECONDS[unit] / wanted)))
        raise BadInput(
            f'{path}: if its time is in seconds, {doubt}. Set columns.time_unit = "{unit}" if they are '
            f'{step * SECONDS[unit]:.3g} s apart, or "s" if it is so.'
        )
    return replace(
        reading, notes=reading.notes + [f"{doubt}. If the time is in ms, set columns.time_unit"] * odd
    )
