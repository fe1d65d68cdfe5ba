"""An instance of the class that `controller.factory` names."""

import copy
import importlib.util
import inspect
import traceback
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from coopreg.agents.core.controllers.tick import Tick
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.user_code.calls import (
    Hung,
    Raised,
    UserObject,
    place_in,
    require_methods,
    require_plain_methods,
)
from coopreg.agents.user_code.loading import load_class, source_file

_KEY = "controller.factory"


class ControllerClass:
    """Imports it. Raises BadInput."""

    def __init__(self, spec: ClassSpec, folder: Path) -> None:
        self.spec = spec
        self.factory: Callable[..., Any] = load_class(spec.factory, folder, _KEY)
        path = defining_file(spec.factory, folder)
        # For the log, so that a replay runs the same code or none.
        self.source = {"file": str(path and path.resolve()), "digest": path and file_digest(path)}


class ControllerInstance:
    """The core's `UsersClass`. Raises BadInput if the class cannot be made, or has no `update`."""

    def __init__(self, kind: ControllerClass) -> None:
        text, self.source = kind.spec.factory, kind.source
        self.code = UserObject(kind.factory, copy.deepcopy(kind.spec.options), text, "controller")
        self.hung: tuple[str, str] | None = None  # the method and the reason, for the log to take
        self.will_hang: tuple[str, str] | None = None  # the same, from a log that is replayed
        require_methods(self.code.instance, ["update"], text, _KEY)
        require_plain_methods(self.code.instance, ["reset", "update"], text, _KEY)

    def call(self, method: str, tick: Tick) -> tuple[object, str | None]:
        """What the method returned, and why it failed, if it did."""
        if self.will_hang is not None and self.will_hang[0] == method:
            reason, self.will_hang = self.will_hang[1], None
            return None, reason
        if method == "reset" and not hasattr(self.code.instance, method):
            return None, None
        try:
            return self.code.call(method, tick), None
        except Raised as error:
            return None, f"the controller's {method}() raised {error}"
        except Hung as error:
            self.hung = method, self.hang_reason(traceback.extract_tb(error.__traceback__))
            return None, self.hung[1]

    def hang_reason(self, stack: traceback.StackSummary) -> str:
        """For a call that is stuck at this stack."""
        method = self.code.method
        where = place_in(stack) or self.place(method)
        return f"the controller hung in {method}(){where}. If it only needs longer, raise limits.hang"

    def place(self, method: str) -> str:
        """Where the method is defined."""
        code = getattr(inspect.unwrap(getattr(self.code.instance, method)), "__code__", None)
        if code is None:
            return f" ({Path(self.source['file'] or '').name})"
        return f" ({Path(code.co_filename).name}, line {code.co_firstlineno})"


def defining_file(factory: str, folder: Path) -> Path | None:
    """The file that `factory` names, or that of its installed module. None if there is no such module."""
    if (path := source_file(factory, folder)) is not None:
        return path
    with suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(factory.rpartition(":")[0])
        return Path(spec.origin) if spec is not None and spec.origin else None
    return None


def file_digest(path: Path) -> str | None:
    """None if it cannot be read."""
    try:
        return f"{zlib.crc32(path.read_bytes()):08x}"
    except OSError:
        return None
