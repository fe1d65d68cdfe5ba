"""`coopreg init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Copy an example: formation, irsim, servo, heater, controller, platoon, quadrotor, fmu, ros2, "
            "modbus or hil.",
        ),
    ] = None,
) -> None:
    """Write a commented fleet.toml to start from."""
    from coopreg.console.commands.init.starting_points import copy_files, example_files, next_command

    files = (
        {"fleet.toml": Path(__file__).with_name("starter.toml")}
        if example is None
        else example_files(example)
    )
    copy_files(files, folder)
    written = ", ".join(str(folder / name) for name in files)
    print(f"Wrote {written}. Next: {next_command(example)} {shlex.quote(str(folder / 'fleet.toml'))}")
