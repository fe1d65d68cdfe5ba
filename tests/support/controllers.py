"""Controllers as a user writes them. Each scripted fault strikes once, at `at` seconds."""

import contextlib
import sys
import time

import numpy as np


class Proportional:
    """For x' = -x + u, whose inverse gives the feedforward."""

    def __init__(self, gain=4.0, fault=None, at=1.0):
        self.gain, self.fault, self.at = gain, fault, at

    def update(self, tick):
        if self.fault is not None and tick.t >= self.at:
            fault, self.fault = self.fault, None
            return getattr(self, fault)()
        return tick.target[0] + tick.target[1] + self.gain * (tick.target[0] - tick.y)

    def raises(self):
        return np.linalg.inv(np.zeros((1, 1)))  # raises here

    def exits(self):
        sys.exit(0)  # exits here

    def sleeps(self):
        time.sleep(600)  # sleeps here

    def spins(self):
        while True: pass  # spins here  # noqa: E701  # fmt: skip

    def resists(self):
        while True:
            with contextlib.suppress(BaseException):
                time.sleep(600)  # resists here

    def nan(self):
        return [np.nan]

    def two(self):
        return np.zeros(2)

    def nothing(self):
        return None

    def text(self):
        return "1.0"

    def complex(self):
        return np.array([1j])


class Recorder(Proportional):
    """Writes what it is given to a file, a line a call."""

    def __init__(self, path):
        super().__init__()
        self.path = path

    def reset(self, tick):
        self._note("reset", tick)

    def update(self, tick):
        self._note("update", tick)
        u = super().update(tick)
        for array in (tick.y, tick.eta, tick.applied, tick.target):
            array[:] = np.nan
        return u

    def _note(self, method, tick):
        values = [tick.t, tick.dt, *tick.x, *tick.y, *tick.applied, *tick.target.ravel(), *tick.eta[:2]]
        with open(self.path, "a") as file:
            print(method, *values, file=file)


class Solitary(Proportional):
    """Fails if its process has loaded the solver."""

    def update(self, tick):
        assert "cvxpy" not in sys.modules
        return super().update(tick)


class Exact:
    """For y' = u. With `keeps`, it notes each tick's time and target in a list of that module."""

    def __init__(self, keeps=None, key=None):
        self.kept = None if keeps is None else sys.modules[keeps].KEPT.setdefault(key, [])

    def update(self, tick):
        if self.kept is not None:
            self.kept.append((tick.t, tick.target))
        value, rate, acceleration = tick.target
        return rate + acceleration * tick.dt / 2 + 8 * (value - tick.y)


class NoUpdate:
    pass


class Asynchronous:
    async def update(self, tick):
        return 0.0
