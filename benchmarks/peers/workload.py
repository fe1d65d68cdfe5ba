"""The work that every peer of coopreg does in a tick: observer, control law and plant, on graph G1."""

import os
import sys
import time
from array import array

import numpy as np

GRAPH = {"leader": [], "f1": ["leader"], "f2": ["f1", "f4"], "f3": ["f2", "f4"], "f4": ["f1", "f2"]}


class Workload:
    """Started as `SCRIPT NAME RATE FOLDER`. Its first tick writes FOLDER/NAME.pid.

    Once FOLDER/end exists, it saves its rows and exits.
    """

    def __init__(self) -> None:
        self.name, self.period, self._folder = sys.argv[1], 1 / float(sys.argv[2]), sys.argv[3]
        self.hears = GRAPH[self.name]
        self.newest: dict[str, tuple[float, ...]] = {}
        self.deadline = time.monotonic() + self.period
        self._eta, self._x, self._last = np.array([0.5, 0.5]), np.ones(2), time.monotonic()
        self._rows, self._look_at = array("d"), 0.0
        self._K1, self._K2 = np.array([-6.0, -5.0]), np.array([5.0, 4.0])
        self._A, self._B = np.array([[1, self.period], [0, 1]]), np.array([self.period**2 / 2, self.period])

    def mark(self) -> float:
        """Note the tick's lateness against the first deadline that was due, as coopreg's log does."""
        now = time.monotonic()
        late = now - self.deadline
        self.deadline += (max(late, 0) // self.period + 1) * self.period
        ages = [now - message[0] for message in self.newest.values()]
        self._rows.extend((now, late, sum(ages) / len(ages) if ages else np.nan))
        if now >= self._look_at:
            if not self._look_at:
                with open(os.path.join(self._folder, f"{self.name}.pid"), "w") as file:
                    file.write(str(os.getpid()))
            self._look_at = now + 0.5
            self._end_if_told()
        return now

    def _end_if_told(self) -> None:
        """By a file and a hard exit, which work alike under every executor and event loop."""
        if os.path.exists(os.path.join(self._folder, "end")):
            with open(os.path.join(self._folder, f"{self.name}.rows"), "wb") as file:
                self._rows.tofile(file)
            os._exit(0)

    def tick(self) -> list[float]:
        now = self.mark()
        elapsed, self._last = now - self._last, now
        self._eta = _rotation(elapsed) @ self._eta
        if self.newest:
            heard = sum(_rotation(now - stamp) @ eta for stamp, *eta in self.newest.values()) / len(
                self.newest
            )
            share = 1 - np.exp(-15 * 2 * len(self.newest) * elapsed)
            self._eta = (1 - share) * self._eta + share * heard
            self._x = self._A @ self._x + self._B * (self._K1 @ self._x + self._K2 @ self._eta)
        return [now, *self._eta.tolist()]


def _rotation(angle: float) -> np.ndarray:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])
