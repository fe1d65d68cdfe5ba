"""Checks the plant against its model. docs/regulation.md gives the rules in words.

The model is never exact, and loads come and go, so disagreement alone is no fault. A fault is a disagreement
that no load explains, or one under which the plant has also stopped following the plan.
"""

import math
from operator import gt, mul, sub, truediv

import numpy as np

from coopreg.agents.core.regulation.channel import Channel, Span
from coopreg.agents.core.regulation.diagnosis import Diagnosis, Finding
from coopreg.agents.core.regulation.history import History, Start
from coopreg.agents.core.regulation.jumps import JumpTest
from coopreg.agents.core.regulation.model import Loop, Work
from coopreg.agents.settings.options import Limits
from coopreg.design.arrays import Array

_STICTION = 3.0  # the most that an input must swing to overcome friction, in halves of the log's range
_RUNAWAY = 3.0  # times the size of the motion
_BORNE = 16.0  # time constants away from the plan, after which a load is reported


class Monitor:
    """Once `fault` is set, the loop must not go on. Times are in samples."""

    def __init__(self, loop: Loop, limits: Limits, history: History, block: int, warnings: list[str]) -> None:
        self._loop, self._limits, self._history, self._block = loop, limits, history, block
        n, p = loop.gains.states, len(loop.gains.F)
        free = [[-math.inf, math.inf]]
        self._names = [f"{letter}{i + 1}" for letter, count in (("x", n), ("y", p)) for i in range(count)]
        self._ends = (limits.state or free * n) + (limits.output or free * p)
        self._inputs = limits.input or free * len(loop.K1)
        self._diagnosis = Diagnosis(loop, self._names, block)
        self._warnings = warnings
        self._warned: set[str] = set()
        self._channels: list[Channel] = []

    def prepare(self) -> Work[None]:
        """Work out how much friction the log leaves room for, and how the inputs move each signal."""
        loop, plant, scales = self._loop, self._loop.plant, self._loop.scales
        responses = np.tensordot(plant.C, loop.responses, 1)
        peaks = np.abs(responses).argmax(axis=1)[:, None]
        self._authority: list[list[float]] = np.take_along_axis(responses, peaks, axis=1)[:, 0].tolist()
        k = len(plant.Phi)
        by_load = (
            plant.C
            @ np.linalg.lstsq(
                np.eye(k) - plant.Phi @ (np.eye(k) - plant.L @ plant.C), plant.Gamma, rcond=None
            )[0]
        )
        misfit = ((scales.residual + 1e-9 * scales.measured)[:, None] / (np.abs(by_load) + 1e-300)).min(
            axis=0
        )
        friction = 0.15 * scales.input + 15 * misfit if scales.logged else np.inf
        self._friction: list[float] = np.minimum(friction, _STICTION * scales.input).tolist()
        self._usual: list[float] = scales.input.tolist()
        self._jumps = JumpTest(loop, self._channels, self._history)
        yield
        yield from self._diagnosis.prepare()

    def begin(self, start: Start, w: list[float], targets: Array, u: list[float]) -> None:
        """At a hand-over."""
        scales = self._loop.scales
        noise = scales.noise if scales.logged else start.scatter / 2
        rows = zip(
            self._names,
            scales.measured.tolist(),
            noise.tolist(),
            scales.residual.tolist(),
            self._ends,
            strict=True,
        )
        self._channels[:] = [Channel(*row) for row in rows]
        known = zip(w, targets.tolist(), start.bias.tolist(), start.scatter.tolist(), strict=True)
        for channel, values in zip(self._channels, known, strict=True):
            channel.begin(*values)
        self._outputs = self._channels[self._loop.outputs]
        self._diagnosis.begin(start.scatter)
        self._jumps.begin()
        self.fault: str | None = None
        self._rows: list[list[float]] = []
        self._biases: list[float] = start.bias.tolist()
        self._thresholds, self._last = [math.inf] * len(w), self._biases
        self._usual_periods, self._unsure = 1, 0
        self._stopped_at = [u] * len(w)  # the input when each signal last changed
        self._swings = [Span(value) for value in u]  # of the input, since the plant last kept to the plan
        self._baseline = self._biases  # and the innovation then
        self._mismatch = self._mismatch_then = self._pinned = self._furthest = 0.0
        self._saturated = self._astray = 0
        self._finding: Finding | None = None

    def expect(self, swing: Array) -> None:
        """Each signal's target will oscillate by this much."""
        for channel, amplitude in zip(self._channels, swing.tolist(), strict=True):
            channel.amplitude = max(channel.amplitude, amplitude)

    def screen(self, innovation: list[float], periods: int) -> list[float] | None:
        """Each tick: what to take off the sample before it is used, if anything. `periods` passed since the last."""
        if periods != self._usual_periods or self._unsure:
            # After a stall the plant has run on for a time that is not well known.
            self._unsure = 4 if periods > 2 * self._usual_periods else max(self._unsure - 1, 0)
            self._usual_periods = periods
            if self._unsure:
                self._jumps.pending = 0
                return None
        jumps = self._jumps
        if not jumps.pending and not any(
            map(gt, map(abs, map(sub, innovation, self._biases)), self._thresholds)
        ):
            return None
        surprise = jumps.screen(innovation, self._last, periods)
        self.fault = self.fault or jumps.fault
        if jumps.warning is not None:
            self._warn("wild", jumps.warning)
        return surprise

    def add(self, u: list[float], w: list[float], innovation: list[float], periods: int) -> bool:
        """Each tick: the input that led to this sample, and the sample as it was used. True if `check` is due."""
        rows = self._rows
        if periods > 1:
            rows.extend(
                [[*u, *(rows[-1][len(u) : -len(w)] if rows else w), *self._biases]]
                * min(periods - 1, 4 * self._block)
            )
        rows.append(u + w + innovation)
        self._last = innovation
        return len(rows) >= self._block

    def check(self, planned: list[float], targets: list[float], wanted: list[float], u: list[float]) -> None:
        """Judge a block of samples by the plan and the steady state at its end, and by its last input."""
        m, block, channels = len(u), self._block, self._channels
        while len(self._rows) >= block:
            columns, self._rows = list(zip(*self._rows[:block], strict=True)), self._rows[block:]
            innovations = columns[m + len(channels) :]
            for channel, *told in zip(channels, columns[m:], innovations, planned, targets, strict=False):
                channel.watch(*told)  # type: ignore[arg-type]
            self._diagnosis.add(columns[: m + len(channels)], [sum(values) / block for values in innovations])
        self._biases = [channel.bias for channel in channels]
        self._thresholds = [channel.threshold for channel in channels]
        self._watch_inputs(wanted, u)
        self.fault = self.fault or self._frozen(u) or self._astray_why(u)

    def _watch_inputs(self, wanted: list[float], u: list[float]) -> None:
        saturated = wanted != u and any(
            not low < got < high or abs(got - asked) > usual / 2
            for got, asked, usual, (low, high) in zip(u, wanted, self._usual, self._inputs, strict=True)
        )
        self._saturated = self._saturated + self._block if saturated else 0
        self._pinned += (saturated - self._pinned) * min(self._block / (4 * self._loop.ticks), 0.25)

    def _frozen(self, u: list[float]) -> str | None:
        for i, channel in enumerate(self._channels):
            if not channel.still:
                self._stopped_at[i] = u
            elif channel.still >= 4 and self._stuck_too_long(i, u):
                return f"the sensor of {channel.name} is frozen at {channel.value:.6g}, or the actuator does nothing"
            far = channel.left_behind
            if far > 4 * channel.slack and far > max(10 * channel.grain, 0.5 * channel.amplitude):
                return (
                    f"the sensor of {channel.name} is frozen near {channel.value:.3g}, or the actuator does nothing: "
                    f"it should have moved by {far:.3g}"
                )
        return None

    def _stuck_too_long(self, i: int, u: list[float]) -> bool:
        """Whether a signal has repeated its value for longer than friction or a coarse sensor explain."""
        channel, ticks = self._channels[i], self._loop.ticks
        if channel.was_noisy and channel.still >= max(ticks, 12):
            return True
        if abs(channel.expected) < 4 * channel.grain or not any(
            2 * y.still >= channel.still for y in self._outputs
        ):
            return False
        authority = self._authority[i]
        push = abs(sum(map(mul, authority, map(sub, u, self._stopped_at[i]))))
        usual, friction = (
            sum(map(abs, map(mul, authority, sizes))) for sizes in (self._usual, self._friction)
        )
        room = min(channel.value - channel.ends[0], channel.ends[1] - channel.value)
        if push > _STICTION * usual or push > max(usual, room):
            return channel.still >= ticks / 3
        return channel.still >= ticks and (push > friction or (push > usual and self._saturated >= ticks))

    def _astray_why(self, u: list[float]) -> str | None:
        """The reason to trip, if the plant has left the plan and there is one."""
        astray = [channel for channel in self._channels if abs(channel.off) > 0.25 * channel.failing]
        if not astray:
            self._astray, self._finding, self._baseline = 0, None, self._biases
            self._swings = [Span(value) for value in u]
            self._mismatch = self._mismatch_then = self._furthest = 0.0
            return None
        self._astray += self._block
        swung = max(map(truediv, map(Span.widen, self._swings, u), self._friction)) > 1
        if why := self._diagnosed(astray, swung) or self._runaway(astray):
            return why
        if self._astray >= _BORNE * self._loop.ticks and not self._saturated:
            for channel in astray:
                if channel in self._outputs and abs(channel.off) > 6 * channel.grain:
                    self._warn(
                        "load",
                        f"{channel.name} is {abs(channel.off):.3g} from its plan: there is a load, or the plant "
                        "has changed. design.internal_model removes a steady load, and `relearn` learns a change.",
                    )
        return None

    def _diagnosed(self, astray: list[Channel], swung: bool) -> str | None:
        ticks = self._loop.ticks
        if (found := self._diagnosis.examine()) is not None:
            self._finding, self._found_until = found, self._astray + found.blocks * self._block
        if (finding := self._finding) is None:
            return None
        if self._astray > self._found_until and not self._saturated:  # a saturated input gives no news
            self._finding = None
            return None
        blamed = [self._channels[i] for i in finding.channels]
        for channel in astray:
            if channel in self._outputs or channel in blamed:
                off = abs(channel.off)
                unlike_friction = swung or off > 4 * channel.slack or self._saturated > 0 or bool(blamed)
                if (off > channel.failing and unlike_friction) or self._saturated >= 3 * ticks:
                    return finding.text
        return None

    def _runaway(self, astray: list[Channel]) -> str | None:
        """Far from the plan and still leaving it, with the input spent or the model's error growing too."""
        changes = map(sub, self._biases, self._baseline)
        self._mismatch = max(
            self._mismatch, *(abs(a) / c.size for a, c in zip(changes, self._channels, strict=True))
        )
        blocks = max(self._loop.ticks / 3 / self._block, 1.0)
        worst, reach = astray[0], 0.0
        for channel in astray:
            far = _RUNAWAY * max(channel.size, channel.amplitude) if channel in self._outputs else math.inf
            off, ahead = abs(channel.off), abs(channel.off + blocks * channel.drift)
            if (share := max(off / far, min(2 * off, ahead) / max(channel.room, 3 * channel.grain))) > reach:
                worst, reach = channel, share
        leaving, self._furthest = reach > self._furthest, max(reach, self._furthest)
        if self._furthest < 1 / 3 or not self._mismatch_then:
            self._mismatch_then = self._mismatch
        spent = self._pinned > 0.5 or (self._saturated > 0 and abs(worst.off) > worst.room / 2)
        if not (leaving and reach > 1 and (spent or self._mismatch > 2.5 * self._mismatch_then)):
            return None
        cause = (
            "the input is at its limit" if self._saturated else "the plant does not behave as its model does"
        )
        return (
            f"a runaway: {worst.name} = {worst.value:.3g} is {abs(worst.off):.3g} from its plan, and {cause}"
        )

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            self._warnings.append(text)
