"""A deployed fleet: how it is doing, its logs, and its removal. None of this needs a valid fleet file."""

import time
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from coopreg.agents.process import requests
from coopreg.deploy.fleet.file import load_fleet
from coopreg.deploy.progress import Viewer
from coopreg.deploy.remote.fetching import fetch_outputs
from coopreg.deploy.remote.hosts import Host, combined, hosts_of, try_each
from coopreg.deploy.remote.systemd.deployment_folder import DeploymentFolder
from coopreg.deploy.remote.systemd.service_plan import whereabouts
from coopreg.deploy.remote.tasks.basics import Payload
from coopreg.deploy.results.run_folder import MANIFEST, Manifest, create_run_folder, write_manifest
from coopreg.deploy.supervision.control import Control, Status
from coopreg.runtime.errors import BadInput

_START_PATIENCE = 30.0


def status(fleet_file: Path, *, await_start: bool = False) -> dict[str, dict[str, Any]]:
    """For each agent, what systemd says of it and what it says itself."""
    folder, hosts = DeploymentFolder(fleet_file), _hosts(fleet_file)
    answers = _ask_agents(folder, await_start) if folder.manifest() else {}
    units, failures = try_each(hosts, lambda host: host.ask("status", **_details(fleet_file.stem, host)))
    rows = {}
    for host in reversed(hosts):  # of two hosts that have held an agent, the present one comes first
        for name in host.agents:
            row = _row(units.get(host.name, {}).get(name), failures.get(host.name), answers.get(name))
            rows[name] = {"host": host.name} | row
    return {name: rows[name] for host in hosts for name in host.agents}


def fetch_logs(fleet_file: Path, viewer: Viewer) -> Path | None:
    """The new folder, unless no host had anything."""
    hosts, title = _hosts(fleet_file), fleet_file.stem
    out = _new_run_folder(title, DeploymentFolder(fleet_file).manifest())
    _, failures = try_each(_present(hosts), lambda host: _fetch(title, host, out))
    kept = _keep_if_filled(out, viewer)
    if failures:
        raise combined(failures.values())
    if kept is None:
        viewer.tell("No host has logs of this fleet.")
    return kept


def remove(fleet_file: Path, viewer: Viewer) -> Path | None:
    """Take a deployed fleet off its hosts. Returns the folder with its logs, if there were any."""
    folder, hosts = DeploymentFolder(fleet_file), _hosts(fleet_file)
    with folder.claimed():
        out, failures = take_off(fleet_file.stem, hosts, folder.manifest(), viewer)
        folder.keep_hosts(host for host in hosts if host.name in failures)
    if failures:
        raise combined(failures.values())
    return out


def take_off(
    title: str, hosts: list[Host], manifest: Manifest | None, viewer: Viewer
) -> tuple[Path | None, dict[str, Exception]]:
    """Stop and remove the services, and delete each host's files once its logs have arrived."""
    out = _new_run_folder(title, manifest)

    def clear(host: Host) -> None:
        removed = host.ask("uninstall", **_details(title, host))
        _fetch(title, host if host in _present(hosts) else Host(host.name, [], host.options, []), out)
        host.ask("discard", **_details(title, host))
        viewer.tell(
            f"{host.name}: removed {', '.join(removed)}" if removed else f"{host.name}: nothing to remove"
        )

    _, failures = try_each(hosts, clear)
    return _keep_if_filled(out, viewer), failures


def _hosts(fleet_file: Path) -> list[Host]:
    """Where it was deployed, whatever the file says by now."""
    if not (hosts := DeploymentFolder(fleet_file).hosts() or hosts_of(load_fleet(fleet_file))):
        raise BadInput(
            f"{fleet_file} has not been deployed: no agent has a `host`. Give the fleet file that was."
        )
    return hosts


def _present(hosts: list[Host]) -> list[Host]:
    """Without those whose agents have since moved to a host earlier in the list."""
    homes = {name: host.name for host in reversed(hosts) for name in host.agents}
    return [host for host in hosts if all(homes[name] == host.name for name in host.agents)]


def _details(title: str, host: Host) -> Payload:
    return whereabouts(title, host) | {"fleet": None}


def _new_run_folder(title: str, manifest: Manifest | None) -> Path:
    out = create_run_folder(None, title)
    if manifest is not None:
        write_manifest(out, replace(manifest, peers={}))  # a copy of the logs is nothing to attach to
    return out


def _keep_if_filled(out: Path, viewer: Viewer) -> Path | None:
    if any(path.name != MANIFEST for path in out.iterdir()):
        viewer.tell(f"Logs: {out}")
        return out
    (out / MANIFEST).unlink(missing_ok=True)
    out.rmdir()
    return None


def _fetch(title: str, host: Host, out: Path) -> None:
    fetch_outputs(host, out, **_details(title, host))
    units = host.ask("status", **_details(title, host))
    for name in units.keys() & host.agents:
        (out / f"{name}.out").write_text(units[name]["journal"], encoding="utf-8", errors="replace")


def _ask_agents(folder: DeploymentFolder, await_start: bool) -> dict[str, Status]:
    """With `await_start`, until the plants are open, since that is when a wrong one shows."""
    deadline = time.monotonic() + _START_PATIENCE * await_start
    with Control(folder.path) as control:
        answers = control.ask(control.manifest.peers, requests.Status())
        while time.monotonic() < deadline and (
            opening := [name for name, answer in answers.items() if _is_opening(answer)]
        ):
            time.sleep(0.2)
            answers = {n: a for n, a in answers.items() if n not in opening}
            answers |= control.ask(opening, requests.Status())
    return answers


def _is_opening(answer: Status) -> bool:
    return not (
        answer.get("measuring", True)
        or answer["miswired"]
        or answer.get("absent")
        or answer["state"] == "safe"
    )


def _last_error(unit: Payload, lines: int) -> str | None:
    errors = [line.partition(": error: ")[2] for line in unit["journal"].splitlines()[-lines:]]
    return next(filter(None, reversed(errors)), None)


def _row(unit: Payload | None, failure: Exception | None, answer: Status | None) -> dict[str, Any]:
    service = "unknown" if failure else "absent" if unit is None else unit.get("ActiveState", "unknown")
    note = str(failure or "")
    if answer is not None:
        note = note or "; ".join(filter(None, (answer["reason"], answer["trouble"])))
    elif service == "active":
        waiting = _last_error(unit, lines=1) if unit else None
        note = waiting or "it does not answer: check its `address` and the firewall."
    elif service == "inactive":
        note = "it was stopped. Start it with --restart."
    elif unit is not None:
        note = _last_error(unit, lines=8) or f"it ended with status {unit.get('ExecMainStatus')}."
    return {
        "service": service,
        "restarts": int(unit.get("NRestarts") or 0) if unit else None,
        "state": answer and ("safe" if answer.get("absent") else answer["state"]),
        "error": answer and answer.get("error"),
        "note": note,
    }
