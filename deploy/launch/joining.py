"""Adds a follower to a fleet that is already running."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.node.storage import gains_path
from coopreg.agents.process import requests
from coopreg.agents.process.requests import Admit, Describe
from coopreg.agents.process.roster import Meet
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.orders import Order
from coopreg.agents.settings.schema import bad_key, naming, suggest, to_plain
from coopreg.deploy.fleet.agent_files import agent_files, anchored, networks, saved_gains
from coopreg.deploy.fleet.checks import check_fleet
from coopreg.deploy.fleet.definition import Event, Fleet
from coopreg.deploy.fleet.event_book import EventBook, keep_fleet
from coopreg.deploy.fleet.motion.live import live_box
from coopreg.deploy.fleet.motion.tables import Live
from coopreg.deploy.fleet.placement import place_here
from coopreg.deploy.fleet.places import correspondents
from coopreg.deploy.fleet.sent import as_running
from coopreg.deploy.results.run_folder import OPERATOR_KEY, Joiner, Manifest, agent_file_text, record_joiner
from coopreg.deploy.supervision.control import Control
from coopreg.design.gains_file import save_gains
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.network.access import ensure_key


def admit_follower(folder: Path, edited: Fleet, name: str, held: ExitStack) -> Path:
    """Have its neighbours admit it, and return its agent file. Its ports stay reserved while `held` is open.

    Of the `edited` fleet only the newcomer counts. All else is as the fleet was started, and as events have left it.
    """
    with Control(folder) as control, EventBook(folder).opened() as (kept, sent):
        manifest = control.manifest
        with naming(edited.path):
            _check_newcomer(edited, name, manifest, folder)
            record = _with_newcomer(kept, edited, name)
        running = control.ask(manifest.peers, Describe())
        clock = PlanClock.from_numbers(next(iter(running.values()), {}).get("clock", []))
        t = max((status["t"] or 0.0 for status in running.values()), default=0.0)
        fleet = as_running(record, replace(sent, moved_at=max(sent.moved_at, clock.read(t))))
        with naming(edited.path):
            check_fleet(fleet, clock.read(t))
        heard = list(fleet.followers[name].hears)
        met = [other for other in correspondents(fleet, name) if other in manifest.peers]
        if silent := [sender for sender in dict.fromkeys([*heard, *met]) if sender not in running]:
            raise RunFailed(
                f"{name} would hear {', '.join(silent)}, who do not answer. Is the fleet running?"
            )
        files = agent_files(fleet, manifest.fleet)
        _narrow_live_reference(control, fleet, clock.read(t))
        gains, peer, operator_key = saved_gains(edited, None).get(name), place_here(fleet, name, held), None
        if manifest.peers[LEADER].key is not None:
            peer = replace(peer, key=ensure_key(folder / "keys" / f"{name}.key"))
            operator_key = ensure_key(folder / OPERATOR_KEY)
        admitted = control.ask(heard, Admit(name, peer.key or ""))
        confirmed = control.ask(met, Meet(name, peer.key or "", peer.address, peer.port))
        if len(admitted) < len(heard) or len(confirmed) < len(met):
            raise RunFailed(f"not every neighbour of {name} confirmed. Try again.")
        keep_fleet(folder, record)
    peers = dict.fromkeys(fleet.agents, peer) | manifest.peers | {name: peer}
    path = folder / f"{name}.toml"
    file = replace(files[name], network=networks(fleet, peers, operator_key)[name])
    if file.places is not None:  # the fleet file may have more followers that are not running
        file = replace(file, places=replace(file.places, peers=met, late=[]))
    if file.follower is not None and (avoid := file.follower.avoid) is not None:
        avoid = replace(avoid, others=[other for other in met if other != LEADER])
        file = replace(file, follower=replace(file.follower, avoid=avoid))
    path.write_text(agent_file_text(file), encoding="utf-8")
    if gains is not None:
        save_gains(gains, gains_path(folder, name))
    record_joiner(folder, Joiner(name, peer, clock.elapsed(t)))
    return path


def _check_newcomer(fleet: Fleet, name: str, manifest: Manifest, folder: Path) -> None:
    if name not in fleet.followers:
        raise BadInput(f"there is no follower {name!r}. {suggest(name, fleet.followers)}")
    if name in manifest.peers:
        raise BadInput(
            f"{name} is already in the fleet. To start it again: coopreg agent {folder / name}.toml"
        )
    if missing := manifest.peers.keys() - fleet.agents.keys():
        raise BadInput(
            f"lacks {', '.join(sorted(missing))}. Give the running fleet's file, with {name} added."
        )
    if getattr(fleet.followers[name].plant, "world", None) is not None:
        raise bad_key(
            f"followers.{name}.plant.world", "a world cannot be joined. Start the run with this follower."
        )
    if fleet.followers[name].host is not None:
        raise bad_key(f"followers.{name}.host", "a follower joins on this machine. Remove the key.")


def _with_newcomer(running: Fleet, edited: Fleet, name: str) -> Fleet:
    """Raises BadInput if the file differs in what all agents must share."""
    for key, was in _terms(running).items():
        if (now := _terms(edited)[key]) != was:
            told = (
                f"is {now}, but the fleet is running with {was}"
                if len(f"{now}{was}") < 200
                else "has been edited"
            )
            raise bad_key(key, f"{told}. Set it back: a running fleet is changed with `coopreg send`.")
    events = [part for event in edited.settings.events if (part := _own_part(event, name)) != Event(event.at)]
    settings = replace(running.settings, events=[*running.settings.events, *events])
    entry = anchored(edited.followers[name], edited.folder)  # its paths count from the file that it came in
    return Fleet(running.path, settings, running.followers | {name: entry})


def _terms(fleet: Fleet) -> dict[str, Any]:
    settings, leader = fleet.settings, fleet.settings.leader
    reference = leader.reference
    if isinstance(reference, Live):  # a source in a world is kept as the rig that it has become
        reference = replace(reference, source=None)
    shared = {
        key: getattr(settings, key) for key in ("rate", "clock", "bounds", "spacing", "avoid", "transport")
    }
    shared["leader.reference"] = reference
    shared |= {
        f"leader.{key}": getattr(leader, key)
        for key in ("S", "v0", "C", "known", "wait", "on_fault", "frame")
    }
    return dict(msgspec.to_builtins(shared))


def _own_part(event: Event, name: str) -> Event:
    """What of a planned event is the newcomer's alone to carry out."""
    change = event.formation
    routes = {
        key: part for key in ("cut", "heal", "degrade") if (part := getattr(event, key)) and part.to == name
    }
    return Event(
        event.at,
        hears={name: event.hears[name]} if name in event.hears else {},
        formation=replace(change, offsets={name: change.offsets[name]})
        if change and name in change.offsets
        else None,
        relearn=name if event.relearn == name else None,
        **routes,
    )


def _narrow_live_reference(control: Control, fleet: Fleet, since: float) -> None:
    """To what the newcomer's limits allow too."""
    if (box := live_box(fleet, since)) is not None:
        answer = control.ask([LEADER], requests.Event(to_plain(Order(since, box=box)), True)).get(LEADER)
        if answer is None or answer["refusal"]:
            raise RunFailed(f"the leader {'refuses: ' + answer['refusal'] if answer else 'does not answer'}.")
