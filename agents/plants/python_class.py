"""A plant that is the user's own class."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants import siblings
from coopreg.agents.plants.base import Miswired, PlantFault
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.agents.settings.schema import bad_key, suggest

_METHODS = ("read", "write", "advance", "close")
_NOT_PLAIN = (
    "{}() is `async def` or a generator, so calling it does nothing. Make it a plain method, which may call "
    "asyncio.run_coroutine_threadsafe(...).result() on a loop in a thread of its own"
)


class DriverHung(BaseException):
    """Raised inside a driver by the watchdog. Not an Exception, so that the driver does not swallow it."""


def source_file(spec: PythonSpec, folder: Path) -> Path | None:
    """The file that `factory` names, or None if it names an installed module."""
    return _file_of(spec.factory, folder)


def load_factory(spec: PythonSpec, folder: Path) -> Callable[..., Any]:
    """Import the class that `factory` names. Raises BadInput."""
    return load_class(spec.factory, folder, "plant.factory")


def load_class(text: str, folder: Path, key: str) -> Callable[..., Any]:
    """Import "file.py:Name" or "module:Name". Raises BadInput, which blames `key`."""
    source, _, name = text.rpartition(":")
    path = _file_of(text, folder)
    if path is not None and not path.is_file():
        raise bad_key(key, f"there is no file {path}. Paths count from the file that holds them.")
    try:
        module = importlib.import_module(source) if path is None else siblings.import_file(path.resolve())
    except (KeyboardInterrupt, DriverHung):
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


def is_simulation(driver: object) -> bool:
    """Whether this class, or instance, is a model that `advance(dt)` steps. `simulated = False` denies it."""
    return hasattr(driver, "advance") and getattr(driver, "simulated", True) is not False


class PythonPlant:
    """The `Plant` around an instance of `factory`. Raises BadInput if there can be none."""

    def __init__(self, spec: PythonSpec, factory: Callable[..., Any]) -> None:
        self.call = 0  # which call into the user's code is under way, for the watchdog; 0 if none is
        self.method = ""  # of the latest call
        self._spec, self._calls, self._pid = spec, 0, os.getpid()
        self._newest: Measurement | None = None
        self._last: float | None = None
        _require_plain_methods(factory, spec)  # first the class, so that no device is opened in vain
        try:
            self._device = factory(**spec.options)
        except (KeyboardInterrupt, DriverHung):
            raise
        except BaseException as error:
            self._end_if_forked(error)
            raise bad_key(
                "plant", f"{spec.factory} raised {describe(error)}. Check it and `options`."
            ) from None
        self._end_if_forked(None)
        for method in ("read", "write"):
            if not callable(getattr(self._device, method, None)):
                raise bad_key("plant.factory", f"{spec.factory} has no method {method}(). Add one.")
        _require_plain_methods(self._device, spec)
        self._simulated = is_simulation(self._device)

    def read(self, now: float) -> Measurement | None:
        last, self._last = self._last, now
        if last is not None and self._simulated:
            self._guarded("advance", now - last)
        if (result := self._guarded("read")) is not None:
            self._newest = Measurement(now, *self._unpack(result))
        return self._newest

    def write(self, u: list[float]) -> None:
        self._guarded("write", np.array(u))

    def close(self) -> None:
        try:
            if hasattr(self._device, "close"):
                self._guarded("close")
        finally:
            self._device = None  # so that files which it left open are flushed

    def _guarded(self, method: str, *arguments: object) -> Any:
        self._calls += 1
        self.method = method
        try:
            self.call = self._calls
            result = getattr(self._device, method)(*arguments)
        except DriverHung:
            raise
        except BaseException as error:  # SystemExit and CancelledError too
            self.call = 0
            self._end_if_forked(error)
            raise PlantFault(f"the driver's {method}() raised {describe(error)}") from None
        finally:
            self.call = 0
        self._end_if_forked(None)
        if result is not None and inspect.iscoroutine(result):
            result.close()
            raise Miswired("the driver's " + _NOT_PLAIN.format(method))
        return result

    def _end_if_forked(self, error: BaseException | None) -> None:
        """A child of the driver's `os.fork` that unwinds to here must not go on as a second follower."""
        if os.getpid() != self._pid:
            code = error.code if isinstance(error, SystemExit) else error
            os._exit(code if isinstance(code, int) else int(code is not None))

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


def describe(error: BaseException) -> str:
    """The exception in a line, with the place in the user's code."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename not in (__file__, siblings.__file__) and frame.filename[0] != "<"
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error)[:300]}{place}"


def _file_of(text: str, folder: Path) -> Path | None:
    source = text.rpartition(":")[0]
    return folder / source if source.endswith(".py") else None


def _require_plain_methods(driver: object, spec: PythonSpec) -> None:
    for name in _METHODS:
        method = getattr(driver, name, None)
        idle = inspect.iscoroutinefunction(method) or inspect.isasyncgenfunction(method)
        if (idle or inspect.isgeneratorfunction(method)) and (name != "advance" or is_simulation(driver)):
            raise bad_key("plant.factory", f"in {spec.factory}, {_NOT_PLAIN.format(name)}.")
