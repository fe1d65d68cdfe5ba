"""A plant that is the user's own class."""

import importlib
import importlib.util
import sys
import traceback
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import Miswired, PlantFault
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.agents.settings.schema import bad_key, suggest


class DriverHung(BaseException):
    """Raised inside a driver by the watchdog. Not an Exception, so that the driver does not swallow it."""


def source_file(spec: PythonSpec, folder: Path) -> Path | None:
    """The file that `factory` names, or None if it names an installed module."""
    source = spec.factory.rpartition(":")[0]
    return folder / source if source.endswith(".py") else None


def load_factory(spec: PythonSpec, folder: Path) -> Callable[..., Any]:
    source, _, name = spec.factory.rpartition(":")
    path = source_file(spec, folder)
    if path is not None and not path.is_file():
        raise bad_key("plant.factory", f"there is no file {path}. Paths count from the file that holds them.")
    try:
        module = importlib.import_module(source) if path is None else _import_file(path.resolve())
    except (Exception, SystemExit) as error:
        raise bad_key("plant.factory", f"importing {source} raised {_describe(error)}. Mend that.") from None
    if not callable(factory := getattr(module, name, None)):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise bad_key("plant.factory", f"{source} has no class {name!r}. {suggest(name, classes)}")
    return factory  # type: ignore[no-any-return]


class PythonPlant:
    def __init__(self, spec: PythonSpec, factory: Callable[..., Any]) -> None:
        self.call = 0  # which call into the user's code is under way, for the watchdog; 0 if none is
        self._spec, self._calls = spec, 0
        self._newest: Measurement | None = None
        self._last: float | None = None
        try:
            self._device = factory(**spec.options)
        except (Exception, SystemExit) as error:
            raise bad_key(
                "plant", f"{spec.factory} raised {_describe(error)}. Check it and `options`."
            ) from None
        for method in ("read", "write"):
            if not callable(getattr(self._device, method, None)):
                raise bad_key("plant.factory", f"{spec.factory} has no method {method}(). Add one.")

    def read(self, now: float) -> Measurement | None:
        last, self._last = self._last, now
        if last is not None and hasattr(self._device, "advance"):
            self._guarded("advance", now - last)
        if (result := self._guarded("read")) is not None:
            self._newest = Measurement(now, *self._unpack(result))
        return self._newest

    def write(self, u: list[float]) -> None:
        self._guarded("write", np.array(u))

    def close(self) -> None:
        if hasattr(self._device, "close"):
            self._guarded("close")

    def _guarded(self, method: str, *arguments: object) -> Any:
        self._calls += 1
        try:
            self.call = self._calls
            return getattr(self._device, method)(*arguments)
        except (Exception, SystemExit) as error:
            self.call = 0
            raise PlantFault(f"the driver's {method}() raised {_describe(error)}") from None
        finally:
            self.call = 0

    def _unpack(self, result: Any) -> tuple[list[float], list[float]]:
        try:
            x, y = (np.asarray(part, dtype=float).ravel().tolist() for part in result)
        except (TypeError, ValueError):
            raise Miswired("the driver's read() must return (x, y), two lists of numbers") from None
        if (len(x), len(y)) != (self._spec.states, self._spec.outputs):
            raise Miswired(
                f"the driver's read() gave {len(x)} states and {len(y)} outputs, and the plant table says "
                f"states = {self._spec.states}, outputs = {self._spec.outputs}. Make them agree"
            )
        return x, y


def _import_file(path: Path) -> Any:
    name = f"{path.stem}_{zlib.crc32(bytes(path)):08x}"  # a plant called serial.py must not shadow pyserial
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module_spec = importlib.util.spec_from_file_location(name, path)
    assert module_spec is not None and module_spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(module_spec)
    module_spec.loader.exec_module(module)
    return module


def _describe(error: BaseException) -> str:
    frames = [
        f
        for f in traceback.extract_tb(error.__traceback__)
        if f.filename != __file__ and f.filename[0] != "<"
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error)[:300]}{place}"
