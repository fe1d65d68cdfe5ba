"""One tick of the estimator, the plan, the internal model and the control law, as one matrix.

With t the moving part of g (see steady.py), and t_before advanced by a period:

    gap   <- Phi gap + Gamma extra - Pi (t - t_before)     a jump of the target goes into the gap
    extra <- Ks [gap; extra]
    u      = K1 (xhat - gap) + K t + u0 + K3 z + extra

`bias` is the innovation's recent mean: what loads, and whatever else the model lacks, add in each period. Samples that
come on time correct for that themselves, so it only stands in for those that are missed, early or late.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from coopreg.agents.core.linear_map import LinearMap
from coopreg.agents.core.regulation.model import ClosedLoop, Work
from coopreg.agents.core.regulation.steady import Steady
from coopreg.design.arrays import Array

LONGEST_COAST: Final = 2**12 - 1  # periods
_BIAS_MEMORY: Final = 0.5  # time constants of the loop
_FEWEST: Final = 8  # samples in that memory, so that it averages noise in a fast loop too


@dataclass(frozen=True)
class Layout:
    """Where things stand. A tick maps [kept; t_before; applied; 1; w; t] to [kept; innovation; step]."""

    xhat: slice
    gap: slice  # with the plan's extra input
    z: slice
    bias: slice
    wanted: slice  # the last of what is kept
    innovation: slice
    feedforward_step: slice  # what a jump of the target would do to the input, over the log's inputs


class Law:
    """The tick's matrices. `carried` is [kept; t_before; applied; 1]."""

    def __init__(self, loop: ClosedLoop, steady: Steady) -> None:
        plant, internal = loop.plant, loop.internal
        (k, m), p, r, moving = plant.Gamma.shape, len(loop.gains.F), len(internal.Phi), len(steady.S)
        sizes = [k, k, m, r, p if r else 0, len(plant.C), m, moving, m, 1, len(plant.C), moving]
        at = [0, *np.cumsum(sizes).tolist()]
        kept, steps_at = at[7], at[7] + len(plant.C)
        self.layout = Layout(
            slice(k),
            slice(k, at[3]),
            slice(at[3], at[4]),
            slice(at[5], at[6]),
            slice(at[6], kept),
            slice(kept, steps_at),
            slice(steps_at, None),
        )
        self._carried = at[10]
        xhat, gap, extra, z, e, bias, wanted, before, applied, one, w, t = np.split(np.eye(at[-1]), at[1:-1])
        self._advance = np.vstack(
            [
                plant.Phi @ xhat + plant.Gamma @ applied + steady.E @ before + plant.c[:, None] * one,
                # The constant keeps a gap that has died away from the subnormal numbers, which are slow.
                plant.Phi @ gap + plant.Gamma @ extra + steady.miss @ before + 1e-100 * one,
                extra,
                internal.Phi @ z + internal.Gamma[:, : len(e)] @ e + internal.L @ (applied - wanted),
                *(e, bias, applied, steady.step @ before, applied, one),
            ]
        )[:, : self._carried]
        self._unseen = self._advance.copy()  # a period that ends without a sample
        self._unseen[:k] += plant.L @ bias[:, : self._carried]
        flows = np.vstack([xhat[: loop.n], gap[: loop.n], z, before]).sum(axis=0)[: self._carried]
        self._lateness = flows[:, None] * (self._unseen - np.eye(self._carried))

        jump, innovation = t - before, w - plant.C @ xhat - plant.w0[:, None] * one
        xhat = xhat + plant.L @ innovation
        bias = bias + (innovation - bias) / max(_BIAS_MEMORY * loop.ticks, _FEWEST)
        gap, z = gap - steady.Pi[:, :moving] @ jump, z + steady.Z[:, :moving] @ jump
        self._gap = np.vstack([gap, extra - steady.U[:, :moving] @ jump])
        e = w[loop.outputs] + steady.F @ t - plant.C[loop.outputs] @ gap
        wanted = loop.K1 @ (xhat - gap) + steady.K @ t + loop.gains.u0[:, None] * one + internal.K3 @ z
        feedforward_step = (
            np.vstack([steady.K, steady.U[:, :moving]]) @ jump / np.tile(loop.scales.input, 2)[:, None]
        )
        self._correct = np.vstack(
            [xhat, gap, 0 * extra, z, e[: sizes[4]], bias, wanted, innovation, feedforward_step]
        )
        self._extra_rows = [*range(at[2], at[3]), *range(at[6], kept)]

    def prepare(self) -> Work[None]:
        """Fuse the two halves of a tick, and square the first for samples that are missed."""
        fresh = self._correct.shape[1] - self._carried
        both = np.array([np.pad(part, (0, fresh)) for part in (self._advance, self._lateness)])
        both[0, -fresh:, -fresh:] = np.eye(fresh)
        self._tick, self._tick_gap = self._correct @ both, self._gap @ both
        self._coasts, power = [LinearMap(self._unseen)], self._unseen
        while 2 ** len(self._coasts) <= LONGEST_COAST:
            yield
            power = power @ power
            self._coasts.append(LinearMap(power))

    def tick(self, Ks: Array) -> Array:
        """The whole tick under these approach gains, and its change per period by which the sample is late."""
        tick: Array = self._tick.copy()
        tick[:, self._extra_rows] += np.vstack([Ks, Ks]) @ self._tick_gap
        return tick

    def coast(self, carried: list[float], periods: int) -> list[float]:
        """`carried` after so many periods without a sample, in which the input was held."""
        for bit in range(periods.bit_length()):
            if periods >> bit & 1:
                carried = self._coasts[bit].times(carried)
        return carried

    def drift(self, carried: list[float]) -> Array:
        """xhat now, and after 1, 2, 4, ... periods without a sample, a row for each."""
        return np.array([carried, *(coast.times(carried) for coast in self._coasts)])[:, self.layout.xhat]

    def gap(self, signals: list[float], late: float) -> Array:
        """What the approach gains will act on in the tick of these `signals`."""
        return np.asarray(np.dot((1.0, late), self._tick_gap.dot(signals)))
