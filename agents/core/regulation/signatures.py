"""The part that each input and each measured signal has in the innovation, which is linear in them all."""

from typing import Final

import numpy as np

from coopreg.agents.core.linear_map import LinearMap
from coopreg.agents.core.recent_rows import RecentRows
from coopreg.agents.core.regulation.model import ClosedLoop, Work
from coopreg.design.arrays import Array

BLOCKS_KEPT: Final = 128


def innovation_filter(loop: ClosedLoop) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D, from [u; w] to the innovation."""
    plant = loop.plant
    kept = np.eye(len(plant.Phi)) - plant.L @ plant.C
    A, B = kept @ plant.Phi, np.hstack([kept @ plant.Gamma, plant.L])
    return A, B, -plant.C @ plant.Phi, np.hstack([-plant.C @ plant.Gamma, np.eye(len(plant.C))])


class Signatures:
    """The mean signature of each of [u; w] in each recent block of samples, and the innovation's own mean."""

    def __init__(self, loop: ClosedLoop, block: int) -> None:
        self._loop, self.block = loop, block
        self._channels = len(loop.plant.C)
        self._signals = len(loop.K1) + self._channels
        self._states = self._signals * len(loop.plant.Phi)
        self._blocks = RecentRows(BLOCKS_KEPT)

    def __len__(self) -> int:
        return len(self._blocks)

    def prepare(self) -> Work[None]:
        """Lift a filter for each signal to a block. Together they map [states; first row; rows] to [states; means]."""
        A, B, C, D = innovation_filter(self._loop)
        k, channels, signals, block = len(A), self._channels, self._signals, self.block
        power, summed, forced = np.eye(k), 0 * C, []
        for age in range(block):
            forced.append(np.vstack([power @ B, (D + summed @ B) / block]))
            power, summed = A @ power, summed + C @ power
            if age % 8 == 7:
                yield
        rows = np.zeros((self._states + (signals + 1) * channels, 1 + block, signals + channels))
        free = np.zeros((len(rows), self._states))
        for i, own in enumerate(np.array(forced[::-1]).transpose(2, 1, 0)):
            where = [*range(i * k, (i + 1) * k), *(self._states + i * channels + np.arange(channels))]
            free[where, i * k : (i + 1) * k] = np.vstack([power, summed / block])
            # Each counts from its first value, so that its filter starts settled.
            rows[where, 0, i], rows[where, 1:, i] = -own.sum(axis=1), own
        rows[-channels:, 1:, signals:] = np.eye(channels)[:, None] / block
        yield
        self._filters = LinearMap(np.hstack([free, rows.reshape(len(rows), -1)]))

    def begin(self) -> None:
        """Forget the past."""
        self._first: list[float] = []
        self._state = [0.0] * self._states
        self._blocks.clear()

    def add(self, rows: list[list[float]]) -> None:
        """One block, with a row [u; w; innovation] for each sample."""
        self._first = self._first or rows[0]
        signals = self._state + self._first
        for row in rows:
            signals.extend(row)
        out = self._filters.times(signals)
        self._state = out[: self._states]
        self._blocks.add(out[self._states :])

    def newest(self, blocks: int) -> tuple[Array, Array]:
        """The signatures (blocks, signals, channels), and the innovations (blocks, channels)."""
        means = self._blocks.newest(blocks).reshape(-1, self._signals + 1, self._channels)
        return means[:, :-1], means[:, -1]
