"""NAME.toml: the file from which one agent runs, with only what that agent may know."""

from pathlib import Path
from typing import Any, Literal

from coopreg.agents.settings.avoid_options import AvoidSetup, check_avoid
from coopreg.agents.settings.checks import check_follower, check_leader, check_name, check_weights
from coopreg.agents.settings.link_options import LinkOptions
from coopreg.agents.settings.live_setup import LiveSetup
from coopreg.agents.settings.log_options import LogOptions
from coopreg.agents.settings.network_options import Network
from coopreg.agents.settings.options import LEADER, Bounds, FollowerConfig, FollowerOptions, Rate, Skew
from coopreg.agents.settings.places_setup import PlacesSetup
from coopreg.agents.settings.plant_specs import Move, PlantSpec
from coopreg.agents.settings.quintics import DERIVATIVES
from coopreg.agents.settings.schema import (
    Count,
    Duration,
    Matrix,
    Positive,
    Table,
    Vector,
    bad_key,
    check_length,
    check_shape,
    convert,
    naming,
    to_plain,
)
from coopreg.agents.settings.toml_file import read_toml
from coopreg.runtime.network.access import is_loopback

FORMAT = 1


class Change(Table):
    """From `at` on, the follower hears these neighbours over these links."""

    at: Duration
    hears: dict[str, Positive]
    links: dict[str, LinkOptions] = {}


class FollowerSetup(FollowerOptions, kw_only=True):
    bounds: Bounds
    S: Matrix | None = None
    order: Count
    plant: PlantSpec
    links: dict[str, LinkOptions] = {}
    changes: list[Change] = []
    shifts: list[Move] = []  # of its offset; each v is [o, o', ..., o^(5)]
    relearn: list[Duration] = []
    avoid: AvoidSetup | None = None

    @property
    def axes(self) -> int:
        return self.axes_of(self.plant.outputs)

    @property
    def neighbours(self) -> list[str]:
        """Everyone whom it hears at some time."""
        return list(dict.fromkeys([*self.hears, *(name for change in self.changes for name in change.hears)]))


class LeaderSetup(Table):
    S: Matrix
    v0: Vector
    C: Matrix | None = None  # given only if the followers must learn the leader from its output
    moves: list[Move] = []
    horizon: Duration | None = None  # how far ahead the moves are announced; without it they come as steps
    spacing: Positive | None = None  # for whoever judges the run from its logs
    relay_time: Duration | None = None  # that word of a change of the plan needs to reach every follower
    live: LiveSetup | None = None
    output: Matrix | None = (
        None  # under a reference: the target's map from the entries of v before the integrators
    )
    wait: bool = False
    on_fault: Literal["continue", "hold"] = "continue"

    def path_maps(self) -> tuple[Matrix, Matrix]:
        """S and the output map of the entries of v before the integrators. A file of release 0.1 lacks that map."""
        lead = len(self.output[0]) if self.output else len(self.v0) % DERIVATIVES
        return [row[:lead] for row in self.S[:lead]], self.output or []


class AgentFile(Table, kw_only=True):
    format: int
    name: str
    fleet: str
    rate: Rate
    seed: int = 0
    edition: int = 0  # live events that were sent under another one no longer hold
    out: str = "."  # the folder for its log, gains and state
    clock: Literal["monotonic", "system"] = "monotonic"
    skew: Skew | None = None
    logs: LogOptions = LogOptions()
    network: Network
    leader: LeaderSetup | None = None
    follower: FollowerSetup | None = None
    places: PlacesSetup | None = None

    def terms(self) -> dict[str, Any]:
        """What it knows of the fleet as a whole, under the fleet file's keys."""
        terms: dict[str, Any] = {"rate": self.rate, "clock": self.clock}
        if self.leader is not None:
            terms["leader.S"] = self.leader.S
            terms |= {"leader.wait": self.leader.wait, "leader.on_fault": self.leader.on_fault}
        if self.follower is not None:
            terms["bounds"] = to_plain(self.follower.bounds)
            avoid = self.follower.avoid  # each relies on how the others brake
            terms["avoid.acceleration"] = None if avoid is None else avoid.acceleration
        return terms

    def config(self) -> FollowerConfig:
        setup = self.follower
        assert setup is not None
        shared = {
            key: getattr(setup, key)
            for key in (*FollowerOptions.__struct_fields__, "bounds", "S", "order", "avoid")
        }
        sizes = {key: getattr(setup.plant, key) for key in ("states", "inputs", "outputs")}
        return FollowerConfig(name=self.name, rate=self.rate, seed=self.seed, **shared, **sizes)


