"""Carries out `sweep`: the progress bar, then the table and the files."""

import csv
import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from coopreg.agents.core.observer import growth_of
from coopreg.agents.settings.schema import bad_key
from coopreg.console.commands.sweep.axes import Axes, default_axes
from coopreg.console.commands.sweep.heat_maps import sweep_page
from coopreg.console.commands.sweep.results import FIGURES, Results, mark_of, rows_of
from coopreg.deploy.fleet.file import load_fleet
from coopreg.deploy.results.run_folder import MANIFEST, create_run_folder
from coopreg.deploy.simulation.sweep import Cell, plan_sweep, run_sweep
from coopreg.runtime.errors import RunFailed, printable

_COLOURS = {"holds": "green", "breaks": "red"}
_LEGEND = (
    "Figures are the worst follower's. `observer` is the rate at which its estimate recovers from a wrong "
    "start; below zero, the error grows."
)


def sweep_and_report(
    path: Path,
    overrides: dict[str, Any],
    axes: Axes,
    tolerance: float,
    out: Path | None,
    gains: Path | None,
    jobs: int | None,
    as_json: bool,
) -> None:
    """Raises BadInput before anything is run, and RunFailed if it was interrupted."""
    if not 0 < tolerance < 1:
        raise bad_key("--tolerance", f"is {tolerance:g}. Give a share between 0 and 1, such as 0.05.")
    fleet = load_fleet(path, overrides)
    if math.isinf(fleet.duration):
        raise bad_key(f"{path}: duration", 'a sweep cannot last "forever". Give a --duration.')
    growth = growth_of(np.array(fleet.settings.leader.S))
    axes = axes or default_axes(growth)
    cells = plan_sweep(path, overrides, axes)
    folder = create_run_folder(out, f"{path.stem}-sweep")
    try:
        rows = rows_of(_run_with_progress(cells, tolerance, gains, jobs))
    finally:
        (folder / MANIFEST).unlink(missing_ok=True)  # it claimed the folder; a sweep leaves no run in it
        if out is None:
            folder.rmdir()  # until there is something to put in it
    if rows:
        results = Results(path.stem, axes, tolerance, fleet.duration, growth > 0, rows)
        document = _save(results, folder)
        with suppress(OSError):
            _print_table(results, folder, to_stderr=as_json)
        if as_json:
            print(document)
    if len(rows) < len(cells):
        raise RunFailed(f"the sweep was interrupted after {len(rows)} of {len(cells)} points.")


def _run_with_progress(
    cells: list[Cell], tolerance: float, gains: Path | None, jobs: int | None
) -> list[Cell]:
    console = Console(stderr=True)
    columns = (
        "simulating",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=len(cells))

        def advance() -> None:
            bar.advance(task)
            if bar.disable:
                console.print(f"simulated {bar.tasks[0].completed:.0f} of {len(cells)}")

        return run_sweep(cells, tolerance, gains, jobs, advance)


def _save(results: Results, folder: Path) -> str:
    facts = {"format": 1, "out": str(folder), "duration": results.duration, "tolerance": results.tolerance}
    document = json.dumps(facts | {"axes": results.axes, "points": results.rows}, indent=2, allow_nan=False)
    folder.mkdir(exist_ok=True)
    (folder / "sweep.json").write_text(document + "\n")
    with (folder / "sweep.csv").open("w", encoding="utf-8", newline="") as file:
        columns = [*results.axes, "holds", *FIGURES, "certified_delay", "problem"]
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(row | {"holds": int(row["holds"])} for row in results.rows)
    (folder / "sweep.html").write_bytes(sweep_page(results))
    return document


def _print_table(results: Results, folder: Path, to_stderr: bool) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in results.headers[:-1]:
        table.add_column(header, justify="right", no_wrap=True)
    table.add_column(results.headers[-1])
    for row in results.rows:
        *figures, verdict = results.cells(row)
        table.add_row(*figures, Text(verdict, _COLOURS.get(mark_of(row), "yellow")))
    console = Console(stderr=to_stderr, markup=False, emoji=False, highlight=False)
    console.print(table)
    for line in (_LEGEND, *results.findings(), f"Heat maps: {folder / 'sweep.html'}"):
        console.print(printable(line), soft_wrap=True)
