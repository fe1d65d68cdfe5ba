"""The `plant` table of a follower, one class per kind, and the same tables as a `source`, which is only read."""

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
        return len(self.B[0]) if self.B else 0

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
    threaded: bool = False  # its calls may block, so a thread of its own makes them


class UdpSpec(SizedSpec, tag="udp"):
    listen: str
    send_to: str
    any_source_port: bool = False  # for a rig that cannot choose the port that it sends from


class SerialSpec(SizedSpec, tag="serial"):
    port: str
    baud: Count = 115200


class Ros2Read(Table):
    topic: str = "odom"
    type: str | None = None  # the publisher's if absent
    outputs: list[str] | None = None  # fields; the x, y and heading of the message's pose if absent
    states: list[str] = []


class Ros2Write(Table):
    topic: str = "cmd_vel"
    type: str | None = None  # the subscriber's if absent
    inputs: list[str] | None = None  # fields; the speed and turn rate of the message's twist if absent


class Ros2Spec(Table, tag_field="kind", tag="ros2"):
    namespace: str = ""
    read: Ros2Read = Ros2Read()
    write: Ros2Write = Ros2Write()
    origin: Vector | None = None  # the x, y and heading, on the floor, of the frame that the pose is given in

    @property
    def states(self) -> int:
        return len(self.read.states)

    @property
    def inputs(self) -> int:
        return 2 if self.write.inputs is None else len(self.write.inputs)

    @property
    def outputs(self) -> int:
        return 3 if self.read.outputs is None else len(self.read.outputs)

    def resolved(self, topic: str) -> str:
        """The topic's full name."""
        return (
            topic if topic.startswith("/") else f"/{self.namespace.strip('/')}/{topic}".replace("//", "/", 1)
        )


class LinearSource(LinearSpec, tag="linear", kw_only=True):
    B: Matrix = []


class PythonSource(PythonSpec, tag="python", kw_only=True):
    inputs: Whole = 0


class UdpSource(UdpSpec, tag="udp", kw_only=True):
    inputs: Whole = 0


class SerialSource(SerialSpec, tag="serial", kw_only=True):
    inputs: Whole = 0


class Ros2Source(Ros2Spec, tag="ros2"):
    """Its `write` table is ignored."""


PlantSpec = LinearSpec | PythonSpec | UdpSpec | SerialSpec | Ros2Spec
SourceSpec = LinearSource | PythonSource | UdpSource | SerialSource | Ros2Source