def load_agent_file(path: Path) -> AgentFile:
    with naming(path):
        table = read_toml(path)
        if "followers" in table:
            raise bad_key(
                "", "is a fleet file. Start it with `coopreg run`, which writes each agent's own file."
            )
        if table.get("format", FORMAT) != FORMAT:
            raise bad_key(
                "format", f"is {table['format']!r}, and this coopreg reads {FORMAT}. Upgrade coopreg."
            )
        agent = convert(table, AgentFile)
        _check(agent)
    return agent


def _check_leader(setup: LeaderSetup) -> None:
    q = len(setup.S)
    if setup.horizon is None:
        check_leader(setup.S, setup.v0, setup.C)
    else:  # the integrators of a path do not count towards the limit on the size of S
        check_shape("leader.S", setup.S, q, q, "square")
        check_length("leader.v0", setup.v0, q, "row of S")
    for index, move in enumerate(setup.moves, 1):
        check_length(f"leader.moves[{index}].v", move.v, q, "row of S")


def _check_motion(setup: FollowerSetup, q: int) -> None:
    chain = DERIVATIVES * setup.axes
    if setup.order not in (q, q + chain, q + chain + DERIVATIVES):  # the last has a heading too
        raise bad_key(
            "follower.order", f"is {setup.order}. Give {q}, or {q + chain} where the leader has a path."
        )
    for index, move in enumerate(setup.shifts, 1):
        check_length(f"follower.shifts[{index}].v", move.v, chain, "output and derivative")


def _check(agent: AgentFile) -> None:
    network = agent.network
    if agent.leader is not None and agent.follower is None and agent.name == LEADER:
        _check_leader(agent.leader)
    elif agent.follower is not None and agent.leader is None:
        setup = agent.follower
        check_name(agent.name, "name")
        order = setup.order if setup.S is None else len(setup.S)
        check_follower(setup, setup.plant, order, setup.S is not None, 1 / agent.rate, "follower")
        _check_motion(setup, order)
        if setup.avoid is not None:
            check_avoid(setup.avoid, setup.axes)
            if agent.places is None:
                raise bad_key(
                    "places", "is missing, and `avoid` needs it. Name the other agents as its `peers`."
                )
        for hears in (setup.hears, *(change.hears for change in setup.changes)):
            check_weights(hears, setup.bounds, "follower.hears")
    else:
        raise bad_key("", 'needs either a [follower] table, or name = "leader" and a [leader] table.')
    heard = agent.follower.neighbours if agent.follower else []
    for name in [*heard, *(agent.places.peers if agent.places else ())]:
        if name not in network.peers:
            raise bad_key(f"network.peers.{name}", "is missing. Give its address and port.")
    addresses = [network.bind, *(peer.address for peer in network.peers.values())]
    if network.secure and network.key_file is None and not all(map(is_loopback, addresses)):
        raise bad_key(
            "network.key_file",
            "is missing, and the agent talks beyond loopback. Give its private key, or set secure = false.",
        )
    for name, peer in network.peers.items():
        if network.key_file is not None and len(peer.key or "") != 40:
            raise bad_key(
                f"network.peers.{name}.key", "is not a CURVE key. Give its 40-character public key."
            )
