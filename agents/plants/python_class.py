"""A plant that is the user's own class."""

import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import Miswired, PlantFault
from coopreg.agents.settings.plant_specs import PythonSource, PythonSpec
from coopreg.agents.user_code.calls import (
    NOT_PLAIN,
    Raised,
    UserObject,
    require_methods,
    require_plain_methods,
)
from coopreg.agents.user_code.loading import load_class

_KEY = "plant.factory"
_CLOCK_ERROR = 0.1  # seconds by which an age may be negative, since a driver may take it from two clocks


def load_factory(spec: PythonSpec, folder: Path) -> Callable[..., Any]:
    """Import the class that `factory` names. Raises BadInput."""
    return load_class(spec.factory, folder, _KEY)


def is_simulation(driver: object) -> bool:
    """Whether this class, or instance, is a model that `advance(dt)` steps. `simulated = False` denies it."""
    return hasattr(driver, "advance") and getattr(driver, "simulated", True) is not False


class PythonPlant:
    """The `Plant` around an instance of `factory`. Raises BadInput if there can be none.

    Give `clock`, the one that `now` is from, where a call takes a time that counts.
    """

    def __init__(
        self, spec: PythonSpec, factory: Callable[..., Any], clock: Callable[[], float] | None = None
    ) -> None:
        self._spec, self._clock = spec, clock
        self._seen = -math.inf  # when the class last gave the newest sample
        self._newest: Measurement | None = None
        self._last: float | None = None
        _require_plain_methods(factory, spec)  # first the class, so that no device is opened in vain
        self.code = UserObject(factory, spec.options, spec.factory, "plant")
        require_methods(self.code.instance, _needed(spec), spec.factory, _KEY)
        _require_plain_methods(self.code.instance, spec)
        self._simulated = is_simulation(self.code.instance)

    def read(self, now: float) -> Measurement | None:
        last, self._last = self._last, now
        if last is not None and self._simulated:
            self._call("advance", now - last)
        if (result := self._call("read")) is not None:
            self._take(now, now if self._clock is None else self._clock(), *self._unpack(result))
        return self._newest

    def write(self, u: list[float]) -> None:
        self._call("write", np.array(u))

    def close(self) -> None:
        try:
            if hasattr(self.code.instance, "close"):
                self._call("close")
        finally:
            self.code.instance = None  # so that files which it left open are flushed

    def _take(self, asked: float, given: float, x: list[float], y: list[float], age: float | None) -> None:
        newest, seen, self._seen = self._newest, self._seen, given
        if age is None:
            self._newest = Measurement((asked + given) / 2, x, y)
            return
        if not -_CLOCK_ERROR <= age < math.inf:
            raise PlantFault(
                f"the driver's read() gave an age of {age:.3g}. Give the seconds since the sample"
            )
        time = given - max(age, 0.0)
        if newest is not None:
            # A sample that is given again has aged by about the time that has passed, though never exactly.
            repeated = (x, y) == (newest.x, newest.y) and time - newest.time < (given - seen) / 2
            if repeated or time <= newest.time:
                return
        self._newest = Measurement(time, x, y)

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            result = self.code.call(method, *arguments)
        except Raised as error:
            raise PlantFault(f"the driver's {method}() raised {error}") from None
        if result is not None and inspect.iscoroutine(result):
            result.close()
            raise Miswired("the driver's " + NOT_PLAIN.format(method))
        return result

    def _unpack(self, result: Any) -> tuple[list[float], list[float], float | None]:
        try:
            x, y, *rest = result
            x, y = (np.asarray(part, dtype=float).ravel().tolist() for part in (x, y))
            (age,) = rest or [None]
            age = None if age is None else float(age)
        except (TypeError, ValueError):
            raise Miswired(
                "the driver's read() must return (x, y), two lists of numbers, or (x, y, age)"
            ) from None
        if (len(x), len(y)) != (self._spec.states, self._spec.outputs):
            raise Miswired(
                f"the driver's read() gave {len(x)} states and {len(y)} outputs, and the plant table says "
                f"states = {self._spec.states}, outputs = {self._spec.outputs}. Make them agree"
            )
        return x, y, age


def _needed(spec: PythonSpec) -> list[str]:
    return ["read"] if isinstance(spec, PythonSource) else ["read", "write"]


def _require_plain_methods(driver: object, spec: PythonSpec) -> None:
    names = [*_needed(spec), *["advance"] * is_simulation(driver), "close"]
    require_plain_methods(driver, names, spec.factory, _KEY)
