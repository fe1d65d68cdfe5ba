"""Dropping the wild samples that a garbled line, an error code or a shutdown leaves in a log."""

from collections.abc import Sequence

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.identification.steps import select
from coopreg.design.problem import Trajectory

_WILD = 2.0  # times a signal's usual range, away from both of its neighbours
_ENDING, _ROUGHER = 6, 3.0  # rows, and the times by which they may bend more sharply than any before


def without_spikes(logs: Sequence[Trajectory]) -> tuple[list[Trajectory], list[str]]:
    """The logs, and a warning for each that lost rows. One such sample would outweigh all the others."""
    clean, notes = [], []
    for log in logs:
        wild = np.zeros(len(log.t), dtype=bool)
        for signal in (*log.x.T, *log.y.T):
            low, high = np.quantile(signal[:: len(signal) // 20_000 + 1], [0.02, 0.98])
            if high > low:
                change = np.diff(signal)
                far = np.abs(change) > _WILD * (high - low)
                wild[1:-1] |= far[:-1] & far[1:] & (change[:-1] * change[1:] < 0)
        if wild.any():
            notes.append(
                f"{wild.sum()} lone wild sample(s) were left out, the first at t = {log.t[wild][0]:g} s."
            )
            log = select(log, ~wild)
        if rows := max(_broken_ending(log.t, signal) for signal in (*log.x.T, *log.y.T)):
            notes.append(f"the last {rows} sample(s) break from the rest, and were left out.")
            log = select(log, np.arange(len(log.t)) < len(log.t) - rows)
        clean.append(log)
    return clean, notes


def _broken_ending(t: Array, signal: Array) -> int:
    """How many rows. Nothing comes after them to say otherwise, so a fit would take them for an unstable mode."""
    if len(signal) < 10 * _ENDING:
        return 0
    for order in (1, 2, 3):
        signal = np.diff(signal) / (t[order:] - t[:-order])
    # By how much each sample misses the parabola through the three before it.
    bends = np.abs(signal * (t[3:] - t[:-3]) * (t[3:] - t[1:-2]) * (t[3:] - t[2:-1]))
    broken = bends[-_ENDING:] > _ROUGHER * (bends[:-_ENDING].max() or np.inf)
    return _ENDING - int(broken.argmax()) if broken.any() else 0
