from contextlib import ExitStack
from typing import Annotated

import typer

from coopreg.console import run_options as options


def join(
    folder: options.RunFolder,
    fleet: options.FleetFile,
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="The follower that was added to the fleet file.")
    ],
) -> None:
    """Run one more follower, here, in a fleet that is already running."""
    from coopreg.agents.process.agent_process import run_agent
    from coopreg.deploy.fleet.file import read_fleet
    from coopreg.deploy.launch.joining import admit_follower

    with ExitStack() as held:
        raise typer.Exit(run_agent(admit_follower(folder, read_fleet(fleet), name, held)))
