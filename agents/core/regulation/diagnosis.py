"""Names the signal that is dead or reversed, if one such fault explains what the model fails to predict.

An input that does nothing leaves its signature in the innovation once, and a reversed input or sensor twice.
A load leaves a step.
"""

from typing import NamedTuple

import numpy as np

from coopreg.agents.core.regulation.model import ClosedLoop, Work, positive
from coopreg.agents.core.regulation.signatures import BLOCKS_KEPT, Signatures, innovation_filter
from coopreg.design.arrays import Array

UNSURE = "The signals cannot tell which"
_BINS = 8  # to a window
_WIDEST = BLOCKS_KEPT // _BINS  # a bin is 1, 2, 4, ... blocks
_DEAD, _REVERSED = (0.85, 1.15), (1.6, 2.5)  # times the signature
_BETTER = 0.3  # a fault may leave this share of what a load leaves unexplained
_BEYOND_A_STEP = 0.03  # and a load must leave this share of the whole


class Finding(NamedTuple):
    """A fault that would explain what was seen."""

    text: str
    channels: list[int]  # the sensors that it blames
    blocks: int  # of the window that it explains
    dead: bool  # or else something is reversed


class Diagnosis:
    """Looks for a fault in the recent signatures."""

    def __init__(self, loop: ClosedLoop, names: list[str], signatures: Signatures) -> None:
        self._loop, self._names = loop, names
        self._signatures, self._block = signatures, signatures.block

    def prepare(self) -> Work[None]:
        """List the faults."""
        loop, (A, B, C, D) = self._loop, innovation_filter(self._loop)
        (k, m), channels = loop.plant.Gamma.shape, len(C)
        z = np.exp(1j / loop.ticks)
        sizes = np.concatenate([loop.scales.input, loop.scales.measured])
        self._usual = np.linalg.norm((C @ np.linalg.solve(z * np.eye(k) - A, B) + D) * sizes, axis=1)
        # Noise on a state that is measured cancels from one sample to the next.
        self._averaging = np.where(
            np.arange(channels) < (loop.n if loop.gains.estimator is None else 0), 1, 0.5
        )
        yield
        self._faults = self._list_faults(m)
        self._mix = np.array([np.isin(range(m + channels), signals) for signals, _, _ in self._faults], float)
        self._multiples = np.array([multiples for _, multiples, _ in self._faults]).T
        before = np.tri(_BINS, k=-1)
        self._sides = np.array([before, before.T])  # of a step within each bin
        self._counts = np.maximum(self._sides.sum(axis=2), 1)

    def begin(self, scatter: Array) -> None:
        """Forget the past. `scatter` is the innovation's standard deviation."""
        self._scatter = np.maximum(scatter, self._loop.scales.residual)
        self._examined = 0

    def examine(self) -> Finding | None:
        """Look at one window. Each call takes another length, the short ones most often."""
        self._examined += 1
        width = min(self._examined & -self._examined, _WIDEST)
        width = min(width, 1 << (len(self._signatures) // _BINS).bit_length() >> 1)
        if not width:
            return None
        signatures, innovations = self._signatures.newest(_BINS * width)
        noise = self._scatter / (width * self._block) ** self._averaging
        unit = positive(np.hypot(0.03 * self._usual, 3 * noise))
        r, s = (_binned(part) / unit for part in (innovations, signatures))
        whole = float((r * r).sum())
        squares = (r * r).sum(axis=1)
        by_load = float(
            (self._sides @ squares - ((self._sides @ r) ** 2).sum(axis=2) / self._counts).sum(0).min()
        )
        if (
            by_load <= _BEYOND_A_STEP * whole
            or not (r * r).mean(axis=0).dot(1 / (25 * (noise / unit) ** 2 + 1e-12)) > 1
        ):
            return None
        s = self._mix @ s.swapaxes(0, 1).reshape(s.shape[1], -1)
        along, own = s @ r.ravel(), (s * s).sum(axis=1)
        multiple = np.clip(along / positive(own), *self._multiples)
        left = whole - 2 * multiple * along + multiple**2 * own
        if left.min() >= _BETTER * by_load:
            return None
        signals, multiples, text = self._faults[int((left <= 1.5 * left.min() + 1e-4 * whole).argmax())]
        m = len(self._loop.K1)
        sensors = [signal - m for signal in signals if signal >= m]
        return Finding(text, sensors, _BINS * width, multiples == _DEAD)

    def _list_faults(self, m: int) -> list[tuple[list[int], tuple[float, float], str]]:
        """The signals, the multiple of their signatures, and the words. Of two that fit alike, the first is said."""
        loop, names, n = self._loop, self._names, self._loop.gains.states
        inputs = [([j], f"u{j + 1}") for j in range(m)] + [(list(range(m)), "any input")] * (m > 1)
        sensors = [[i] for i in range(len(names))]
        if n:  # an output often comes from the sensor of the state that it is most like
            shapes = loop.shown.reshape(len(names), -1)
            shapes = shapes / positive(np.linalg.norm(shapes, axis=1, keepdims=True))
            twins = np.abs(shapes[n:] @ shapes[:n].T).argmax(axis=1).tolist()
            sensors += [[twin, n + j] for j, twin in enumerate(twins)] + [list(range(n))]
        dead = (
            "the plant does not answer {}: the actuator does nothing, or what it drives is blocked or stalled"
        )
        backwards = "the plant answers {} the wrong way: the actuator or the sensors are reversed"
        return [
            *((group, _DEAD, dead.format(name)) for group, name in inputs),
            *((group, _REVERSED, backwards.format(name)) for group, name in inputs),
            *(
                (
                    [m + i for i in group],
                    _REVERSED,
                    f"the sensor of {', '.join(names[i] for i in group)} is reversed",
                )
                for group in sensors
            ),
        ]


def _binned(blocks: Array) -> Array:
    """The mean of each bin, less the mean of all: a constant load or offset is no evidence."""
    bins = blocks.reshape(_BINS, -1, *blocks.shape[1:]).mean(axis=1)
    return np.asarray(bins - bins.mean(axis=0))
