"""Carries out `deploy` and `preflight`, and shows what came of them."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from coopreg.agents.settings.schema import bad_key, parse_duration
from coopreg.console.terminal import warn
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.file import load_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.remote.run.preflight import preflight as measure
from coopreg.deploy.remote.systemd import deployment, services
from coopreg.deploy.remote.systemd.deployment_folder import DeploymentFolder
from coopreg.runtime.errors import printable


class _Lines(NoViewer):
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._file = sys.stderr if as_json else sys.stdout

    def tell(self, news: str) -> None:
        print(
            f"{printable(news)}\n", end="", file=self._file, flush=True
        )  # in one piece: hosts report at once

    def table(self, headers: list[str], rows: list[list[str]]) -> None:
        table = Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in table.columns:
            column.overflow = "fold"
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        Console(file=self._file).print(table)

    def conclude(self, document: dict[str, Any], well: bool = True) -> None:
        if self._as_json:
            print(json.dumps(document, indent=2))
        raise typer.Exit(0 if well else 1)


def deploy(path: Path, gains: Path | None, restart: bool, as_json: bool) -> None:
    """Install or update the fleet's services. Exits with 1 unless all are well."""
    lines = _Lines(as_json)
    changes = deployment.deploy(_load(path), gains, restart, lines)
    for host, fates in changes.items():
        lines.tell(f"{host}: {', '.join(f'{name} {fate}' for name, fate in fates.items())}")
    agents = services.status(path, await_start=True)
    well = _show_agents(agents, lines)
    lines.tell(f"To halt the fleet: coopreg stop {shlex.quote(str(DeploymentFolder(path).path))}")
    lines.conclude({"changes": changes, "agents": agents}, well)


def write_bundles(path: Path, gains: Path | None, as_json: bool) -> None:
    """Write what each host needs, without contacting any."""
    lines = _Lines(as_json)
    bundles = {
        host: str(folder) for host, folder in deployment.write_bundles(_load(path), gains, lines).items()
    }
    for host, folder in bundles.items():
        lines.tell(f"{host}: {folder}")
    lines.tell(
        "No host was contacted. To install a bundle by hand, copy it over and run `python3 install.pyz` in it."
    )
    lines.conclude({"bundles": bundles})


def show_status(path: Path, as_json: bool) -> None:
    """Of each service and its agent. Exits with 1 unless all are well."""
    lines, agents = _Lines(as_json), services.status(path)
    lines.conclude({"agents": agents}, _show_agents(agents, lines))


def fetch_logs(path: Path, as_json: bool) -> None:
    """Copy the services' logs to this machine."""
    lines = _Lines(as_json)
    out = services.fetch_logs(path, lines)
    lines.conclude({"out": out and str(out)})


def remove(path: Path, as_json: bool) -> None:
    """Take the fleet's services off their hosts."""
    lines = _Lines(as_json)
    out = services.remove(path, lines)
    lines.conclude({"out": out and str(out)})


def preflight(path: Path, duration: str, as_json: bool) -> None:
    """Measure the machines and links for `duration`. Exits with 1 if there are problems."""
    if not 0.1 <= (seconds := parse_duration(duration, "--duration")) <= 600:
        raise bad_key("--duration", "is out of range. Give a time from 100ms to 10min.")
    lines = _Lines(as_json)
    found = measure(load_fleet(path), seconds, lines)
    hosts = found["hosts"].items()
    headers = ["host", "late p50/p99/max", "work a tick", "Wi-Fi power saving", "realistic rate"]
    lines.table(headers, [[name, *_machine_cells(machine)] for name, machine in hosts])
    if trips := [
        [name, far, *_trip_cells(trip)] for name, m in hosts for far, trip in m["round_trips"].items()
    ]:
        lines.table(["from", "to", "round trip p50/max", "packets lost"], trips)
    for line in found["problems"] or [f"{found['rate']:g} Hz is realistic everywhere."]:
        lines.tell(line)
    lines.conclude(found, not found["problems"])


def _load(path: Path) -> Fleet:
    fleet = load_fleet(path)
    for warning in assess(fleet)["warnings"]:
        warn(warning)
    return fleet


def _show_agents(agents: dict[str, dict[str, Any]], lines: _Lines) -> bool:
    """Whether every service runs, and no agent is silent or at its safe input."""
    rows = []
    for name, agent in agents.items():
        state = "leading" if (name, agent["state"]) == ("leader", "regulating") else agent["state"]
        error = None if agent["error"] is None else f"{agent['error']:.1e}"
        cells = (name, agent["host"], agent["service"], agent["restarts"], state, error)
        rows.append(["" if cell is None else str(cell) for cell in cells])
    lines.table(["agent", "host", "service", "restarts", "state", "|e|"], rows)
    for name, agent in agents.items():
        if agent["note"]:
            lines.tell(f"{name}: {agent['note']}")
    return all(
        agent["service"] == "active" and agent["state"] not in (None, "safe") for agent in agents.values()
    )


def _machine_cells(machine: dict[str, Any]) -> list[str]:
    words = {True: "on", False: "off", None: "unknown; install iw"}
    wifi = ", ".join(f"{name} {words[saving]}" for name, saving in machine["wifi_power_saving"].items())
    late = "/".join(str(machine[f"late_{key}_us"]) for key in ("p50", "p99", "max"))
    return [f"{late} us", f"{machine['work_us']} us", wifi or "no Wi-Fi", f"{machine['realistic_rate']:g} Hz"]


def _trip_cells(trip: dict[str, Any]) -> list[str]:
    if trip["failure"]:
        return ["unreachable", ""]
    return [
        f"{trip['p50_ms']:g}/{trip['max_ms']:g} ms",
        "unknown" if trip["loss"] is None else f"{trip['loss']:.1%}",
    ]
