"""From the fleet to one file per agent. This is where each agent's knowledge is cut to size."""

import random
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.regulation.regulator import gains_mismatch
from coopreg.agents.core.vehicle.gains import drive_mismatch, is_drive
from coopreg.agents.node.storage import gains_path
from coopreg.agents.settings.agent_file import FORMAT, AgentFile, FollowerSetup, LeaderSetup
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.live_setup import LiveSetup
from coopreg.agents.settings.network_options import Network, PeerEntry
from coopreg.agents.settings.options import LEADER, FollowerConfig, FollowerOptions, Skew
from coopreg.agents.settings.plant_specs import Disturbance, LinearSpec, PlantSpec, PythonSpec, SerialSpec
from coopreg.agents.settings.schema import Matrix, bad_key, naming
from coopreg.agents.settings.vehicle_specs import FLOOR_AXES
from coopreg.agents.user_code.loading import source_file, with_source
from coopreg.deploy.fleet.avoiding import avoid_setup
from coopreg.deploy.fleet.definition import Fleet, FollowerEntry, LeaderEntry
from coopreg.deploy.fleet.motion.heading import reach_of
from coopreg.deploy.fleet.motion.live import live_box
from coopreg.deploy.fleet.motion.moves import leader_model, leader_moves, offset_moves
from coopreg.deploy.fleet.motion.references import start_of
from coopreg.deploy.fleet.motion.refit import refitted
from coopreg.deploy.fleet.motion.tables import Live
from coopreg.deploy.fleet.notice import horizon_of, relay_time
from coopreg.deploy.fleet.places import all_senders, places_setup
from coopreg.deploy.fleet.schedule import all_links, timeline
from coopreg.design.errors import BadData
from coopreg.design.gains import Gains
from coopreg.design.gains_file import load_gains
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import OPERATOR, is_loopback

_Spec = TypeVar("_Spec")
_UNPLACED = Network(port=1)


def agent_files(fleet: Fleet, fleet_id: str) -> dict[str, AgentFile]:
    """Each agent's file, as yet without a place on a network."""
    settings = fleet.settings

    def file(
        name: str, leader: LeaderSetup | None = None, follower: FollowerSetup | None = None
    ) -> AgentFile:
        return AgentFile(
            format=FORMAT,
            name=name,
            fleet=fleet_id,
            rate=settings.rate,
            seed=settings.seed,
            clock=settings.clock,
            skew=settings.skew and _draw_skew(settings.skew, f"{settings.seed}/{name}"),
            logs=settings.logs,
            network=replace(_UNPLACED, transport=settings.transport),
            leader=leader,
            follower=follower,
            places=places_setup(fleet, name),
        )

    files = {LEADER: file(LEADER, _leader_setup(fleet))}
    for name, senders in all_links(fleet).items():
        files[name] = file(name, follower=_follower_setup(fleet, name, senders))
    return files


def networks(fleet: Fleet, peers: Mapping[str, PeerEntry], operator_key: str | None) -> dict[str, Network]:
    """Each agent's `network` table. With an operator's key, every peer has one too."""
    heard = {LEADER: [], **all_links(fleet)}
    admitted = {name: {OPERATOR: operator_key or ""} for name in heard}
    for name, senders in heard.items():
        for sender in senders:
            admitted[sender][name] = peers[name].key or ""
    settings, mqtt = fleet.settings, fleet.settings.mqtt
    paths = {
        key: str(fleet.folder / path) for key in ("password_file", "ca_file") if (path := getattr(mqtt, key))
    }
    return {
        name: Network(
            bind=_bind_address(peers[name].address),
            port=peers[name].port,
            key_file=None if operator_key is None else f"keys/{name}.key",
            secure=settings.secure is not False,
            peers={sender: peers[sender] for sender in senders},
            admitted=admitted[name],
            transport=settings.transport,
            broker=settings.broker,
            mqtt=replace(mqtt, **paths),
        )
        for name, senders in all_senders(fleet).items()
    }


def saved_gains(fleet: Fleet, earlier_run: Path | None) -> dict[str, Gains]:
    """The gains that followers start with: those of an earlier run's folder, or of their `gains` key."""
    learners = {name: entry for name, entry in fleet.followers.items() if entry.learns}
    paths = {name: fleet.folder / entry.gains for name, entry in learners.items() if entry.gains}
    if earlier_run is not None and learners:
        found = {name: path for name in learners if (path := gains_path(earlier_run, name)).exists()}
        if not found:
            raise bad_key(
                "--gains", f"{earlier_run} holds no gains for this fleet. Give an earlier run's folder."
            )
        paths |= found
    files, gains = agent_files(fleet, "") if paths else {}, {}
    for name, path in paths.items():
        with naming(f"{fleet.path}: followers.{name}.gains"):
            gains[name] = _fitting_gains(path, files[name].config(), fleet.settings.leader)
    return gains


