"""The command line: each module of `commands` gives the command of its own name."""

import importlib
import pkgutil
from typing import Annotated

import typer

from coopreg.console import commands
from coopreg.runtime.release import VERSION

app = typer.Typer(
    help="Data-driven cooperative output regulation, in real time. Start with `coopreg demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)


def _print_version(asked: bool) -> None:
    if asked:
        from coopreg.agents.core.linear_map import COMPILED

        print(f"coopreg {VERSION}{' (compiled)' * COMPILED}")
        raise typer.Exit


@app.callback()
def _group(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


for _module in pkgutil.iter_modules(commands.__path__):
    app.command(_module.name)(
        getattr(importlib.import_module(f"{commands.__name__}.{_module.name}"), _module.name)
    )
