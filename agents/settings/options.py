"""The tables that a fleet file and an agent's own file have in common."""

from typing import Annotated, Literal

import msgspec

from coopreg.agents.settings.avoid_options import AvoidSetup
from coopreg.agents.settings.controller_specs import ControllerSpec, LearnedSpec
from coopreg.agents.settings.design_options import DesignOptions
from coopreg.agents.settings.experiment_options import ExperimentOptions
from coopreg.agents.settings.plant_specs import Whole
from coopreg.agents.settings.schema import (
    Count,
    Duration,
    Matrix,
    Positive,
    Ranges,
    Table,
    Vector,
)
from coopreg.agents.settings.vehicle_specs import FLOOR_AXES, VehicleSpec

LEADER = "leader"
Rate = Annotated[float, msgspec.Meta(ge=0.001, le=20_000)]


class Bounds(Table):
    followers: Count
    eps1: Positive
    eps2: Positive
    depth: Count | None = None  # the most hops from the leader, where that is known

    @property
    def hops(self) -> int:
        return min(self.depth or self.followers, self.followers)


class Skew(Table):
    """An emulated clock error."""

    offset: Duration = 0.0
    ppm: Annotated[float, msgspec.Meta(ge=-150, le=150)] = 0.0


class Limits(Table):
    """The `limits` table. Ranges are [low, high] per signal, in its own units."""

    input: Ranges | None = None
    slew: Vector | None = None
    state: Ranges | None = None
    safe_input: Vector | None = None
    safe_action: Literal["jump", "ramp", "hold"] = "jump"
    stale: Duration | None = None
    hang: Duration | None = None
    coast: Duration | None = None
    output: Ranges | None = None
    cut_off: Literal["safe", "stay"] = "safe"
    monitor: bool = True

    def hang_time(self, period: float) -> float:
        """Seconds that a call of the driver may take."""
        return self.hang or max(0.5, 2 * period)


class ObserverOptions(Table):
    bound: Literal["tight", "paper"] = "tight"
    decay: Positive = 2.0  # 1/s wanted of the observer's error, on the worst admissible graph
    mu: Positive | None = None
    eta0: Vector | None = None
    timeout: Duration | None = None


class FollowerOptions(Table, kw_only=True):
    hears: dict[str, Positive]
    F: Matrix | None = None
    E: Matrix | Literal["unknown"] | None = None
    experiment: ExperimentOptions = ExperimentOptions()
    design: DesignOptions = DesignOptions()
    limits: Limits = Limits()
    observer: ObserverOptions = ObserverOptions()
    offset: Vector | None = None  # y follows the reference plus this
    tolerance: Positive | Vector | None = None  # the largest |e| that counts as success
    wrap: dict[str, Positive] = {}  # the full turn of each angle that wraps, by its name: x1, y2
    controller: ControllerSpec = LearnedSpec()
    vehicle: VehicleSpec | None = None
    radius: Positive | None = None  # of its body, in its outputs' units
    path_tolerance: Positive | Vector | None = None  # as `tolerance`, from the end of the first approach on

    def axes_of(self, outputs: int) -> int:
        """How many of the plant's outputs, the first ones, have a target: all but a vehicle's heading."""
        return outputs if self.vehicle is None else FLOOR_AXES

    @property
    def learns(self) -> bool:
        """Whether its controller is the learned one. Only then do `experiment`, `design` and gains count."""
        return isinstance(self.controller, LearnedSpec)


class FollowerConfig(FollowerOptions, kw_only=True):
    """All that a follower's core knows. It heads the follower's log, so that a replay knows the same."""

    name: str
    rate: Rate
    seed: int
    bounds: Bounds
    S: Matrix | None = None  # absent if it must be learned
    order: Count
    states: Whole  # the signals in x, which need not be the whole state
    inputs: Count
    outputs: Count
    avoid: AvoidSetup | None = None

    @property
    def axes(self) -> int:
        return self.axes_of(self.outputs)

    @property
    def period(self) -> float:
        return 1 / self.rate
