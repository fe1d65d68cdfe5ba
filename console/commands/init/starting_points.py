"""The examples that `coopreg init` can copy."""

import importlib.util
import os
from collections.abc import Mapping
from pathlib import Path

from coopreg.agents.settings.schema import bad_key, suggest
from coopreg.runtime.errors import BadInput

EXAMPLES = (
    "formation",
    "irsim",
    "servo",
    "heater",
    "controller",
    "platoon",
    "quadrotor",
    "fmu",
    "ros2",
    "modbus",
    "hil",
)
_NEED_A_STAND_IN = ("ros2", "modbus")  # which keeps real time


def example_files(name: str) -> dict[str, Path]:
    if name not in EXAMPLES:
        raise bad_key("--example", f"there is no example {name!r}. {suggest(name, EXAMPLES)}")
    package = importlib.util.find_spec("coopreg.examples")
    if package is None or package.origin is None:
        raise BadInput("this copy of coopreg was installed without its examples. Install it with pip.")
    paths = sorted(Path(package.origin).with_name(name).iterdir())
    return {path.name: path for path in paths if path.is_file()}


def next_command(example: str | None) -> str:
    return "python stand_in.py & coopreg run" if example in _NEED_A_STAND_IN else "coopreg simulate"


def copy_files(files: Mapping[str, Path], folder: Path) -> None:
    """Nothing is written if one of them is there already."""
    for name in files:
        if os.path.lexists(folder / name):
            raise BadInput(f"{folder / name} already exists, and is left as it is. Give another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, source in files.items():
            with (folder / name).open("xb") as file:
                file.write(source.read_bytes())
    except OSError as error:
        raise BadInput(f"cannot write {error.filename}: {error.strerror}. Give another folder.") from None
