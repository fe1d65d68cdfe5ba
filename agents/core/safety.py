"""The last word on what a plant is given, and the first on whether its measurements can be trusted."""

import math

from coopreg.agents.core.measurement import Measurement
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
        self._period = config.period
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
        limits, u = self._limits, wanted
        if limits.slew is not None:
            # One period's worth even after a stall: a longer wait does not make a larger step gentle.
            steps = [slew * self._period for slew in limits.slew]
            u = [
                min(max(a, last - step), last + step)
                for a, last, step in zip(u, self.applied, steps, strict=True)
            ]
        if limits.input is not None:
            u = [min(max(a, low), high) for a, (low, high) in zip(u, limits.input, strict=True)]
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
        if not math.isfinite(sum(sample.x) + sum(sample.y)):
            return "the measurement is not finite (NaN or infinity)"
        if not now - sample.time <= self._stale:
            return f"the measurement is stale: none for more than {self._stale:g} s"
        if self._limits.state is not None and self.trip is None:
            self.trip = _broken("x", "state", sample.x, self._limits.state)
        if self._limits.output is not None and self.trip is None:
            self.trip = _broken("y", "output", sample.y, self._limits.output)
        return None


def _broken(letter: str, kind: str, values: list[float], ranges: list[list[float]]) -> str | None:
    for index, (value, (low, high)) in enumerate(zip(values, ranges, strict=True), 1):
        if not low <= value <= high:
            return f"{letter}{index} = {value:.6g} broke its {kind} limit [{low:g}, {high:g}]"
    return None
