"""`coopreg init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from coopreg.runtime.errors import BadInput


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
) -> None:
    """Write a commented fleet.toml to start from."""
    path = folder / "fleet.toml"
    if path.exists():
        raise BadInput(f"{path} already exists, and is left as it is. Give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(Path(__file__).with_name("starter.toml").read_bytes())
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}. Give another folder.") from None
    print(f"Wrote {path}. Next: coopreg simulate {shlex.quote(str(path))}")
