"""The logs that `coopreg design` is given, coopreg's own among them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from coopreg.agents.core.lifecycle import State
from coopreg.agents.settings import schema
from coopreg.console.commands.design.spec import Spec
from coopreg.design.errors import BadData
from coopreg.design.tables import Columns, Reading, limits, read_trajectories, trajectories_from_arrays
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.format import MARKER
from coopreg.runtime.log.reader import read_log

_SUSPECT_PERIODS = 500  # a log this much slower than the controller may well count milliseconds


def read_logs(paths: list[Path], spec: Spec) -> list[Reading]:
    if len({path.resolve() for path in paths}) < len(paths):
        raise BadInput("a log is given twice, which would overstate how sure the design is. Give each once.")
    return [_check_time_unit(path, _check_sizes(_read(path, spec), spec), spec) for path in paths]


def _read(path: Path, spec: Spec) -> Reading:
    if _is_own(path):
        try:
            return _read_own(path, spec)
        except BadData as error:
            raise BadData(f"{path}: {error}") from None
    if spec.columns is None and path.is_file():
        raise BadInput(
            f"{spec.path}: columns: is missing. Add [columns] with time, states, inputs and outputs."
        )
    return read_trajectories(path, spec.columns or _own_columns(spec), spec.hold)


def _is_own(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(MARKER)) == MARKER
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}. Check the path.") from None


def _own_columns(spec: Spec) -> Columns:
    # A rig's sample is older than the tick that reads it, and `t` starts again with the leader.
    return Columns("sampled", ["x"], ["u"], ["y"], ["eta"] if spec.needs_v else [])


def _read_own(path: Path, spec: Spec) -> Reading:
    limits.check_bytes(path.stat().st_size, limits.LARGEST_FILE)
    log = read_log(path, messages=False)
    if not {"x", "u", "y", "eta", "state"} <= log.ticks.keys():
        raise BadData("holds no samples of a plant. Give a follower's log, not the leader's.")
    # Until the observer has locked, eta is not yet v.
    locked = log.ticks["state"] >= State.EXCITING
    ticks = log.ticks | {"eta": np.where(locked[:, None], log.ticks["eta"], np.nan)}
    readings, problems = [], []
    for life in np.unique(ticks["life"]):
        rows = ticks["life"] == life
        signals = {name: values[rows] for name, values in ticks.items()}
        try:
            readings.append(trajectories_from_arrays(signals, spec.columns or _own_columns(spec), spec.hold))
        except BadData as error:
            problems.append(f"start {life + 1:.0f} of the agent: {error}")
    if not readings:
        raise BadData(problems[-1] if problems else "holds no ticks. Give the log of a run that began.")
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
        if isinstance(goal.E, np.ndarray):
            schema.check_shape("E", goal.E.tolist(), n, len(goal.S), "states x the size of S")
        if logged:
            schema.check_length("columns.exo", reading.names["exo"], len(goal.S), "row of S")
    return reading


def _check_time_unit(path: Path, reading: Reading, spec: Spec) -> Reading:
    longest = max(reading.trajectories, key=lambda trajectory: len(trajectory.t))
    step, rate = float(np.median(np.diff(longest.t))), spec.goal.rate
    doubt = f"the samples are {step:g} s apart"
    if rate and step * rate >= _SUSPECT_PERIODS:
        doubt += f", but the gains are to run at {rate:g} Hz"
        if not reading.unit_known:
            raise BadInput(
                f'{path}: {doubt}. Set columns.time_unit to "ms" or "us", or to "s" if that is so.'
            )
    elif reading.unit_known or step < 2:
        return reading
    return replace(reading, notes=[*reading.notes, f"{doubt}. If the time is in ms, set columns.time_unit"])
