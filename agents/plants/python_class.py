"""A plant that is the user's own class."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import Miswired, PlantFault
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.agents.user_code.calls import (
    NOT_PLAIN,
    Raised,
    UserObject,
    require_methods,
    require_plain_methods,
)
from coopreg.agents.user_code.loading import load_class

_KEY = "plant.factory"


def load_factory(spec: PythonSpec, folder: Path) -> Callable[..., Any]:
    """Import the class that `factory` names. Raises BadInput."""
    return load_class(spec.factory, folder, _KEY)


def is_simulation(driver: object) -> bool:
    """Whether this class, or instance, is a model that `advance(dt)` steps. `simulated = False` denies it."""
    return hasattr(driver, "advance") and getattr(driver, "simulated", True) is not False


class PythonPlant:
    """The `Plant` around an instance of `factory`. Raises BadInput if there can be none."""

    def __init__(self, spec: PythonSpec, factory: Callable[..., Any]) -> None:
        self._spec = spec
        self._newest: Measurement | None = None
        self._last: float | None = None
        _require_plain_methods(factory, spec)  # first the class, so that no device is opened in vain
        self.code = UserObject(factory, spec.options, spec.factory, "plant")
        require_methods(self.code.instance, ["read", "write"], spec.factory, _KEY)
        _require_plain_methods(self.code.instance, spec)
        self._simulated = is_simulation(self.code.instance)

    def read(self, now: float) -> Measurement | None:
        last, self._last = self._last, now
        if last is not None and self._simulated:
            self._call("advance", now - last)
        if (result := self._call("read")) is not None:
            self._newest = Measurement(now, *self._unpack(result))
        return self._newest

    def write(self, u: list[float]) -> None:
        self._call("write", np.array(u))

    def close(self) -> None:
        try:
            if hasattr(self.code.instance, "close"):
                self._call("close")
        finally:
            self.code.instance = None  # so that files which it left open are flushed

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            result = self.code.call(method, *arguments)
        except Raised as error:
            raise PlantFault(f"the driver's {method}() raised {error}") from None
        if result is not None and inspect.iscoroutine(result):
            result.close()
            raise Miswired("the driver's " + NOT_PLAIN.format(method))
        return result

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


def _require_plain_methods(driver: object, spec: PythonSpec) -> None:
    names = ["read", "write", *["advance"] * is_simulation(driver), "close"]
    require_plain_methods(driver, names, spec.factory, _KEY)
