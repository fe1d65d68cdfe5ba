"""From "file.py:Name" or "module:Name" to the class."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from coopreg.agents.settings.schema import bad_key, suggest
from coopreg.agents.user_code import siblings
from coopreg.agents.user_code.calls import Hung, describe


def source_file(factory: str, folder: Path) -> Path | None:
    """The file that `factory` names, or None if it names an installed module."""
    source = factory.rpartition(":")[0]
    return folder / source if source.endswith(".py") else None


def with_source(factory: str, source: object) -> str:
    """The same class, in that file."""
    return f"{source}:{factory.rpartition(':')[2]}"


def load_class(text: str, folder: Path, key: str) -> Callable[..., Any]:
    """Import it. Raises BadInput, which blames `key`."""
    source, _, name = text.rpartition(":")
    path = source_file(text, folder)
    if path is not None and not path.is_file():
        raise bad_key(key, f"there is no file {path}. Paths count from the file that holds them.")
    try:
        module = importlib.import_module(source) if path is None else siblings.import_file(path.resolve())
    except (KeyboardInterrupt, Hung):
        raise
    except BaseException as error:
        mend = "Mend that."
        if isinstance(error, ModuleNotFoundError):
            mend = f"Install it for {sys.executable}, or check its name."
        raise bad_key(key, f"importing {source} raised {describe(error)}. {mend}") from None
    if not callable(factory := getattr(module, name, None)):
        classes = [title for title, value in vars(module).items() if isinstance(value, type)]
        raise bad_key(key, f"{source} has no class {name!r}. {suggest(name, classes)}")
    return factory  # type: ignore[no-any-return]
