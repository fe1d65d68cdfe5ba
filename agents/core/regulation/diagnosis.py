"""Names the signal that is dead or reversed, if one such fault explains what the model fails to predict.

The innovation is linear in the inputs and the measurements, so each of them has a signature in it. An input
that does nothing leaves its signature there once, and a reversed input or sensor twice. A load leaves a step.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from coopreg.agents.core.regulation.model import Loop, Work, positive
from coopreg.design.arrays import Array

_BINS = 8  # to a window
_WIDTHS = 5  # a bin is 1, 2, 4, ... blocks
_DEAD, _REVERSED = (0.85, 1.15), (1.6, 2.5)  # times the signature
_BETTER = 0.3  # a fault may leave this share of what a load leaves unexplained
_BEYOND_A_STEP = 0.03  # and a load must leave this share of the whole


class Finding(NamedTuple):
    """A fault that would explain what was seen."""

    text: str
    channels: list[int]  # the sensors that it blames
    blocks: int  # of the window that it explains


class Diagnosis:
    """Keeps the signatures of [u; w], a mean per block of samples."""

    def __init__(self, loop: Loop, names: list[str], block: int) -> None:
        self._loop, self._names, self._block = loop, names, block

    def prepare(self) -> Work[None]:
        """Lift the innovation's filter to a block, and list the faults."""
        loop, plant = self._loop, self._loop.plant
        (k, m), channels = plant.Gamma.shape, len(plant.C)
        kept = np.eye(k) - plant.L @ plant.C
        A, B = kept @ plant.Phi, np.hstack([kept @ plant.Gamma, plant.L])
        C, D = -plant.C @ plant.Phi, np.hstack([-plant.C @ plant.Gamma, np.eye(channels)])
        power, summed, forced = np.eye(k), np.zeros((channels, k)), []
        for age in range(self._block):
            forced.append(np.vstack([power @ B, (D + summed @ B) / self._block]))
            power, summed = A @ power, summed + C @ power
            if age % 8 == 7:
                yield
        self._free = np.vstack([power, summed / self._block]).T
        self._forced = np.array(forced[::-1]).transpose(2, 0, 1)  # (signal, sample, k + channels)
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
        self._origin: Array | None = None
        self._state = np.zeros((len(self._forced), len(self._free)))
        self._blocks: deque[tuple[Array, list[float]]] = deque(maxlen=_BINS << _WIDTHS - 1)
        self._examined = 0

    def add(self, signals: list[tuple[float, ...]], innovation: list[float]) -> None:
        """One block: each signal's samples, and the innovation's mean."""
        block = np.array(signals)[:, None, :]
        if self._origin is None:
            self._origin = block[..., :1]
        out = ((block - self._origin) @ self._forced)[:, 0] + self._state.dot(self._free)
        self._state = out[:, : len(self._free)]
        self._blocks.append((out[:, len(self._free) :], innovation))

    def examine(self) -> Finding | None:
        """Look at one window. Each call takes another length, the short ones most often."""
        self._examined += 1
        width = min(self._examined & -self._examined, 1 << _WIDTHS - 1)
        width = min(width, 1 << (len(self._blocks) // _BINS).bit_length() >> 1)
        if not width:
            return None
        signatures, innovations = zip(*list(self._blocks)[-_BINS * width :], strict=True)
        noise = self._scatter / (width * self._block) ** self._averaging
        unit = positive(np.hypot(0.03 * self._usual, 3 * noise))
        r, s = (_binned(np.array(part)) / unit for part in (innovations, signatures))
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
        s = self._mix @ s.swapaxes(0, 1).reshape(len(self._forced), -1)
        along, own = s @ r.ravel(), (s * s).sum(axis=1)
        multiple = np.clip(along / positive(own), *self._multiples)
        left = whole - 2 * multiple * along + multiple**2 * own
        if left.min() >= _BETTER * by_load:
            return None
        signals, _, text = self._faults[int((left <= 1.5 * left.min() + 1e-4 * whole).argmax())]
        m = len(self._loop.K1)
        return Finding(text, [signal - m for signal in signals if signal >= m], _BINS * width)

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
        dead = "the plant does not answer {}: the actuator does nothing, or the sensors are frozen"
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
