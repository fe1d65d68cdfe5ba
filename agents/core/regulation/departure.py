"""Follows a plant that has left its plan, and says when that is a fault and no load that the loop bears."""

import math
from operator import truediv

from coopreg.agents.core.regulation.channel import Channel, Span
from coopreg.agents.core.regulation.diagnosis import UNSURE, Diagnosis, Finding
from coopreg.agents.core.regulation.freezes import STICTION
from coopreg.agents.core.regulation.model import ClosedLoop, in_words

_RUNAWAY = 3.0  # times the size of the motion
_MOSTLY = 0.9  # of the time
_TELLING = 0.25  # of a departure, which a lone finding must span
# In time constants of the loop:
_PATIENCE = 3.0  # within which a plant that is on its way must have come nearer
_CHECKED = 0.7  # at the input's limit, within which a load that it can bear stops gathering speed
_SPENT = 10.0  # at the input's limit, after which a plant that does not follow is given up
_LOAD_REPORT = 16.0  # away from the plan, after which a load is reported


class Departure:
    """Call `watch_input` and then `fault` after each block. Times are in samples."""

    def __init__(
        self,
        loop: ClosedLoop,
        channels: list[Channel],
        diagnosis: Diagnosis,
        input_ends: list[list[float]],
        block: int,
    ) -> None:
        self._ticks, self._y, self._block = loop.ticks, loop.outputs, block
        self._channels, self._diagnosis = channels, diagnosis
        self._integrates = loop.gains.internal_model is not None
        self.finding: Finding | None = None
        self._windows: set[int] = set()  # the lengths of those in which it has been found
        self._friction = (STICTION * loop.scales.input).tolist()
        self._inputs = list(zip(loop.scales.input.tolist(), input_ends, strict=True))

    def begin(self, u: list[float]) -> None:
        """Forget the past."""
        self.warning: str | None = None
        # The nearest that each output has been to its target, since the plant left the plan.
        self._nearest: list[float] = []
        self.saturated = 0  # samples for which an input has been at its limit
        self._pinned = 0.0  # the share of recent ones
        self.ratio = (
            0.0  # the greatest distance from the plan, over that at which the plant is failing to follow
        )
        self._outputs = self._channels[self._y]
        self._on_plan(u)

    def watch_input(self, wanted: list[float], u: list[float]) -> None:
        """A slew limit counts only when it holds the input far back, for noise often touches it."""
        saturated = wanted != u and any(
            not low < got < high or abs(got - asked) > usual / 2
            for got, asked, (usual, (low, high)) in zip(u, wanted, self._inputs, strict=True)
        )
        if saturated and not self.saturated:
            self._drifts = [
                abs(y.drift) + y.resolution for y in self._outputs
            ]  # when the input met its limit
        self.saturated = self.saturated + self._block if saturated else 0
        self._pinned += (saturated - self._pinned) * min(self._block / (4 * self._ticks), 0.25)

    def fault(self, u: list[float], followable: bool) -> str | None:
        """The reason to trip, if there is one."""
        off_plan, self.ratio = [], 0.0
        for channel in self._channels:
            ratio = abs(channel.off) / channel.failing
            self.ratio = max(self.ratio, ratio)
            if ratio > 0.25:
                off_plan.append(channel)
        if not off_plan:
            self._on_plan(u)
            return None
        self._off_plan += self._block
        why = self._diagnosed(off_plan, u) or self._runaway(off_plan)
        self._watch_progress()
        if self.closing_in:
            return None
        if why or not followable:
            return why
        self._report_load(off_plan)
        return self._overpowered()

    @property
    def closing_in(self) -> bool:
        """Whether the plant is on its way to a far target, if slower than its model. A motor has a top speed."""
        return self._off_plan < self._closing_until

    def _watch_progress(self) -> None:
        for j, y in enumerate(self._outputs):
            if y.failing < y.distance < 0.98 * self._nearest[j] - y.resolution:
                self._nearest[j], self._closing_until = y.distance, self._off_plan + _PATIENCE * self._ticks

    def _overpowered(self) -> str | None:
        """Whether all of the input fails to bring an output back. That says nothing more about the cause."""
        # The input leaves its limit for a moment where the plan swings by, or as the internal model unwinds.
        mostly = self._pinned > _MOSTLY and self._off_plan >= _SPENT * self._ticks
        if self.saturated < _CHECKED * self._ticks:
            return None
        for y, drift in zip(self._outputs, self._drifts, strict=True):
            if (off := abs(y.off)) <= y.failing:
                continue
            if y.drift * y.off > 2 * drift * off:
                return (
                    f"a runaway: {y.name} is {off:.3g} from its plan and gathers speed with the input at its limit. "
                    "That input cannot hold the plant, the loop has become unstable, or the sensor or the actuator "
                    f"is reversed. {UNSURE}"
                )
            if mostly or self.saturated >= _SPENT * self._ticks:
                return (
                    f"{y.name} stays {off:.3g} from its plan with the input at its limit: the plant is blocked or "
                    f"stalled, the actuator does nothing, or the load is more than it can bear. {UNSURE}"
                )
        return None

    def _report_load(self, off_plan: list[Channel]) -> None:
        for y in (
            self._outputs if self.warning is None and self._off_plan >= _LOAD_REPORT * self._ticks else ()
        ):
            if y in off_plan and abs(y.off) > 6 * y.resolution:
                self.warning = (
                    f"{y.name} is {abs(y.off):.3g} from its plan: there is a load, or the plant has changed. "
                    + ("" if self._integrates else "design.internal_model removes a steady load, and ")
                    + "`relearn` learns a change."
                )

    def _on_plan(self, u: list[float]) -> None:
        self._off_plan, self._closing_until = 0, 0.0
        self._nearest = [y.distance for y in self._outputs]
        if self.finding is not None:
            self.finding = None
            self._windows.clear()
        self._biases, self._first_u = [channel.bias for channel in self._channels], u
        self._mismatch = self._early_mismatch = self._furthest = 0.0

    def _diagnosed(self, off_plan: list[Channel], u: list[float]) -> str | None:
        if self._off_plan == self._block:
            self._swings = [Span(value) for value in self._first_u]
        swung = max(map(truediv, map(Span.widen, self._swings, u), self._friction)) > 1
        if (found := self._diagnosis.examine()) is not None:
            self._windows.add(found.blocks)
            self.finding, self._found_until = found, self._off_plan + found.blocks * self._block
        elif self.finding is None or (self._off_plan > self._found_until and not self.saturated):
            self.finding = None  # but an input at its limit tells nothing new, so the finding stands
            self._windows.clear()
            return None
        blamed = [self._channels[i] for i in self.finding.channels]
        if not self.saturated and self._by_chance(self.finding, blamed, off_plan):
            return None
        for channel in off_plan:
            if channel in self._outputs or channel in blamed:
                off = abs(channel.off)
                not_friction = swung or off > 4 * channel.slack or self.saturated or blamed
                if (off > channel.failing and not_friction) or self.saturated >= 3 * self._ticks:
                    return self.finding.text
        return None

    def _by_chance(self, finding: Finding, blamed: list[Channel], off_plan: list[Channel]) -> bool:
        """A reversed sensor does not read what was planned. And under a long load some short window will fit."""
        if blamed and not any(channel in off_plan for channel in blamed):
            return True
        return len(self._windows) == 1 and finding.blocks * self._block < _TELLING * self._off_plan

    def _runaway(self, off_plan: list[Channel]) -> str | None:
        """Far from the plan and still leaving it, with the input spent or the model's error growing too."""
        for channel, bias in zip(self._channels, self._biases, strict=True):
            self._mismatch = max(self._mismatch, abs(channel.bias - bias) / channel.size)
        worst = max(off_plan, key=self._reach)
        reach = self._reach(worst)
        leaving, self._furthest = reach > self._furthest, max(reach, self._furthest)
        if self._furthest < 1 / 3 or not self._early_mismatch:
            self._early_mismatch = max(self._mismatch, 1e-6 / self._ticks)
        spent = self._pinned > 0.5 or (self.saturated > 0 and abs(worst.off) > worst.room / 2)
        if not (leaving and reach > 1 and (spent or self._mismatch > 2.5 * self._early_mismatch)):
            return None
        cause = (
            "the input is at its limit" if self.saturated else "the plant does not behave as its model does"
        )
        return f"a runaway: {worst.name} = {in_words(worst.value)} is {abs(worst.off):.3g} from its plan, and {cause}"

    def _reach(self, channel: Channel) -> float:
        """Above 1 if an output is far beyond its motion, or a signal is past halfway to a limit and nearing it."""
        far = _RUNAWAY * max(channel.size, channel.amplitude) if channel in self._outputs else math.inf
        off, ahead = (
            abs(channel.off),
            abs(channel.off + max(self._ticks / 3 / self._block, 1.0) * channel.drift),
        )
        return max(off / far, min(2 * off, ahead) / max(channel.room, 3 * channel.resolution))
