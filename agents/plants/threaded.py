"""A user's class whose calls may block, behind a thread of its own."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import AsynchronousPlant, PlantFault
from coopreg.agents.plants.python_class import PythonPlant
from coopreg.agents.settings.plant_specs import PythonSource, PythonSpec

# Seconds after which a read() no longer keeps an input waiting. It is longer than a network's usual pause,
# since a second thread is then let into a class that may not expect one.
_STUCK = 2.0
_LAST_CALLS = 0.35  # seconds beyond a flush's patience. After 0.5, the watchdog gives the process up.


class ThreadedPlant(AsynchronousPlant):
    """The thread makes the instance. Once a tick it writes the newest input and reads; nothing queues.

    Raises BadInput if there can be no instance.
    """

    def __init__(self, spec: PythonSpec, factory: Callable[..., Any], hang: float | None = None) -> None:
        self._only_read, self._stuck = isinstance(spec, PythonSource), hang or _STUCK
        self._changed = threading.Condition()  # guards all that follows, and is never held during a call
        self._asked = False
        self._closing = self._released = False  # nothing more is read; the instance is to be closed
        self._wanted: list[float] | None = None
        self._unsent = False  # `_wanted` has not been tried since it was given
        self._reading_since = math.inf
        self._overtaken = False  # a write has run beside the read that is under way
        self._taken: Measurement | None = None  # on the monotonic clock, until the tick collects it
        self._faults: dict[str, PlantFault] = {}  # of each method's latest call
        self._writing = threading.Lock()  # keeps inputs in their order
        self._newest: Measurement | None = None
        self._close_by: float | None = None
        opened: Future[PythonPlant] = Future()
        self._thread = threading.Thread(
            target=self._run, args=(spec, factory, opened), name="driver", daemon=True
        )
        self._thread.start()
        self._plant = opened.result()

    def read(self, now: float) -> Measurement | None:
        with self._changed:
            clock = time.monotonic()
            if (taken := self._taken) is not None:
                self._taken, moment = None, now - (clock - taken.time)
                if self._newest is None or moment > self._newest.time:
                    self._newest = Measurement(moment, taken.x, taken.y)
            if self._only_read:  # otherwise the tick's write asks, so that no read holds its input up
                self._ask()
            if clock - self._reading_since > self._stuck:
                mend = "" if self._only_read else ". If it only needs longer, raise limits.hang"
                raise PlantFault(f"the driver's read() has not returned for {self._stuck:g} s{mend}")
            for fault in self._faults.values():
                raise type(fault)(str(fault))
        return self._newest

    def write(self, u: list[float]) -> None:
        with self._changed:
            self._wanted, self._unsent, self.untouched = list(u), True, False
            if u != self.holds:
                self.holds = None
            self._ask()
            if time.monotonic() - self._reading_since > self._stuck:
                self._overtake()

    def flush(self, patience: float) -> None:
        def done() -> bool:
            return not self._writing.locked() and (self.holds is not None or not self._unsent)

        self._close_by = time.monotonic() + patience + _LAST_CALLS
        with self._changed:
            self._closing = True
            if not self._changed.wait_for(done, patience) and self._reading_since < math.inf:
                self._overtake()
                self._changed.wait_for(done, _LAST_CALLS)
            if self.holds is None:
                raise self._faults.get("write") or PlantFault(self._overdue())

    def close(self) -> None:
        with self._changed:
            self._closing, self._released = True, True
            self._ask()
        patience = _STUCK if self._close_by is None else self._close_by - time.monotonic()
        self._thread.join(max(patience, 0.0))
        if self._thread.is_alive():
            raise PlantFault(self._overdue())
        if "close" in self._faults:
            raise self._faults["close"]

    def _ask(self) -> None:
        self._asked = True
        self._changed.notify_all()

    def _overdue(self) -> str:
        method = "read" if self._reading_since < math.inf else self._plant.code.method
        return f"the driver's {method}() has not returned"

    def _overtake(self) -> None:
        """A sensor that hangs must not keep the safe input from the actuator."""
        if self.holds is None and not self._writing.locked():
            self._overtaken = True
            threading.Thread(target=self._deliver, args=(self._plant,), daemon=True).start()

    # What follows runs on the driver's thread.

    def _run(self, spec: PythonSpec, factory: Callable[..., Any], opened: Future[PythonPlant]) -> None:
        try:
            plant = PythonPlant(spec, factory, time.monotonic)
        except BaseException as error:
            opened.set_exception(error)
            return
        opened.set_result(plant)
        sample = None
        while self._await_tick():
            self._deliver(plant)
            if self._closing:
                continue
            sample = self._measure(plant, sample)
            if self.holds is None:  # it changed during the read
                self._deliver(plant)
        with self._writing:
            self._attempt("close", plant.close)

    def _await_tick(self) -> bool:
        """Returns False once the plant is to be closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._asked or self._released)
            self._asked = False
            return not self._released

    def _deliver(self, plant: PythonPlant) -> None:
        with self._writing:
            with self._changed:
                u, unsent, self._unsent = self._wanted, self._unsent, False
            if u is not None and unsent and self._attempt("write", lambda: plant.write(u)):
                with self._changed:
                    self.written, self.holds = True, u if u == self._wanted else None
        with self._changed:
            self._changed.notify_all()

    def _measure(self, plant: PythonPlant, last: Measurement | None) -> Measurement | None:
        with self._changed:
            self._reading_since, self._overtaken = time.monotonic(), False
        samples: list[Measurement | None] = []
        self._attempt("read", lambda: samples.append(plant.read(time.monotonic())))
        with self._changed:
            # The next round starts with a tick that has seen this sample, so its answer waits on no read.
            self._reading_since, self._asked = math.inf, False
            sample = samples[0] if samples else last
            if sample is not last and not self._overtaken:  # two threads may have swapped their answers
                self._taken = sample
        return sample

    def _attempt(self, method: str, call: Callable[[], None]) -> bool:
        try:
            call()
        except PlantFault as fault:
            with self._changed:
                self._faults[method] = fault
            return False
        with self._changed:
            self._faults.pop(method, None)
        return True