def _fitting_gains(path: Path, config: FollowerConfig, leader: LeaderEntry) -> Gains:
    try:
        gains = load_gains(path)
    except BadData as error:
        raise bad_key("", str(error)) from None
    vehicle = config.vehicle is not None or is_drive(gains)
    why = drive_mismatch(gains, config) if vehicle else gains_mismatch(gains, config)
    if (
        why
        and not vehicle
        and leader.reference is not None
        and not (why := gains_mismatch(gains, replace(config, S=None, F=None)))
    ):
        try:
            gains = refitted(gains, np.array(config.S), np.array(config.F))
        except BadInput as error:
            why = str(error)
    if why:
        raise bad_key("", f"{path} is refused: {why}. Design them again, or leave them out to learn anew.")
    return gains


def feels_leader(entry: FollowerEntry) -> bool:
    """Whether the follower's plant is simulated with a v that acts on it through E."""
    return isinstance(entry.plant, LinearSpec) and bool(np.any(_simulated_E(entry, entry.plant) or 0))


def _simulated_E(entry: FollowerEntry, plant: LinearSpec) -> Matrix | None:
    return plant.E or (None if isinstance(entry.E, str) else entry.E)


def _leader_setup(fleet: Fleet) -> LeaderSetup:
    leader = fleet.settings.leader
    return LeaderSetup(
        *leader_model(fleet),
        C=None if leader.known else leader.C,
        moves=leader_moves(fleet),
        horizon=None if leader.reference is None else horizon_of(fleet),
        spacing=fleet.settings.spacing,
        relay_time=relay_time(fleet) if leader.wait or leader.on_fault == "hold" else None,
        live=_live_setup(fleet),
        output=None if leader.reference is None else leader.C,
        wait=leader.wait,
        on_fault=leader.on_fault,
    )


def _live_setup(fleet: Fleet) -> LiveSetup | None:
    leader = fleet.settings.leader
    if not isinstance(live := leader.reference, Live):
        return None
    source = _anchored(live.source, fleet.folder, leader.host)
    reach = reach_of(fleet) if leader.frame == "path" else None
    wheeled = all(entry.vehicle is not None for entry in fleet.followers.values())
    pose = wheeled and reach is not None and source is not None and source.outputs == FLOOR_AXES + 1
    return LiveSetup(
        live.speed, live.acceleration, live.timeout, relay_time(fleet), live_box(fleet), reach, pose, source
    )


def _follower_setup(fleet: Fleet, name: str, senders: list[str]) -> FollowerSetup:
    entry, leader = anchored(fleet.followers[name], fleet.folder), fleet.settings.leader
    first, *changes = timeline(fleet, name, senders)
    options = {key: getattr(entry, key) for key in FollowerOptions.__struct_fields__}
    options["hears"] = first.hears
    return FollowerSetup(
        **options,
        bounds=fleet.settings.bounds,
        S=leader.S if leader.known else None,
        order=len(start_of(leader)),
        plant=_plant(fleet, entry),
        links=first.links,
        changes=changes,
        shifts=offset_moves(fleet, name),
        relearn=[event.at for event in fleet.events if event.relearn == name],
        avoid=avoid_setup(fleet, name),
    )


def _plant(fleet: Fleet, entry: FollowerEntry) -> PlantSpec:
    plant, leader = entry.plant, fleet.settings.leader
    if isinstance(plant, LinearSpec):
        # A real plant feels the true v, whatever the observer believes. So must a simulated one.
        felt = Disturbance(leader.S, leader.v0, leader_moves(fleet)) if feels_leader(entry) else None
        return replace(plant, E=_simulated_E(entry, plant), disturbance=felt)
    return plant


def anchored(entry: FollowerEntry, folder: Path) -> FollowerEntry:
    """With absolute paths. An agent's file lies in the run's folder, from which the fleet file's do not count."""
    parts = {key: _anchored(getattr(entry, key), folder, entry.host) for key in ("plant", "controller")}
    return replace(entry, **parts)


def _anchored(spec: _Spec, folder: Path, host: str | None) -> _Spec:
    if isinstance(spec, PythonSpec | ClassSpec) and (source := source_file(spec.factory, folder)) is not None:
        return cast(_Spec, replace(spec, factory=with_source(spec.factory, source)))
    if isinstance(spec, SerialSpec) and host is None:
        return cast(_Spec, replace(spec, port=str(folder / spec.port)))
    return spec


def _draw_skew(largest: Skew, seed: str) -> Skew:
    draw = random.Random(seed)
    return Skew(largest.offset * draw.random(), largest.ppm * draw.choice((-1, 1)))


def _bind_address(address: str) -> str:
    """Beyond loopback an agent listens on every interface: the name that peers dial may not be local."""
    if is_loopback(address):
        return "127.0.0.1" if address == "localhost" else address
    return "::" if ":" in address else "0.0.0.0"
