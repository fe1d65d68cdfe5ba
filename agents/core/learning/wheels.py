"""Tells from the experiment that a plant is a wheeled robot, for which no linear design will ever be found."""

from collections import deque

import numpy as np

from coopreg.design.arrays import Array

_WINDOW = 0.08  # seconds over which the inputs and the outputs are averaged
_EVERY, _KEPT = 25, 150  # windows between two looks, and in one
_LAGS = (0.0, 0.1, 0.2, 0.4)  # seconds by which the drive may be late
_TURN_GAINS = np.outer([-1, 1], np.geomspace(0.5, 2, 12)).ravel()  # rad/s for a second input of 1
_EXPLAINED = 0.85  # the share of the motion's power that wheels must explain
_BETTER = 3.0  # the factor by which they must leave less of it than a linear plant does

ADVICE = (
    'Add vehicle = { kind = "differential" }, or { kind = "ackermann", wheelbase = ... } for a car, '
    "with the outputs (x, y, heading) and a reference for x and y."
)


class WheelsDetector:
    """For a plant with two inputs, whose first two outputs may be x and y."""

    def __init__(self) -> None:
        self._rows: deque[list[float]] = deque(maxlen=_KEPT)
        self._window: list[list[float]] = []
        self._windows = 0

    def add(self, time: float, y: list[float], u: list[float]) -> str | None:
        """Take a sample and its input. Returns what to tell the user, once it is clear."""
        self._window.append([time, *u, *y[:2]])
        if time - self._window[0][0] < _WINDOW:
            return None
        self._rows.append(np.mean(self._window, axis=0).tolist())
        self._window, self._windows = [], self._windows + 1
        return None if self._windows % _EVERY else self.verdict()

    def verdict(self) -> str | None:
        if len(self._rows) < _EVERY or not _has_wheels(np.array(self._rows)):
            return None
        return f"it moves like a wheeled robot, which cannot go sideways, so no linear controller will do. {ADVICE}"


def _has_wheels(rows: Array) -> bool:
    """Whether a unicycle explains the path, and far better than two integrators with lags do."""
    t, place = rows[:, 0], rows[:, 3] + 1j * rows[:, 4]
    place -= place.mean()
    dt, power = np.gradient(t), float(np.vdot(place, place).real)
    speed, turn = rows[:, 1] * dt, rows[:, 2] * dt
    sums = [np.interp(t - lag, t, np.cumsum(u) - u / 2) for u in (speed, turn) for lag in _LAGS]
    columns = np.column_stack([np.ones(len(t)), *sums])
    linear = float(np.linalg.norm(place - columns @ np.linalg.lstsq(columns, place, rcond=1e-9)[0])) ** 2
    if linear <= (1 - _EXPLAINED) * power / _BETTER:
        return False
    steps = speed * np.exp(1j * np.outer(_TURN_GAINS, sums[len(_LAGS)]))
    paths, explained = np.cumsum(steps, axis=1) - steps / 2, 0.0
    for lag in _LAGS:
        late = paths[:, np.rint(np.interp(t - lag, t, np.arange(len(t)))).astype(int)]
        late -= late.mean(axis=1, keepdims=True)
        fits = np.abs(late.conj() @ place) ** 2 / (np.sum(np.abs(late) ** 2, axis=1) + 1e-300)
        explained = max(explained, float(fits.max()))
    return power - explained < min((1 - _EXPLAINED) * power, linear / _BETTER)
