"""One period of the closed loop as it will run: sampled, with a held input that acts late.

The loop's state is [x; z; the newest inputs; v; 1], taken just after a sample. It flows for a period, under one
past input and then the next, and jumps at the following sample. Continuous-time gains act within the flow.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, expm

from coopreg.design.arrays import Array
from coopreg.design.control.internal_model import held
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.linalg import Numbers, norm

_ROUNDING = 1e-3  # periods: what the last digits of the time stamps may do to a delay
_SLICES = 12  # continuous-time gains with a delay are checked as sampled this often within the delay


@dataclass(frozen=True, eq=False)
class Task:
    """The goal in the coordinates of the plants' frame."""

    plants: PlantSet
    S: Array
    F: Array
    period: float | None
    delay: float
    G1: Array  # of the internal model, which may have no states
    G2: Array
    v_size: float
    refresh: float = 0.0  # seconds between a slow sensor's readings, half of which is in `delay`

    @cached_property
    def extremes(self) -> tuple["Task", ...]:
        """The same with the newest and the oldest reading of a slow sensor, if there is one."""
        ages = (-self.refresh / 2, self.refresh / 2) if self.refresh else ()
        return tuple(replace(self, delay=max(self.delay + age, 0.0), refresh=0.0) for age in ages)

    @property
    def reference(self) -> float:
        """The size against which an error is small or large, in the log's units."""
        outputs = self.plants.frame.outputs[:, None]
        return norm(outputs * self.F) * self.v_size or norm(outputs)

    @property
    def leader(self) -> Array:
        """The matrix of [v; 1]."""
        return np.asarray(block_diag(self.S, 0.0))

    @property
    def lag(self) -> float:
        """The mean age of the sample behind the acting input."""
        return self.delay + (self.period or 0.0) / 2


def split_delay(delay: float, period: float) -> tuple[int, float]:
    """Whole periods, and the seconds that are left."""
    whole = int(delay / period + _ROUNDING)
    rest = delay - whole * period
    return whole, rest if rest > _ROUNDING * period else 0.0


@dataclass(frozen=True)
class Phase:
    """s' = A s + B w for `duration`, or s <- A s + B w if that is None. The uncertainty is w = delta C s."""

    A: Array
    B: Array
    C: Array
    duration: float | None


@dataclass(frozen=True)
class SampledLoop:
    """The stages of one period, in their order."""

    stages: tuple[Phase, ...]
    period: float
    size: int  # of the state without v and 1
    noise: Array  # how sensor noise enters at a sample
    signals: Array  # [x; u; v; 1] as the output sees them at a sample

    @cached_property
    def transition(self) -> Array:
        """The centre's state after a period, from that before it."""
        total = np.eye(len(self.noise))
        for stage in self.stages:
            total = (stage.A if stage.duration is None else expm(stage.A * stage.duration)) @ total
        return total

    @cached_property
    def multipliers(self) -> Numbers:
        """The eigenvalues of the transition, without the leader's."""
        return np.linalg.eigvals(self.transition[: self.size, : self.size])

    @property
    def decay(self) -> float:
        """Of the centre's loop, in 1/s."""
        return float(-np.log(max(np.abs(self.multipliers).max(), 1e-300)) / self.period)


def close_loop(task: Task, K: Array, feedforward: Array | None = None) -> SampledLoop:
    """The loop under u = K [x; z] + feedforward [v; 1]."""
    plants = task.plants
    n, m, r, g = plants.n, plants.m, len(task.G1), len(task.leader)
    continuous = task.period is None and task.delay == 0
    period = task.period or (plants.period if continuous else task.delay / _SLICES)
    whole, rest = split_delay(task.delay if task.period or continuous else task.delay - period / 2, period)
    size = n + r + m * (whole + 2)
    unit = np.eye(size + g)
    x, z, exo = unit[:n], unit[n : n + r], unit[size:]
    slots = unit[n + r : size].reshape(whole + 2, m, -1)
    law = K @ unit[: n + r] + (0 if feedforward is None else feedforward @ exo)

    def signals(age: int) -> Array:
        return np.vstack([x, slots[age] + law if continuous else slots[age], exo])

    seen = signals(0 if continuous else whole + (rest > 0 or plants.reads_first))
    error = plants.output.centre @ seen + task.F @ exo[:-1]
    # The two uncertain blocks may be scaled against each other at will. The output's is mostly the smaller.
    balance = 0.3 * norm(plants.dynamics.R[:, : n + m]) / (norm(plants.output.R[:, : n + m]) or 1) or 1
    L_y, R_y = plants.output.L / balance, balance * plants.output.R @ seen * (r > 0)

    def flow(age: int, duration: float) -> Phase:
        A = x.T @ plants.dynamics.centre @ signals(age) + exo.T @ task.leader @ exo
        B, C = x.T @ plants.dynamics.L, plants.dynamics.R @ signals(age)
        if continuous:
            A = A + z.T @ (task.G1 @ z + task.G2 @ error)
            B, C = np.hstack([B, z.T @ task.G2 @ L_y]), np.vstack([C, R_y])
        return Phase(A, B, C, duration)

    shift = unit.copy()
    shift[n + r : size] = np.vstack([0 * law if continuous else law, *slots[:-1]])
    Phi, Gamma = held(task.G1, task.G2, period)
    noise = slots[0].T @ K[:, :n] @ plants.noise[:n]
    noise = noise + z.T @ Gamma @ (plants.noise[n:] + error @ noise)
    if continuous:
        jump = Phase(shift, unit[:, :0], unit[:0], None)
    else:
        update = unit + z.T @ (Phi @ z + Gamma @ error - z)
        jump = Phase(update @ shift, z.T @ Gamma @ L_y / np.sqrt(period), R_y @ shift * np.sqrt(period), None)
    flows = [flow(whole + 1, rest)] if rest else []
    return SampledLoop((*flows, flow(whole, period - rest), jump), period, size, noise, seen)
