"""What must hold across a whole fleet before anything moves."""

import symtable
from collections import defaultdict
from collections.abc import Collection, Mapping
from importlib.util import decode_source
from pathlib import Path

import numpy as np

from coopreg.agents.process.networking import check_mqtt
from coopreg.agents.settings.checks import check_weights
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.plant_specs import PythonSpec, Ros2Spec
from coopreg.agents.settings.schema import bad_key, check_length, suggest
from coopreg.agents.user_code.loading import source_file
from coopreg.deploy.fleet.avoiding import check_avoiding
from coopreg.deploy.fleet.definition import Event, Fleet, Route
from coopreg.deploy.fleet.motion.drivable import check_steering
from coopreg.deploy.fleet.motion.live import live_box, source_of
from coopreg.deploy.fleet.motion.references import LARGEST
from coopreg.deploy.fleet.motion.spacing import check_spacing
from coopreg.deploy.fleet.motion.tables import Live
from coopreg.deploy.fleet.places import all_senders
from coopreg.runtime.errors import BadInput


def check_fleet(fleet: Fleet, since: float = 0.0) -> None:
    """Raises BadInput, naming the key and the mend. The plan is judged from the time `since` on."""
    settings = fleet.settings
    if len(fleet.followers) > settings.bounds.followers:
        raise bad_key(
            "bounds.followers",
            f"is {settings.bounds.followers}. Raise it to {len(fleet.followers)}, the fleet's size.",
        )
    if fleet.duration == 0:
        raise bad_key("duration", 'is zero. Give a time such as "20s", or "forever".')
    if (settings.transport == "mqtt") != (settings.broker is not None):
        raise bad_key(
            "broker",
            'goes with transport = "mqtt". Give both, as in broker = "mqtt://host:1883", or neither.',
        )
    if settings.broker is not None:
        check_mqtt(settings.broker, settings.mqtt, secure=settings.secure is not False)
    agents = fleet.agents
    for name, entry in fleet.followers.items():
        _check_neighbours(name, entry.hears, agents, f"followers.{name}.hears")
    _check_reach(fleet)
    for index, event in enumerate(settings.events, 1):
        check_event(fleet, event, f"events[{index}]")
    _check_links(fleet)
    _check_ports(fleet)
    _check_topics(fleet)
    _check_unknown_leader(fleet)
    if settings.leader.notice == 0:
        raise bad_key("leader.notice", 'is zero. Give a move time to reach every follower, such as "1s".')
    if settings.avoid is not None:
        check_avoiding(fleet)
    check_spacing(fleet, since)
    check_steering(fleet, since)
    live_box(fleet, since)
    classes = {
        spec.factory: f"followers.{name}.{key}.factory"
        for name, entry in fleet.followers.items()
        for key, spec in (("plant", entry.plant), ("controller", entry.controller))
        if isinstance(spec, PythonSpec | ClassSpec)
    }
    if isinstance(source := source_of(fleet), PythonSpec):
        classes[source.factory] = "leader.reference.source.factory"
    for factory, key in classes.items():
        _check_source(factory, fleet.folder, key)


def hops_from_leader(graph: Mapping[str, Collection[str]]) -> dict[str, int]:
    """`graph` says whom each follower hears. Those that the leader cannot reach are left out."""
    listeners = defaultdict(list)
    for name, heard in graph.items():
        for sender in heard:
            listeners[sender].append(name)
    hops, frontier = {LEADER: 0}, [LEADER]
    for sender in frontier:
        for name in listeners[sender]:
            if name not in hops:
                hops[name] = hops[sender] + 1
                frontier.append(name)
    return hops


def _check_known(name: str | None, known: Collection[str], key: str) -> None:
    if name is not None and name not in known:
        raise bad_key(key, f"{name!r} is not one that can stand here. {suggest(name, known)}")


def _check_neighbours(name: str, hears: Mapping[str, float], agents: Collection[str], key: str) -> None:
    for sender in hears:
        if sender == name:
            raise bad_key(f"{key}.{sender}", "a follower cannot hear itself. Remove it.")
        if sender not in agents:
            raise bad_key(f"{key}.{sender}", f"there is no such agent. {suggest(sender, agents)}")


def _check_reach(fleet: Fleet) -> None:
    hops = hops_from_leader({name: entry.hears for name, entry in fleet.followers.items()})
    if unreached := [name for name in fleet.followers if name not in hops]:
        raise bad_key(
            f"followers.{unreached[0]}.hears",
            f"the leader cannot reach {', '.join(unreached[:10])}. "
            "Let one of them hear the leader, or a follower that the leader reaches.",
        )
    depth, deepest = fleet.settings.bounds.depth, max(hops.values())
    if depth is not None and deepest > depth:
        raise bad_key(
            "bounds.depth", f"is {depth}, but a follower is {deepest} hops from the leader. Raise it."
        )


def check_event(fleet: Fleet, event: Event, key: str) -> None:
    """Raises BadInput if the event does not fit the fleet, which must hold it. `key` is where it stands."""
    if event == Event(event.at):
        raise bad_key(key, f"does nothing. Add one of {', '.join(Event.__struct_fields__[1:])}.")
    try:
        _check_names(fleet, event)
        _check_routes(fleet, event)
        _check_moves(fleet, event)
    except BadInput as error:
        raise BadInput(f"{key}.{error}" if key else str(error)) from None


