from pathlib import Path
from typing import Annotated

import typer


def watch(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="The run's folder. Default: the newest under runs/."),
    ] = None,
    page: Annotated[bool, typer.Option("--page", help="Also serve a live page, on loopback.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="N", help="Serve the page on this port. Default: a free one."),
    ] = None,
) -> None:
    """Look at a running fleet, here or on other hosts. Leaving with Ctrl-C does not stop it."""
    from coopreg.console.live.watching import watch_run
    from coopreg.deploy.results.run_folder import find_run_folder

    watch_run(find_run_folder(folder), port or (0 if page else None))
