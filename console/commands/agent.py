from pathlib import Path
from typing import Annotated

import typer


def agent(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The agent's own file, NAME.toml.")],
    supervised: Annotated[bool, typer.Option("--supervised", help="Stop when standard input ends.")] = False,
    hold: Annotated[
        bool, typer.Option("--hold", help="Leave the plant closed until the launcher says.")
    ] = False,
) -> None:
    """Run one agent from its own file. This is what `run` and systemd start."""
    from coopreg.agents.process.agent_process import run_agent

    raise typer.Exit(run_agent(file, supervised=supervised, hold=hold))
