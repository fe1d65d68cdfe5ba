"""The fleet file's tables. Only the operator's side reads these: they hold the whole graph."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from coopreg.agents.settings.avoid_options import AvoidOptions
from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.log_options import LogOptions
from coopreg.agents.settings.network_options import MqttOptions, Port, TransportName
from coopreg.agents.settings.options import LEADER, Bounds, FollowerOptions, Rate, Skew
from coopreg.agents.settings.plant_specs import Move, PlantSpec
from coopreg.agents.settings.schema import Count, Duration, Matrix, Positive, Table, Vector
from coopreg.deploy.fleet.motion.tables import Formation, Goto, ReferenceSpec
from coopreg.deploy.fleet.remote_options import RemoteOptions

_USUAL_DURATION = 20.0


class LeaderEntry(Table):
    """The `leader` table. With a `reference`, loading the fleet fills in S, v0 and C."""

    S: Matrix = []
    v0: Vector = []
    C: Matrix | None = None  # the output to track: F is -C where a follower gives none
    known: bool = True  # false keeps S and C from the followers, who then learn them
    host: str | None = None
    address: str | None = None
    port: Port | None = None
    remote: RemoteOptions = RemoteOptions()
    reference: ReferenceSpec | None = None
    notice: Duration | None = None  # from sending a move to its start; if absent, what the links need
    frame: Literal["world", "path"] = "world"  # that the offsets are given in
    wait: bool = False  # the reference rests until every follower regulates
    on_fault: Literal["continue", "hold"] = "continue"  # when a follower stops regulating


class FollowerKeys(FollowerOptions, kw_only=True):
    """A follower's keys apart from its plant, which `[defaults]` may give only in part."""

    links: dict[str, LinkOptions] = {}
    gains: str | None = None
    host: str | None = None
    address: str | None = None
    port: Port | None = None
    remote: RemoteOptions = RemoteOptions()


class FollowerEntry(FollowerKeys, kw_only=True):
    """A `[followers.NAME]` table, with the defaults laid under it."""

    plant: PlantSpec

    @property
    def axes(self) -> int:
        return self.axes_of(self.plant.outputs)


class Group(Table):
    """The keys of `[groups.NAME]` that give its size and its graph."""

    count: Annotated[int, msgspec.Meta(ge=1, le=100_000)]
    graph: Literal["chain", "ring", "tree", "star", "random"] = "chain"
    root: str = LEADER
    weight: Positive | None = None  # eps1 if absent
    fanout: Count = 2
    seed: int = 0


class Route(Table):
    """Picks links. An absent end matches every agent."""

    sender: str | None = msgspec.field(default=None, name="from")
    to: str | None = None

    def matches(self, sender: str, listener: str) -> bool:
        return self.sender in (None, sender) and self.to in (None, listener)


class Degradation(LinkOptions):
    """Emulation to lay over the links that `from` and `to` pick."""

    sender: str | None = msgspec.field(default=None, name="from")
    to: str | None = None


class Event(Table):
    """What happens `at` seconds after the leader's start."""

    at: Duration
    hears: dict[str, dict[str, Positive]] = {}
    cut: Route | None = None
    heal: Route | None = None
    degrade: Degradation | None = None
    kill: str | None = None
    join: str | None = None
    v: Vector | None = None
    goto: Goto | None = None
    formation: Formation | None = None
    relearn: str | None = None


class Sent(Table):
    """What the events that were sent to a running fleet have left."""

    events: list[Event] = []  # those on links that later ones have not overridden
    courses: dict[
        str, list[Move]
    ] = {}  # of the leader's v or a follower's offset, with the planned moves after them
    moved_at: float = 0.0  # the start of the last move


class Restart(Table):
    """How often, and how soon, an agent that has died is started again."""

    limit: Annotated[int, msgspec.Meta(ge=0)] = 5
    backoff: Duration = 0.2


class Settings(Table, kw_only=True):
    """The whole file, as it is written."""

    format: Literal[1] = 1
    rate: Rate
    duration: Duration | Literal["forever"] | None = None
    seed: int = 0
    transport: TransportName = "zmq"
    broker: str | None = None
    mqtt: MqttOptions = MqttOptions()
    secure: bool | None = None  # if absent, CURVE is on as soon as an agent is beyond loopback
    clock: Literal["monotonic", "system"] = "monotonic"
    skew: Skew | None = None
    restart: Restart = Restart()
    bounds: Bounds
    leader: LeaderEntry
    links: LinkOptions = LinkOptions()
    logs: LogOptions = LogOptions()
    spacing: Positive | None = None  # the least distance between any two followers' outputs
    avoid: AvoidOptions | None = None
    events: list[Event] = []
    defaults: dict[str, Any] = {}
    followers: dict[str, dict[str, Any]] = {}
    groups: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True)
class Fleet:
    """A fleet file that has been checked, with its defaults and groups written out."""

    path: Path
    settings: Settings
    followers: dict[str, FollowerEntry]
    sent: Sent = field(default_factory=Sent)

    def with_only(self, events: list[Event]) -> "Fleet":
        """The same fleet with these events in place of its own."""
        return Fleet(
            self.path, msgspec.structs.replace(self.settings, events=events), self.followers, self.sent
        )

    @property
    def folder(self) -> Path:
        """Where the file's paths count from."""
        return self.path.resolve().parent

    @property
    def agents(self) -> dict[str, LeaderEntry | FollowerEntry]:
        """The leader and the followers, by name."""
        return {LEADER: self.settings.leader, **self.followers}

    @property
    def events(self) -> list[Event]:
        """In the order of their times."""
        return sorted(self.settings.events, key=lambda event: event.at)

    @property
    def joins(self) -> dict[str, float]:
        """When each follower starts that does not start with the rest, in seconds."""
        return {event.join: event.at for event in self.events if event.join is not None}

    @property
    def duration(self) -> float:
        """Seconds from the leader's start; infinite for "forever"."""
        stated = self.settings.duration
        return _USUAL_DURATION if stated is None else math.inf if stated == "forever" else float(stated)
