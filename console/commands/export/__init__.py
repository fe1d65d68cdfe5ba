"""`coopreg export`."""

from pathlib import Path
from typing import Annotated

import typer

from coopreg.console import run_options as options


def export(
    folder: options.RunFolder,
    form: Annotated[str, typer.Option("--format", metavar="csv|mat|mcap", help="The kind of file.")] = "csv",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR2", help="The folder to write to. Default: DIR/export.")
    ] = None,
) -> None:
    """Write a run's signals as CSV, as .mat for MATLAB, or as MCAP for Foxglove and PlotJuggler."""
    from coopreg.console.commands.export.writers import export_run
    from coopreg.deploy.results.recording import open_recording

    for path in export_run(open_recording(folder), form.lower(), out or folder / "export"):
        print(path)
