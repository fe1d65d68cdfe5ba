"""`coopreg design`."""

from pathlib import Path
from typing import Annotated

import typer


def design(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="Logs of one plant, or a file per signal: text, xlsx, .mat, a ROS bag, a ULog or a run's NAME.log.",
        ),
    ],
    spec: Annotated[Path, typer.Option(help="The TOML file with S, F and the logs' columns.")],
    out: Annotated[
        Path | None, typer.Option(help="The gains file. By default LOG.gains.json, in the current folder.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Certified gains from a recorded log, and a page that shows the model and the loop."""
    from coopreg.console.commands.design.run import run_design

    run_design(logs, spec, out, as_json)
