"""The planned moves of a run, read from its logs: those of the reference, and each change of formation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.quintics import DERIVATIVES
from coopreg.deploy.results.outcome import FollowerRecord
from coopreg.deploy.results.targets import true_offsets
from coopreg.deploy.results.wording import place
from coopreg.runtime.log.reader import Log

_MOST = 200  # for each agent


class Motion(NamedTuple):
    """From rest to rest. `stop` is infinite if no rest was planned."""

    start: float
    stop: float
    kind: str
    text: str


def leader_moves(reference: Reference, log: Log, end: float) -> list[Motion]:
    """Waypoints and gotos, which a log does not tell apart: both are pieces for the integrators at the end of v."""
    setup = log.header["leader"]
    S, outputs = np.array(setup["S"]), len(setup.get("output", ())) or None  # a heading may follow them
    cause = "steering takes" if setup.get("live") else "waypoints or a goto take"
    return [
        Motion(start, stop, "move", f"{cause} the reference{_arrival(to[:outputs], stop)}")
        for start, stop, to in _motions(reference, _path_axes(S), end)
    ][:_MOST]


def formation_moves(record: FollowerRecord) -> list[Motion]:
    axes = record.config.axes
    return [
        Motion(start, stop, "formation", f"its offset goes{_arrival(to, stop)}")
        for start, stop, to in _motions(true_offsets(record.log, axes), axes, record.end)
    ][:_MOST]


def _path_axes(S: np.ndarray) -> int:
    """S ends with a chain of integrators for each axis, in which a derivative stands so many entries further on."""
    feeds = np.flatnonzero(S[:, -1])
    axes = len(S) - 1 - int(feeds[-1]) if len(feeds) else 0
    return axes if DERIVATIVES * axes <= len(S) else 0


def _motions(reference: Reference, axes: int, end: float) -> Iterator[tuple[float, float, list[float]]]:
    start = None
    for move in reference.moves if axes else ():
        chain = move.v[-DERIVATIVES * axes :]
        if any(chain[axes:]):
            start = move.at if start is None else start
        elif start is not None:
            if start < end:
                yield start, move.at, chain[:axes]
            start = None
    if start is not None and start < end:
        yield start, math.inf, []


def _arrival(to: list[float], stop: float) -> str:
    return f" to {place(to)}, by {stop:.2f} s" if to else " on"
