"""Checks the plant against its model. docs/methods/regulation.md gives the rules in words.

The model is never exact, and loads come and go, so disagreement alone is no fault. A fault is a disagreement
that no load explains, or one under which the plant has also stopped following the plan. Times are in samples.
"""

import math

from coopreg.agents.core.recent_rows import RecentRows
from coopreg.agents.core.regulation.causes import Causes
from coopreg.agents.core.regulation.channel import Channel
from coopreg.agents.core.regulation.departure import Departure
from coopreg.agents.core.regulation.diagnosis import Diagnosis
from coopreg.agents.core.regulation.dropout import Dropout, reach
from coopreg.agents.core.regulation.freezes import FreezeTest
from coopreg.agents.core.regulation.history import History, Start
from coopreg.agents.core.regulation.jumps import JumpTest
from coopreg.agents.core.regulation.model import ClosedLoop, Work
from coopreg.agents.core.regulation.parity import ParityTest
from coopreg.agents.core.regulation.signatures import BLOCKS_KEPT, Signatures
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array


class Monitor:
    """`screen` and `add` each sample, and `check` each block. Once `fault` is set, the loop must not go on."""

    def __init__(
        self, loop: ClosedLoop, config: FollowerConfig, history: History, block: int, warnings: list[str]
    ) -> None:
        n, p, free = loop.gains.states, len(loop.gains.F), [[-math.inf, math.inf]]
        limits = config.limits
        self._loop, self._history, self._block = loop, history, block
        self._names = [f"{letter}{i + 1}" for letter, count in (("x", n), ("y", p)) for i in range(count)]
        self._ends = (limits.state or free * n) + (limits.output or free * p)
        self._input_ends = limits.input or free * len(loop.K1)
        self._channels: list[Channel] = []
        self._blocks = RecentRows(BLOCKS_KEPT)
        self._causes = Causes(loop, self._channels, history, self._blocks, block)
        self._warnings, self._warned = warnings, set[str]()

    def prepare(self) -> Work[None]:
        """Everything that is too slow for a tick."""
        loop, channels = self._loop, self._channels
        self._jumps, self._freezes = JumpTest(loop, channels, self._history), FreezeTest(loop, channels)
        self._parity = ParityTest(loop, channels)
        yield
        self._reach = reach(loop)
        yield
        self._signatures = Signatures(loop, self._block)
        yield from self._signatures.prepare()
        self._diagnosis = Diagnosis(loop, self._names, self._signatures)
        yield from self._diagnosis.prepare()
        self._departure = Departure(loop, channels, self._diagnosis, self._input_ends, self._block)

    def begin(self, start: Start, w: list[float], targets: Array, u: list[float]) -> None:
        """At a hand-over, with the sample, the steady state of each of its signals, and the input."""
        scales, biases = self._loop.scales, start.bias.tolist()
        noises = (scales.noise if scales.logged else start.scatter / 2).tolist()
        known = zip(
            self._names, scales.measured.tolist(), noises, scales.residual.tolist(), self._ends, strict=True
        )
        self._channels[:] = [Channel(*row, scales.logged) for row in known]
        for channel, *now in zip(
            self._channels, w, targets.tolist(), biases, start.scatter.tolist(), strict=True
        ):
            channel.begin(*now)
        self._signatures.begin()
        self._diagnosis.begin(start.scatter)
        self._jumps.begin(biases)
        self._parity.begin()
        self._blocks.clear()
        self._freezes.begin(u)
        self._departure.begin(u)
        self.fault: str | None = None
        self._rows: list[list[float]] = []  # [u; w; innovation] of the samples since the last check
        self._even: list[list[float]] = []  # the same with missed ones filled in, until they make a block
        self._w = w

    @property
    def test_ratio(self) -> float:
        """The innovation's step over its gate, or the distance from the plan over its bound, whichever is more."""
        return max(self._jumps.ratio, self._departure.ratio)

    def expect(self, swing: Array) -> None:
        """Each signal's target will oscillate by this much."""
        for channel, amplitude in zip(self._channels, swing.tolist(), strict=True):
            channel.amplitude = max(channel.amplitude, amplitude)

    def screen(self, innovation: list[float], periods: int) -> list[float] | None:
        """What to take off the newest sample before it is used, if anything. `periods` passed since the last."""
        return self._jumps.screen(innovation, periods)

    def dropout(self, time: float, drift: Array, u: list[float]) -> Dropout:
        """The test of what follows the sample at `time`, from which the state would `drift` under the input `u`."""
        return Dropout(self._loop, self._channels, self._reach, time, self._w, drift, u)

    def add(self, u: list[float], w: list[float], innovation: list[float], periods: int) -> bool:
        """The input that led to this sample, and the sample as it was used. True if `check` is due."""
        row = u + w + innovation
        if periods > 1:
            missed = u + self._w + [channel.bias for channel in self._channels]
            self._even += [missed] * min(periods - 1, 4 * self._block)
        self._rows.append(row)
        self._even.append(row)
        self._w = w
        self._parity.add(w, self._jumps.calm)
        return (
            len(self._even) >= self._block or self._jumps.jump is not None or self._parity.fault is not None
        )

    def check(
        self,
        time: float,
        planned: list[float],
        targets: list[float],
        wanted: list[float],
        u: list[float],
        followable: bool,
    ) -> None:
        """Judge the samples since the last call, by the plan and the steady state of w at `time`, and by the input.

        Unless the reference is `followable` within the limits, an input at its limit is no surprise.
        """
        m, block, channels, departure = len(u), self._block, self._channels, self._departure
        first = m + len(channels)  # of the innovation's columns
        for i, channel in enumerate(channels):
            values, innovations = [row[m + i] for row in self._rows], [row[first + i] for row in self._rows]
            channel.watch(values, innovations, planned[i], targets[i])
        while len(self._even) >= block:
            self._signatures.add(self._even[:block])
            self._even = self._even[block:]
        self._rows = []
        self._jumps.thresholds = [channel.threshold for channel in channels]
        departure.watch_input(wanted, u)
        self._blocks.add([time, *self._w, *planned, *u])
        standing, off_plan = self._freezes.standing(u, departure.saturated), departure.fault(u, followable)
        if (jump := self._jumps.jump) is not None:
            self.fault = self._causes.jump(jump[0], jump[1])
        elif self._parity.fault is not None:
            self.fault = self._parity.fault
        elif standing is not None and not departure.closing_in:
            self.fault = self._causes.standstill(standing)
        elif off_plan is not None:
            self.fault = self._causes.departure(off_plan, departure.finding)
        self._warn_once("wild sample", self._jumps.warning)
        self._warn_once("load", departure.warning)

    def _warn_once(self, kind: str, warning: str | None) -> None:
        if warning is not None and kind not in self._warned:
            self._warned.add(kind)
            self._warnings.append(warning)