def _check_names(fleet: Fleet, event: Event) -> None:
    agents = fleet.agents
    for name, hears in event.hears.items():
        _check_known(name, fleet.followers, f"hears.{name}")
        _check_neighbours(name, hears, agents, f"hears.{name}")
        check_weights(hears, fleet.settings.bounds, f"hears.{name}")
    _check_known(event.kill, agents, "kill")
    _check_known(event.join, fleet.followers, "join")
    _check_known(event.relearn, fleet.followers, "relearn")
    if event.relearn is not None and not fleet.followers[event.relearn].learns:
        raise bad_key(
            "relearn", f"{event.relearn} has a controller of its own, and learns nothing. Remove it."
        )


def _check_routes(fleet: Fleet, event: Event) -> None:
    for key, ends in (("cut", event.cut), ("heal", event.heal), ("degrade", event.degrade)):
        if ends is None:
            continue
        route = Route(ends.sender, ends.to)
        _check_known(route.sender, fleet.agents, f"{key}.from")
        _check_known(route.to, fleet.followers, f"{key}.to")
        if not any(
            route.matches(sender, name) for name, heard in all_senders(fleet).items() for sender in heard
        ):
            raise bad_key(
                key, "matches no link. `from` is the agent that speaks, and `to` the one that hears."
            )


def _check_moves(fleet: Fleet, event: Event) -> None:
    leader = fleet.settings.leader
    if event.v is not None and leader.reference is not None:
        raise bad_key(
            "v", 'is for a leader with S. Move a reference with goto = { to = [...], over = "5s" }.'
        )
    check_length("v", event.v, len(leader.S), "row of S")
    if event.goto is not None:
        if leader.reference is None:
            raise bad_key("goto", "needs leader.reference. Move a leader that has S with v = [...].")
        if isinstance(leader.reference, Live):
            raise bad_key("goto", "is for a planned reference. Move a live one with `steer`.")
        _check_place("goto.to", event.goto.to, len(leader.C or ()))
    if event.formation is not None:
        if not event.formation.offsets:
            raise bad_key(
                "formation.offsets", "is empty. Name the followers that move, as in { r1 = [0.4, 0] }."
            )
        for name, offset in event.formation.offsets.items():
            _check_known(name, fleet.followers, f"formation.offsets.{name}")
            _check_place(f"formation.offsets.{name}", offset, fleet.followers[name].axes)
    for key, move in (("goto", event.goto), ("formation", event.formation)):
        if move is not None and move.over < (least := 2 / fleet.settings.rate):
            raise bad_key(
                f"{key}.over", f"{move.over:g} s is a step. Give the move at least {least:g} s, two ticks."
            )


def _check_place(key: str, place: list[float], outputs: int) -> None:
    check_length(key, place, outputs, "output")
    if max(map(abs, place)) >= LARGEST:
        raise bad_key(key, f"is beyond {LARGEST:g}. Check its unit.")


def _check_links(fleet: Fleet) -> None:
    links = all_senders(fleet)
    for name, entry in fleet.followers.items():
        for sender in entry.links:
            _check_known(sender, links[name], f"followers.{name}.links.{sender}")


def _check_ports(fleet: Fleet) -> None:
    owners: dict[tuple[str | None, int], str] = {}
    for name, entry in fleet.agents.items():
        for port in () if entry.port is None else (entry.port, entry.port + 1):
            if (owner := owners.setdefault((entry.address or entry.host, port), name)) != name:
                raise bad_key(
                    f"{agent_key(name)}.port",
                    f"port {port} is {owner}'s too. Each agent takes its `port` and the next, so keep them 2 apart.",
                )


def _check_topics(fleet: Fleet) -> None:
    owners: dict[tuple[str | None, str], str] = {}
    for name, entry in fleet.followers.items():
        if isinstance(plant := entry.plant, Ros2Spec):
            topic = plant.resolved(plant.write.topic)
            if (owner := owners.setdefault((entry.host or entry.address, topic), name)) != name:
                raise bad_key(
                    f"followers.{name}.plant",
                    f"writes {topic}, as {owner} does. Give each its own `namespace`.",
                )


def agent_key(name: str) -> str:
    """Where an agent's table stands in the fleet file."""
    return LEADER if name == LEADER else f"followers.{name}"


def _check_unknown_leader(fleet: Fleet) -> None:
    leader = fleet.settings.leader
    if leader.known:
        return
    if leader.C is None:
        raise bad_key("leader.C", "is missing. With known = false, give the leader's output map.")
    for name, entry in fleet.followers.items():
        if entry.axes != len(leader.C):
            raise bad_key(
                f"followers.{name}.plant", f"needs as many outputs as leader.C has rows: {len(leader.C)}."
            )
    S = np.array(leader.S) / (np.abs(leader.S).max() or 1.0)
    visited = [np.linalg.matrix_power(S, power) @ leader.v0 for power in range(len(S))]
    if np.linalg.matrix_rank(visited) < len(S):
        raise bad_key(
            "leader.v0",
            "leaves a direction of v unvisited, so no follower can learn S. "
            "Choose a v0 that excites every mode, or set known = true.",
        )


def _check_source(factory: str, folder: Path, key: str) -> None:
    """Looks at the file without running it, since importing a driver may already touch hardware."""
    if (path := source_file(factory, folder)) is None:
        return
    try:
        source = decode_source(path.read_bytes())
        names = symtable.symtable(source, str(path), "exec").get_identifiers()
    except OSError as error:
        raise bad_key(
            key, f"{path} cannot be read: {error.strerror}. Paths count from the fleet file."
        ) from None
    except (SyntaxError, ValueError) as error:
        raise bad_key(key, f"{path} is not valid Python: {error}. Mend that line.") from None
    if (name := factory.rpartition(":")[2]) not in names and "import *" not in source:
        raise bad_key(key, f"{path.name} has no class {name!r}. {suggest(name, names)}")
