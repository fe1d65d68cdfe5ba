"""A controller that is the user's own class. Its arrays become the core's lists here, and its faults a trip."""

import math
import reprlib
from typing import Protocol

import numpy as np

from coopreg.agents.core.controllers.tick import Tick
from coopreg.agents.core.joints import Controller
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.setpoint import Setpoint
from coopreg.agents.settings.options import FollowerConfig


class UsersClass(Protocol):
    """An instance of it, whose calls cannot raise or hang."""

    def call(self, method: str, tick: Tick) -> tuple[object, str | None]:
        """What the method returned, and why it failed, if it did. One that the class lacks does nothing."""

    def place(self, method: str) -> str:
        """Where the method is defined, as in " (mine.py, line 7)"."""


class UsersController(Controller):
    def __init__(self, config: FollowerConfig, own: UsersClass) -> None:
        self._own, self._inputs, self._period = own, config.inputs, config.period
        self._last = math.nan
        self._fault: str | None = None

    def reset(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> None:
        self._last = math.nan
        self._fault = self._own.call("reset", self._tick(sample, setpoint, applied))[1]

    def update(
        self, now: float, sample: Measurement, setpoint: Setpoint, applied: list[float]
    ) -> list[float]:
        if self._fault is not None:
            return applied
        result, self._fault = self._own.call("update", self._tick(sample, setpoint, applied))
        self._last = sample.time
        if self._fault is not None:
            return applied
        u = _numbers(result)
        if u is not None and len(u) == self._inputs and all(map(math.isfinite, u)):
            return u
        shown = _shown(result) if u is None or len(u) != self._inputs else reprlib.repr(u)
        count = "one finite number" if self._inputs == 1 else f"{self._inputs} finite numbers, one per input"
        self._fault = (
            f"the controller's update(){self._own.place('update')} returned {shown}. It must return {count}"
        )
        return applied

    def review(self, applied: list[float]) -> str | None:
        return self._fault

    def _tick(self, sample: Measurement, setpoint: Setpoint, applied: list[float]) -> Tick:
        dt = self._period if math.isnan(self._last) else sample.time - self._last
        x, y, eta = np.array(sample.x), np.array(sample.y), np.array(setpoint.eta)
        return Tick(setpoint.t, dt, x, y, eta, np.array(applied), np.array(setpoint.motion()))


def _numbers(result: object) -> list[float] | None:
    """The entries of a real number, list, row or column. None for anything else."""
    try:
        array = np.asarray(result)
    except Exception:  # the object's own __array__ may raise anything
        return None
    if array.dtype.kind not in "biuf" or array.size != max(array.shape, default=1):
        return None
    numbers: list[float] = array.astype(float).ravel().tolist()
    return numbers


def _shown(result: object) -> str:
    if isinstance(result, np.ndarray):
        return f"an array of shape {result.shape} and type {result.dtype}"
    plain = result is None or isinstance(result, (list, tuple, str, float, int))
    return reprlib.repr(result) if plain else f"a {type(result).__name__}"
