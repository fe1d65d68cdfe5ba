"""The last word on what a plant is given, and the first on whether its measurements can be trusted."""

import math

from coopreg.agents.core.linear_map import total
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.figures import beside, figure
from coopreg.agents.settings.options import FollowerConfig

# After a fault, measurements must be good for this many seconds before the loop closes again.
RECOVERY = 0.5


class SafetyGuard:
    """Holds the input that is applied, and the faults and trips that stand."""

    def __init__(self, config: FollowerConfig, trip: str | None) -> None:
        limits = self._limits = config.limits
        self.safe_input = limits.safe_input or [0.0] * config.inputs
        self.applied = self.safe_input
        self.trip = trip  # stays until it is cleared
        self.fault: str | None = "no measurement yet"  # passes by itself
        self.proven = False  # a good measurement has been seen
        self.sound = False  # this tick's is good
        # One period's worth even after a stall: a longer wait does not make a larger step gentle.
        self._steps = None if limits.slew is None else [slew * config.period for slew in limits.slew]
        self._input, self._state, self._output = limits.input, limits.state, limits.output
        self._stale = limits.stale or max(0.25, 5 * config.period)
        self._faulty_at = -math.inf

    def inspect(self, now: float, sample: Measurement | None, fault: str | None) -> None:
        """Judge this tick's sample. `fault` is the driver's own."""
        if fault is None:
            fault = self._flaw(now, sample)
        self.sound = fault is None
        if fault is not None:
            self.fault = fault
            self._faulty_at = now if self.proven else -math.inf
        elif self.fault is not None and now - self._faulty_at >= RECOVERY:
            self.fault, self.proven = None, True

    def limit(self, wanted: list[float]) -> list[float]:
        """The nearest input within the slew and input limits."""
        u, steps, ends = wanted, self._steps, self._input
        if steps is not None:
            last = self.applied
            u = [_clip(u[j], last[j] - steps[j], last[j] + steps[j]) for j in range(len(u))]
        if ends is not None:
            u = [_clip(u[j], ends[j][0], ends[j][1]) for j in range(len(u))]
        self.applied = u
        return u

    def retreat(self, at_once: bool) -> list[float]:
        """The safe action. `at_once` overrides a ramp or a hold, for when no later tick can be counted on."""
        if at_once or self._limits.safe_action == "jump":
            self.applied = self.safe_input
        elif self._limits.safe_action == "ramp":
            self.limit(self.safe_input)
        return self.applied

    def _flaw(self, now: float, sample: Measurement | None) -> str | None:
        if sample is None:
            return "the measurement is missing" if self.proven else "no measurement yet"
        if not math.isfinite(total(sample.x) + total(sample.y)):
            return "the measurement is not finite (NaN or infinity)"
        if not now - sample.time <= self._stale:
            return f"the measurement is stale: none for more than {self._stale:g} s"
        if self._state is not None and self.trip is None:
            self.trip = _broken("x", "state", sample.x, self._state)
        if self._output is not None and self.trip is None:
            self.trip = _broken("y", "output", sample.y, self._output)
        return None


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def _broken(letter: str, kind: str, values: list[float], ranges: list[list[float]]) -> str | None:
    for i, value in enumerate(values):
        low, high = ranges[i][0], ranges[i][1]
        if not low <= value <= high:
            shown = beside(value, low if value < low else high, 6)
            return f"{letter}{i + 1} = {shown} broke its {kind} limit [{figure(low)}, {figure(high)}]"
    return None
