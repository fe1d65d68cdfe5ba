"""The tables that say where a fleet goes. Every vector has an entry per output, in that output's unit."""

from typing import Literal

from coopreg.agents.settings.plant_specs import SourceSpec
from coopreg.agents.settings.schema import Count, Duration, Matrix, Positive, Table, Vector


class Constant(Table, tag_field="kind", tag="constant"):
    """The reference rests at `value`."""

    value: Vector


class Sine(Table, tag_field="kind", tag="sine"):
    """amplitude sin(2 pi t / period)."""

    amplitude: Vector
    period: Duration


class Circle(Table, tag_field="kind", tag="circle"):
    """From +x, anticlockwise. Further axes stay at the centre."""

    centre: Vector
    radius: Positive
    period: Duration


class WaypointColumns(Table):
    """Which columns of a waypoint file hold what, and which rows count, as in a design spec."""

    time: str | Count | None = None
    outputs: str | Count | list[str | Count] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = None
    sheet: str | None = None
    period: Duration | None = None
    rows: list[Count] | None = None
    span: list[Duration] | None = None


class Waypoints(Table, tag_field="kind", tag="waypoints"):
    """Rows of [t, y...], or the path of a file that holds them. With `speed`, the rows have no times."""

    points: str | Matrix
    columns: WaypointColumns | None = None
    speed: Positive | None = None


class Live(Table, tag_field="kind", tag="live"):
    """Steered while the fleet runs: by the operator from `start`, or by the `y` of `source`."""

    speed: Positive
    acceleration: Positive
    start: Vector | None = None
    timeout: Duration = 0.5
    source: SourceSpec | None = None


ReferenceSpec = Constant | Sine | Circle | Waypoints | Live


class Goto(Table):
    """The reference goes to `to` smoothly, and rests there."""

    to: Vector
    over: Duration


class Formation(Table):
    """These followers move to these offsets smoothly. The others keep theirs."""

    offsets: dict[str, Vector]
    over: Duration
