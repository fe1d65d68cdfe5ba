"""Reads a fleet file."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from coopreg.agents.core.learning.wheels import ADVICE
from coopreg.agents.settings.checks import check_follower, check_leader, check_name, check_weights
from coopreg.agents.settings.schema import bad_key, convert, naming, to_plain
from coopreg.agents.settings.toml_file import read_toml
from coopreg.deploy.fleet.checks import check_fleet
from coopreg.deploy.fleet.definition import Fleet, FollowerEntry, FollowerKeys, Group, LeaderEntry, Settings
from coopreg.deploy.fleet.groups import group_graph
from coopreg.deploy.fleet.motion.references import written_out
from coopreg.runtime.errors import BadInput


def load_fleet(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Fleet:
    """Read and check a fleet file. Raises BadInput, naming the file, the key and the mend.

    `overrides` is laid over the file, table by table, as in {"links": {"delay": "50ms"}}.

    >>> fleet = load_fleet("fleet.toml", {"duration": "1min"})
    >>> list(fleet.followers), fleet.duration
    (['f1', 'f2'], 60.0)
    """
    fleet = read_fleet(Path(path), overrides)
    with naming(fleet.path):
        check_fleet(fleet)
    return fleet


def read_fleet(path: Path, overrides: Mapping[str, Any] | None = None) -> Fleet:
    """With each table checked, but not yet what must hold between them."""
    with naming(path):
        table = _overlay(read_toml(path), overrides or {})
        if "network" in table and "name" in table:
            raise bad_key(
                "", "is one agent's own file. Start it with `coopreg agent`, or give the fleet file."
            )
        settings = convert(table, Settings)
        leader = written_out(settings.leader, path.resolve().parent, 1 / settings.rate, _axes(settings))
        settings = msgspec.structs.replace(settings, leader=leader)
        check_leader(leader.S, leader.v0, leader.C)
        if settings.bounds.eps1 > settings.bounds.eps2:
            raise bad_key("bounds.eps1", "is larger than eps2. Give the smallest weight as eps1.")
        convert(
            {"hears": {}} | {k: v for k, v in settings.defaults.items() if k != "plant"},
            FollowerKeys,
            "defaults",
        )
        return Fleet(path, settings, _followers(settings))


def fleet_to_json(fleet: Fleet) -> bytes:
    """All of a checked fleet, its waypoints included, for whoever sends it events later."""
    # TOML allows inf in a limit, and Python's JSON does too.
    settings = msgspec.structs.replace(fleet.settings, defaults={}, followers={}, groups={})
    followers = {name: to_plain(entry) for name, entry in fleet.followers.items()}
    kept = {
        "format": 1,
        "path": str(fleet.path.resolve()),
        "settings": to_plain(settings),
        "followers": followers,
    }
    return json.dumps(kept).encode()


def fleet_from_json(text: bytes) -> Fleet:
    """The inverse of `fleet_to_json`. It reads no other file. Raises BadInput if the text is damaged."""
    try:
        kept = json.loads(text)
        followers = {name: convert(entry, FollowerEntry, name) for name, entry in kept["followers"].items()}
        return Fleet(Path(kept["path"]), convert(kept["settings"], Settings), followers)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BadInput(f"is not a fleet as coopreg keeps it: {error}") from None


def _overlay(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in top.items():
        under = merged.get(key)
        # Neighbours, and plants of different kinds, make no sense mixed.
        mixes = isinstance(value, Mapping) and isinstance(under, Mapping) and key != "hears"
        if mixes and isinstance(under, Mapping) and value.get("kind", under.get("kind")) == under.get("kind"):
            value = _overlay(under, value)
        merged[key] = value
    return merged


def _axes(settings: Settings) -> int | None:
    """Of the first follower, or None if its table has a fault, which is reported later."""
    own = next(iter([*settings.followers.values(), *settings.groups.values()]), {})
    table = {
        key: value for key, value in _overlay(settings.defaults, own).items() if key in ("plant", "vehicle")
    }
    try:
        return convert(table | {"hears": {}}, FollowerEntry).axes
    except BadInput:
        return None


def _followers(settings: Settings) -> dict[str, FollowerEntry]:
    followers: dict[str, FollowerEntry] = {}
    folded: set[str] = set()
    for name, key, entry in _entries(settings):
        check_name(name, key)
        if name.casefold() in folded:
            raise bad_key(key, f"there are two followers called {name!r}, letter case aside. Rename one.")
        check_weights(entry.hears, settings.bounds, f"{key}.hears")
        followers[name] = entry
        folded.add(name.casefold())
    if not followers:
        raise bad_key("followers", "there are none. Add a [followers.NAME] table; `coopreg init` shows one.")
    return followers


def _entries(settings: Settings) -> Iterator[tuple[str, str, FollowerEntry]]:
    for name, table in settings.followers.items():
        yield name, f"followers.{name}", _entry(settings, table, f"followers.{name}")
    for prefix, table in settings.groups.items():
        key = f"groups.{prefix}"
        if "hears" in table:
            raise bad_key(f"{key}.hears", "follows from the group's `graph` and `root`. Remove it.")
        shape = {k: v for k, v in table.items() if k in Group.__struct_fields__}
        member = _entry(settings, {k: v for k, v in table.items() if k not in shape} | {"hears": {}}, key)
        for name, hears in group_graph(prefix, convert(shape, Group, key), settings.bounds).items():
            yield name, key, msgspec.structs.replace(member, hears=hears)


def _entry(settings: Settings, own: dict[str, Any], key: str) -> FollowerEntry:
    leader = settings.leader
    try:
        entry = convert(_overlay(settings.defaults, own), FollowerEntry, key)
        if leader.reference is not None:
            _check_under_reference(entry, leader, key)
        if entry.F is None and leader.C is not None and leader.known:
            entry = msgspec.structs.replace(entry, F=[[0.0 - c for c in row] for row in leader.C])
        check_follower(entry, entry.plant, len(leader.S), leader.known, 1 / settings.rate, key)
    except BadInput as error:
        culprit = str(error).removeprefix(f"{key}.").replace(":", ".").partition(".")[0]
        if culprit in settings.defaults and culprit not in own:
            raise BadInput(f"{error} It is set in defaults.{culprit}.") from None
        raise
    return entry


def _check_under_reference(entry: FollowerEntry, leader: LeaderEntry, key: str) -> None:
    axes = len(leader.C or ())
    free = not any(map(any, leader.S))  # the gains must be able to hold every output anywhere
    if entry.F is not None:
        raise bad_key(f"{key}.F", "follows from leader.reference. Remove it; `offset` sets a follower apart.")
    for name, E in (("E", entry.E), ("plant.E", getattr(entry.plant, "E", None))):
        if E is not None:
            raise bad_key(f"{key}.{name}", "needs a leader with S and v0. Remove it, or leader.reference.")
    if entry.vehicle is not None and entry.axes != axes:
        raise bad_key(
            f"{key}.vehicle",
            f"follows x and y, and leader.reference has {axes} axes. Give it two: the heading follows from the path.",
        )
    if (entry.plant.inputs, entry.axes) == (2, 3) and (axes == 2 or (free and entry.learns)):
        trouble = "leader.reference has 2 axes" if axes == 2 else "2 inputs cannot move them freely"
        raise bad_key(f"{key}.plant", f"has 3 outputs, and {trouble}. Is it a wheeled robot? {ADVICE}")
    if entry.axes != axes:
        raise bad_key(
            f"{key}.plant",
            f"has {entry.axes} outputs, and leader.reference has {axes} axes. Give it an axis per output. "
            "Choose a waypoint file's with `columns.outputs`.",
        )
