"""The `plant` table of a follower, one class per kind."""

from typing import Annotated, Any

import msgspec

from coopreg.agents.settings.schema import Count, Duration, Matrix, NonNegative, Ranges, Table, Vector

Whole = Annotated[int, msgspec.Meta(ge=0)]


class Move(Table):
    """From `at` on, the reference continues from `v`."""

    at: Duration
    v: Vector


class Disturbance(Table):
    """The true v(t) that acts on a simulated plant through E. The launcher fills it in."""

    S: Matrix
    start: Vector
    moves: list[Move] = []


class LinearSpec(Table, tag_field="kind", tag="linear"):
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix | None = None
    E: Matrix | None = None  # the follower's E if absent
    x0: Vector | None = None
    load: Vector | None = None  # a constant added to x'
    noise: NonNegative = 0.0  # standard deviation, on x and y
    quantisation: NonNegative = 0.0
    saturation: Ranges | None = None  # [low, high] per input
    disturbance: Disturbance | None = None
    measured: Whole | None = msgspec.field(default=None, name="states")  # x shows only the first so many

    @property
    def states(self) -> int:
        return len(self.A) if self.measured is None else self.measured

    @property
    def inputs(self) -> int:
        return len(self.B[0])

    @property
    def outputs(self) -> int:
        return len(self.C)


class SizedSpec(Table, tag_field="kind", kw_only=True):
    states: Whole = 0
    inputs: Count
    outputs: Count


class PythonSpec(SizedSpec, tag="python"):
    factory: str
    options: dict[str, Any] = {}
    world: str | None = None  # a class of which one instance is shared by all the followers that name it


class UdpSpec(SizedSpec, tag="udp"):
    listen: str
    send_to: str
    any_source_port: bool = False  # for a rig that cannot choose the port that it sends from


class SerialSpec(SizedSpec, tag="serial"):
    port: str
    baud: Count = 115200


PlantSpec = LinearSpec | PythonSpec | UdpSpec | SerialSpec
