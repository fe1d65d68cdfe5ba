from pathlib import Path
from typing import Annotated

import typer

from coopreg.runtime.errors import RunFailed


def stop(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="The run's folder. Default: the newest under runs/."),
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Do not stop: release tripped followers.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Just this agent. Repeatable.")
    ] = None,
) -> None:
    """Halt a running fleet at its safe inputs, or clear a trip."""
    from coopreg.agents.process.requests import Clear, Status, Stop
    from coopreg.deploy.results.run_folder import find_run_folder
    from coopreg.deploy.supervision.control import Control

    folder = find_run_folder(folder)
    with Control(folder) as control:
        manifest = control.manifest
        if manifest.end is not None and not control.ask(manifest.peers, Status(), timeout=0.5):
            print(f"The run in {folder} has already ended.")
            return
        names = only or list(manifest.followers if clear else manifest.peers)
        answers = control.ask(names, Clear() if clear else Stop("stopped by the operator"))
    if confirmed := [name for name in names if name in answers]:
        print(f"{'Cleared' if clear else 'Stopped'}: {', '.join(confirmed)} ({folder})")
    t = max((status["t"] or 0.0 for status in answers.values()), default=float("inf"))
    if silent := [name for name in names if name not in answers and manifest.joins.get(name, 0.0) <= t]:
        raise RunFailed(
            f"no answer from {', '.join(silent)}. They are not running, or cannot be reached: check their plants."
        )
