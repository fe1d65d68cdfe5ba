"""Warns as soon as it is known that the safe input would not hold the plant where it works.

An unstable plant is known from its model. One that leans on its input, as an arm or a hovering drone does, is known
from the input that it takes at rest.
"""

import math

import numpy as np

from coopreg.agents.core.regulation.model import ClosedLoop, Work
from coopreg.agents.core.regulation.steady import Steady
from coopreg.agents.core.safety import RECOVERY
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array

_UNSTABLE = 0.1  # of the loop's speed: slower growth is an integrator's, with the error of a fit
_FAST_GROWTH = math.log(2) / (2 * RECOVERY)  # 1/s: it doubles in two of the shortest interruptions
_RAREST = 4.0  # seconds between looks while they find nothing, since each costs as much as several ticks
_OPENING = "the safe input would not hold the plant where it works"


class HoldingCheck:
    """`look` at it once in so many `ticks`, until it has `warned`."""

    def __init__(self, loop: ClosedLoop, steady: Steady, config: FollowerConfig, warnings: list[str]) -> None:
        self._loop, self._steady, self._warnings = loop, steady, warnings
        self.ticks: float = loop.ticks
        self._safe = np.array(config.limits.safe_input or [0.0] * config.inputs)
        # What counts as a move: more than its experiment made, and more than is tolerated.
        tolerated = config.path_tolerance or config.tolerance or 0.0
        self._matters = np.maximum(loop.scales.measured[loop.outputs], np.max(tolerated))
        self._unstable = loop.growth > min(_UNSTABLE * loop.speed, _FAST_GROWTH)
        self.warned = config.limits.safe_action == "hold" and not self._unstable  # the load stays held
        self._before: tuple[Array, Array] | None = None  # the target and the load at the last look

    def prepare(self) -> Work[None]:
        """How far y moves in the shortest interruption, for a unit step of each input."""
        plant, ticks = self._loop.plant, max(round(RECOVERY / self._loop.period), 1)
        state, step, power = 0 * plant.Gamma, plant.Gamma, plant.Phi
        for bit in reversed(f"{ticks:b}"):
            if bit == "1":
                state = power @ state + step
            step, power = step + power @ step, power @ power
            yield
        self._drift: Array = plant.C[self._loop.outputs] @ state

    def look(self, g: Array, y: list[float], mean_input: Array) -> None:
        """`g` is what the loop follows, and `mean_input` what was applied since the last look."""
        if self._unstable:
            doubling = math.log(2) / self._loop.growth
            self._warn(
                f"its model is unstable, and left alone a disturbance doubles every {doubling:.2g} s. Give it"
            )
            return
        steady, p = self._steady, len(y)
        target, resting = (steady.W @ g)[self._loop.outputs], g.copy()
        resting[: len(steady.S)] = 0.0
        resting[:p] = target
        load = steady.U @ resting - self._safe
        before = self._before
        if before is not None and (np.abs(target - before[0]) < 1e-3 * self._matters).all():
            load = mean_input - self._safe  # at rest the input itself tells, of a load that no model has too
        else:
            # A model may be wrong far from its log, and friction looks like a load on the way. So the model,
            # the input less what the motion takes, and the input itself must all say so.
            load = _agreed(_agreed(load, load + mean_input - steady.U @ g), mean_input - self._safe)
        on_target = (np.abs(y - target) < self._matters).all()
        self._before = (target, load) if on_target else None
        if before is None or not on_target:
            self.ticks = self._loop.ticks
            return
        self.ticks = max(min(2 * self.ticks, _RAREST / self._loop.period), self._loop.ticks)
        load = _agreed(load, before[1])
        # An input within the experiment's may be all friction.
        load = np.where(np.abs(load) > self._loop.scales.input, load, 0.0)
        drifts = np.abs(self._drift @ load)
        if drifts[k := int((drifts / self._matters).argmax())] > self._matters[k]:
            j = int(np.abs(self._drift[k] * load).argmax())
            self._warn(
                f"it takes u{j + 1} = {self._safe[j] + load[j]:.3g} or more to rest there, against {self._safe[j]:g}. "
                f"An interruption of {RECOVERY:g} s would move y{k + 1} by about {drifts[k]:.2g}. "
                'Set limits.safe_action = "hold", or give it'
            )

    def _warn(self, why: str) -> None:
        self.warned = True
        self._warnings.append(f"{_OPENING}: {why} a brake or a stop if such a move can do harm.")


def _agreed(one: Array, other: Array) -> Array:
    """The smaller of each pair, or zero where their signs differ."""
    return np.asarray(np.sign(one) * np.minimum(np.abs(one), np.abs(other)) * (one * other > 0))
