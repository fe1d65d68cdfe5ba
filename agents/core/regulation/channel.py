"""What the monitor keeps of one measured signal. It is told of a block of samples at a time."""

import math
from typing import Final

from coopreg.agents.core.linear_map import total

_FORGETTING: Final = 0.005  # a block: over some 25 time constants of the loop
_NOISE_SAMPLES: Final = 200  # over which the residual is learned, where the gains do not give it
_MOVING: Final = 40  # samples without a repeat, after which a signal that often turns round counts as noisy


class Span:
    """The least and the greatest of some values."""

    __slots__ = ("high", "low")

    def __init__(self, value: float) -> None:
        self.low = self.high = value

    def widen(self, value: float) -> float:
        """Take in one more, and return the width."""
        if value < self.low:
            self.low = value
        elif value > self.high:
            self.high = value
        return self.high - self.low

    def follow(self, value: float) -> float:
        """The same, but forgetting old values, so that a ramp's width is not all the way that it has come."""
        self.low += _FORGETTING * (value - self.low)
        self.high += _FORGETTING * (value - self.high)
        return self.widen(value)


class Channel:
    """One entry of w = [x; y]. Sizes are in its own units, and times in samples."""

    def __init__(
        self,
        name: str,
        size: float,
        noise: float,
        residual: float,
        ends: list[float],
        logged: bool,
    ) -> None:
        self.name, self.size, self.ends = name, size, ends
        self.noise, self._residual, self._logged, self._given_size = noise, residual, logged, size
        self.bias = 0.0  # the innovation's recent mean
        self.threshold = math.inf  # a larger change of the innovation may be a jump
        self.scatter = 0.0  # the largest such change of late
        self.amplitude = 0.0  # half the range of its target
        self.off = self.drift = 0.0  # from the plan, and the change of that in the last block
        self.distance = 0.0  # from the target
        self.slack = math.inf  # the furthest from the plan while it was plainly following
        self.still = 0  # samples for which it has repeated one value
        self.expected = 0.0  # the move that the model predicted meanwhile
        self.was_noisy = False  # until then
        self.quiet = 0  # samples since it last moved by more than its noise
        self.left_behind = 0.0  # how far the plan has moved meanwhile
        self.gap = 0.0  # the plan's recent distance from the target
        self._quantum = math.inf
        self._count = self._moving = 0
        self._step = self._turning = self._stop_bias = self._worst = 0.0
        self._noisy_at = -math.inf
        self._learned_residual = 0.0

    @property
    def resolution(self) -> float:
        """The least move that would surely show."""
        return max(3.5 * self.noise, self._quantum if self._quantum < math.inf else 0.02 * self.size)

    @property
    def least_jump(self) -> float:
        """A smaller one is not worth a trip."""
        return 0.04 * max(self.amplitude, self.gap / 2) + 0.002 * self.size

    @property
    def least_step(self) -> float:
        """A smaller one between two samples may be noise."""
        return max(3 * self.resolution, 2.5 * self.scatter, self.least_jump)

    @property
    def room(self) -> float:
        """From the plan to the limit on the side where the signal is."""
        return self.ends[1] - self._planned if self.off > 0 else self._planned - self.ends[0]

    @property
    def failing(self) -> float:
        """The distance from the plan at which it is no longer following."""
        least = 3 * self.resolution
        moves = self.amplitude > max(0.02 * self.size, least)
        return max(min(0.6 * self.amplitude if moves else self.size, self.room / 2), least)

    def begin(self, value: float, target: float, bias: float, scatter: float) -> None:
        """At a hand-over, where the plan starts from `value`."""
        self.value = self._planned = value
        self.bias, self.scatter, self._innovation = bias, 4 * scatter, bias
        self._targets = Span(target)
        self._followed, self._quiet, self._awaited = Span(value), Span(value), Span(value)

    def watch(self, values: list[float], innovations: list[float], planned: float, target: float) -> None:
        """Take a block, and what the plan and the steady state were at its end."""
        self._count += len(values)
        self._watch_repeats(values, total(innovations))
        self.value, self._planned = values[-1], planned
        self.drift, self.off = self.value - planned - self.off, self.value - planned
        self.distance = abs(self.value - target)
        self.amplitude = max(self.amplitude, self._targets.follow(target) / 2)
        self.gap = max(abs(planned - target), 0.98 * self.gap)
        self.quiet += len(values)
        self._watch_plan(planned)
        self.scatter *= 0.95
        for innovation in innovations:
            change, self._innovation = abs(innovation - self._innovation), innovation
            self.scatter = max(self.scatter, change)
            if not self._logged:  # the scatter alone has lulls, in which noise passes for a jump
                self._learned_residual += (0.9 * change - self._learned_residual) / min(
                    self._count, _NOISE_SAMPLES
                )
        self.bias += 0.25 * (total(innovations) / len(values) - self.bias)
        if (
            not self._logged and self.amplitude > 10 * self.resolution
        ):  # the motion is a better guess of its size
            self.size = min(self._given_size, 3 * self.amplitude)
        if self._residual or (self._count >= 12 and self._quantum < math.inf):
            coarse = 2.5 * self._quantum if self._quantum < math.inf else 0.0
            residual = max(self._residual, self._learned_residual)
            self.threshold = max(max(8 * residual, 2.5 * self.scatter), max(coarse, self.least_jump))

    def expect_nothing(self) -> None:
        """It stands still for a good reason so far."""
        self.expected, self._stop_bias = 0.0, self.bias

    def _watch_repeats(self, values: list[float], innovation: float) -> None:
        count, moves, turns, last, before = len(values), 0, 0, self.value, self._step
        for value in values:
            if step := value - last:
                self._quantum = min(self._quantum, abs(step))
                moves += 1
                turns += step * before < 0
            last, before = value, step
        if not moves:
            if not self.still:
                self.was_noisy = self._count - self._noisy_at <= 2 * count + 2 and last != 0
            self.still += count
            self.expected -= innovation - count * self._stop_bias
            return
        self.still, self.expected, self._stop_bias, self._step = 0, 0.0, self.bias, before
        self._moving = self._moving + count if moves == count else 0
        self._turning += (turns - self._turning * count) / max(count, _MOVING)
        if self._moving >= _MOVING and self._turning > 0.3:
            self._noisy_at = float(self._count)

    def _watch_plan(self, planned: float) -> None:
        if self._quiet.widen(self.value) > 8 * self.noise:
            self._quiet, self._awaited, self.quiet = Span(self.value), Span(planned), 0
        self.left_behind = self._awaited.widen(planned)
        self._worst = max(self._worst, abs(self.off))
        if self._followed.widen(planned) > max(5 * self._worst, 10 * self.resolution):
            self.slack = self._worst if self.slack == math.inf else max(self.slack, self._worst)
            self._followed, self._worst = Span(planned), 0.0
