"""Dropping the lone wild samples that a garbled line or an error code leaves in a log."""

from collections.abc import Sequence

import numpy as np

from coopreg.design.identification.steps import select
from coopreg.design.problem import Trajectory

_WILD = 2.0  # times a signal's usual range, away from both of its neighbours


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
        clean.append(log)
    return clean, notes
