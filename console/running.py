"""Carries out `demo`, `run` and `simulate`: the live view, then the summary and the report."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from coopreg.agents.process.containment import leaving
from coopreg.agents.process.containment.output import reserve_stdout, unblock_output
from coopreg.console.report import write_report
from coopreg.console.terminal import LiveView, print_summary, warn
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.file import load_fleet
from coopreg.deploy.launch.launcher import run_fleet
from coopreg.deploy.progress import catching_stop_signals
from coopreg.deploy.results.run_folder import SUMMARY
from coopreg.deploy.simulation.simulator import simulate_fleet
from coopreg.runtime.errors import RunFailed

DEMO = Path(__file__).with_name("demo.toml")
_DRIVERS_EXIT = 6.0  # seconds for a simulated driver's threads and atexit functions


def run_and_report(
    path: Path, overrides: dict[str, Any], out: Path | None, gains: Path | None, as_json: bool, virtual: bool
) -> None:
    """Ends the command with the summary's exit status. Nothing that the terminal or a driver does holds it up."""
    unblock_output()
    json_output = reserve_stdout() if as_json else None
    if virtual:
        leaving.expect_driver(_DRIVERS_EXIT)
    fleet = load_fleet(path, overrides)
    for warning in assess(fleet)["warnings"]:
        warn(warning)
    with catching_stop_signals(not virtual) as stop, LiveView(fleet.duration, to_stderr=as_json) as view:
        recording = (simulate_fleet if virtual else run_fleet)(fleet, out, gains=gains, viewer=view)
    if stop.reason is None:
        leaving.wait_for_reader()
    summary = recording.summary()
    document = json.dumps(summary, indent=2, allow_nan=False)
    with suppress(OSError):  # a full disk must not hide the verdict
        Path(summary["out"], SUMMARY).write_text(document + "\n")
    print_summary(summary, to_stderr=as_json)
    if as_json:
        print(document, file=json_output, flush=True)
    try:
        report = write_report(recording)
    except RunFailed as error:
        warn(str(error))
    else:
        typer.echo(f"Report: {report}", err=as_json)
    raise typer.Exit(summary["exit_status"])
