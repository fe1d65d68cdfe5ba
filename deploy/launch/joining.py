"""Adds a follower to a fleet that is already running."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from coopreg.agents.node.storage import gains_path
from coopreg.agents.process.requests import Admit, Describe
from coopreg.agents.process.roster import Meet
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.schema import bad_key, naming, suggest
from coopreg.deploy.fleet.agent_files import agent_files, networks, saved_gains
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.event_book import keep_fleet
from coopreg.deploy.fleet.placement import place_here
from coopreg.deploy.fleet.places import correspondents
from coopreg.deploy.results.run_folder import OPERATOR_KEY, Joiner, Manifest, agent_file_text, record_joiner
from coopreg.deploy.supervision.control import Control
from coopreg.design.gains_file import save_gains
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.network.access import ensure_key


def admit_follower(folder: Path, fleet: Fleet, name: str, held: ExitStack) -> Path:
    """Have its neighbours admit it, and return its agent file. Its ports stay reserved while `held` is open."""
    with Control(folder) as control:
        manifest = control.manifest
        with naming(fleet.path):
            _check_newcomer(fleet, name, manifest, folder)
        running = control.ask(manifest.peers, Describe())
        heard = list(fleet.followers[name].hears)
        met = [other for other in correspondents(fleet, name) if other in manifest.peers]
        if silent := [sender for sender in dict.fromkeys([*heard, *met]) if sender not in running]:
            raise RunFailed(
                f"{name} would hear {', '.join(silent)}, who do not answer. Is the fleet running?"
            )
        files = agent_files(fleet, manifest.fleet)
        with naming(fleet.path):
            for other, status in running.items():
                _check_terms(files[other].terms(), status["terms"])
        gains, peer, operator_key = saved_gains(fleet, None).get(name), place_here(fleet, name, held), None
        if manifest.peers[LEADER].key is not None:
            peer = replace(peer, key=ensure_key(folder / "keys" / f"{name}.key"))
            operator_key = ensure_key(folder / OPERATOR_KEY)
        admitted = control.ask(heard, Admit(name, peer.key or ""))
        confirmed = control.ask(met, Meet(name, peer.key or "", peer.address, peer.port))
    if len(admitted) < len(heard) or len(confirmed) < len(met):
        raise RunFailed(f"not every neighbour of {name} confirmed. Try again.")
    peers = dict.fromkeys(fleet.agents, peer) | manifest.peers | {name: peer}
    path = folder / f"{name}.toml"
    file = replace(files[name], network=networks(fleet, peers, operator_key)[name])
    if file.places is not None:  # the fleet file may have more followers that are not running
        file = replace(file, places=replace(file.places, peers=met, late=[]))
    path.write_text(agent_file_text(file), encoding="utf-8")
    if gains is not None:
        save_gains(gains, gains_path(folder, name))
    record_joiner(folder, Joiner(name, peer, max(status["t"] or 0.0 for status in running.values())))
    keep_fleet(folder, fleet)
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


def _check_terms(wanted: dict[str, Any], running: dict[str, Any]) -> None:
    for key, value in running.items():
        if wanted[key] != value:
            raise bad_key(key, f"is {wanted[key]}, but the fleet is running with {value}. Set it back.")
