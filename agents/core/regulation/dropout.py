"""Tells a sensor that comes back from a dropout with a jump from a plant that has moved meanwhile.

Each signal may rise or fall by what the plant could have done since the last sample. That is a bound and no
prediction, since under its safe input a plant may coast, fall, be braked or meet a stop. A vector of bounds has the
rises of w first, and then the falls.
"""

from typing import Final

import numpy as np

from coopreg.agents.core.linear_map import LinearMap, plus
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.jumps import CONFIRMING
from coopreg.agents.core.regulation.law import LONGEST_COAST
from coopreg.agents.core.regulation.model import MODEL_ERROR, ClosedLoop, step_responses
from coopreg.agents.core.safety import RECOVERY
from coopreg.design.arrays import Array

_DOUBLINGS: Final = LONGEST_COAST.bit_length()  # the bounds are known after 0, 1, 2, 4, ... periods


def reach(loop: ClosedLoop) -> list[LinearMap]:
    """For each of those times, the map from the rises and falls of the inputs to those of w."""
    with np.errstate(all="ignore"):  # an unstable plant could be anywhere
        states = step_responses(loop.plant, 2 ** (_DOUBLINGS - 1))
        path = np.pad(np.einsum("wk,ktm->twm", loop.plant.C, states), ((1, 0), (0, 0), (0, 0)))
        return [LinearMap(way) for way in np.concatenate([_ways(path), _ways(-path)], axis=2)]


class Dropout:
    """`add` each tick from the one in which the measurement failed. Then `fault` may say what was found.

    The last sample was `w`, at `time`. Had the input stayed at `u`, the model's state would `drift` on from there.
    """

    def __init__(
        self,
        loop: ClosedLoop,
        channels: list[Channel],
        reaches: list[LinearMap],
        time: float,
        w: list[float],
        drift: Array,
        u: list[float],
    ) -> None:
        self.fault: str | None = None
        self._period, self._reaches, self._time, self._w, self._u = loop.period, reaches, time, w, u
        self._names = [channel.name for channel in channels]
        self._loads: list[float] = (
            2 * loop.scales.input.tolist()
        )  # new ones, as large as the experiment's inputs
        self._changes = [0.0] * len(self._loads)  # the most by which each input has risen, and fallen
        speeds = np.where(loop.pushable & (np.arange(len(w)) < loop.gains.states), w, 0.0)  # may stop at once
        at_once = _both_ways(-speeds) + 2 * [c.least_step + abs(c.expected) for c in channels]
        with np.errstate(all="ignore"):
            self._unforced: list[list[float]] = (
                at_once + MODEL_ERROR * _ways(drift @ loop.plant.C.T)
            ).tolist()
        self._back: float | None = None  # when the samples came back
        self._newest, self._beyond = time, 0  # and for how many it has been beyond the bounds

    def add(self, sample: Measurement | None, applied: list[float]) -> None:
        """`sample` is None if it cannot be used, and `applied` is the input that led to it."""
        changes = plus(applied, -1.0, self._u) + plus(self._u, -1.0, applied)
        self._changes = list(map(max, self._changes, changes))
        if sample is None:
            self._back = None
            return
        if self._back is None:
            self._back = sample.time
        # If the follower stays safe for another reason, its plant may well be moved by hand.
        if self.fault is None and self._newest < sample.time <= self._back + 2 * RECOVERY:
            self._newest = sample.time
            self._judge(sample.x + sample.y, sample.time - self._time)

    def _judge(self, w: list[float], seconds: float) -> None:
        """A wild sample is no jump, so the next ones must stay beyond the same bounds."""
        if not self._beyond:
            self._bounds, self._seconds = self._bounds_after(seconds), seconds
        moves = plus(w, -1.0, self._w)
        for i, bound in enumerate(self._bounds):
            move = moves[i % len(w)]
            if (move if i < len(w) else -move) > bound:
                self._beyond += 1
                if self._beyond == CONFIRMING:
                    self.fault = (
                        f"the sensor of {self._names[i % len(w)]} jumped by {move:.3g} across a dropout, or the plant "
                        f"was moved: by itself it could have gone {bound:.2g} that way in {self._seconds:.2g} s"
                    )
                return
        self._beyond = 0

    def _bounds_after(self, seconds: float) -> list[float]:
        """Empty after so long that the model has nothing to say."""
        periods = seconds / self._period + 1  # either sample's time may be half a period off
        row = int(periods).bit_length()  # the last whose time has passed
        if row >= _DOUBLINGS:
            return []
        pushes = plus(self._loads, MODEL_ERROR, self._changes)
        early, late = (plus(self._unforced[k], 1.0, self._reaches[k].times(pushes)) for k in (row, row + 1))
        return plus(early, periods / 2 ** (row - 1) - 1, plus(late, -1.0, early))


def _both_ways(steps: Array, axis: int = 0) -> Array:
    return np.asarray(np.maximum(np.concatenate([steps, -steps], axis=axis), 0.0))


def _ways(path: Array) -> Array:
    """How far each signal has risen and fallen in all, by each time. The path is (times, signals, ...)."""
    return np.asarray(_both_ways(np.diff(path, axis=0, prepend=path[:1]), axis=1).cumsum(axis=0))
