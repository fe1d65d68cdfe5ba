"""The optional packages behind some formats."""

import importlib
from typing import Any

from coopreg.design.errors import BadData


def import_for(what: str, module: str, extra: str) -> Any:
    """The module, or BadData that says `what` the file is and which extra reads it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise BadData(
            f"{what}, which needs the package {module.partition('.')[0]!r}. "
            f'Save it as CSV, or in the coopreg folder run: pip install ".[{extra}]"'
        ) from None
