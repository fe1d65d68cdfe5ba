"""Turns whatever a driver does into a measurement, a fault or a trip. Nothing gets past it to the loop."""

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import AsynchronousPlant, Miswired, Plant, PlantFault
from coopreg.agents.user_code.calls import Hung

# A write() that hung is tried again this often, since each try may cost the neighbours some ticks.
_RETRY_HUNG_WRITE = 5.0


class DriverGuard:
    """The follower's only way to its plant, which is None until it is opened. No method raises."""

    def __init__(self, safe_input: list[float], patience: float = 0.5) -> None:
        self.plant: Plant | None = None
        self.absent: str | None = None  # why the plant could not be opened
        self.hung: str | None = None  # while set, the driver is no longer read
        self.miswired = False
        self.leaving = False  # the process is ending, so a read that is broken off did not hang
        self.safe_input = safe_input
        self.patience = patience  # seconds for the last input to reach an asynchronous plant
        self._written = self._at_rest = False
        self._asynchronous: AsynchronousPlant | None = None  # kept after it is closed
        self._closing = False
        self._newest: Measurement | None = None
        self._write_fault: str | None = None
        self._write_from = float("-inf")

    @property
    def written(self) -> bool:
        """Whether the plant has taken an input from this process."""
        return self._written and (self._asynchronous is None or self._asynchronous.written)

    @property
    def at_rest(self) -> bool:
        """Whether the last input that it may have taken is the safe one."""
        return self._at_rest and (self._asynchronous is None or self._asynchronous.holds == self.safe_input)

    @property
    def untouched(self) -> bool:
        """Whether it is certain that no input has left this process."""
        return self._asynchronous is not None and self._asynchronous.untouched

    def read(self, now: float) -> tuple[Measurement | None, str | None]:
        """The newest sample and the fault, if any. A failed write counts as the next read's fault."""
        fault, self._write_fault = self._write_fault, None
        if self.plant is None or self.hung is not None:
            return None, self.hung or self.absent
        try:
            self._newest = self.plant.read(now)
            return self._newest, fault
        except Hung:
            if self.leaving:
                return self._newest, fault
            self.hung = "the driver hung in read()"
            return None, self.hung
        except Exception as error:
            self.miswired = isinstance(error, Miswired)
            return None, _reason(error)

    def write(self, now: float, u: list[float]) -> None:
        """Apply u, or failing that the safe input."""
        if self._closing:
            return
        if now >= self._write_from and not self._try_write(u) and u != self.safe_input:
            self._try_write(self.safe_input)
        if self._write_from == float("inf"):
            self._write_from = now + _RETRY_HUNG_WRITE

    def forgive(self) -> None:
        """Call a driver that hung again."""
        self.hung, self._write_from = None, float("-inf")

    def secure(self) -> bool:
        """Write the safe input, and wait for it to arrive. Returns whether it did."""
        if not self._try_write(self.safe_input):
            return False
        if self._asynchronous is not None:
            try:
                self._asynchronous.flush(self.patience)
            except Exception as error:
                self._write_fault = _reason(error)
                return False
        return True

    def close(self) -> str | None:
        """Write the safe input and release the device. Returns what went wrong, if anything did."""
        if (plant := self.plant) is None:
            return None
        self._closing = True
        trouble = None
        if not self.secure():
            failed = "the last write failed" if self.at_rest else "the safe input could not be written"
            trouble = f"{failed}: {self._write_fault}"
        try:
            plant.close()
        except (Exception, Hung) as error:
            trouble = trouble or f"closing the plant failed: {_reason(error)}"
        self.plant = None
        return trouble

    def _try_write(self, u: list[float]) -> bool:
        if (plant := self.plant) is None:
            return True
        if not self._written and isinstance(plant, AsynchronousPlant):
            self._asynchronous = plant
        if not (safe := u == self.safe_input):
            self._at_rest = False
        try:
            plant.write(u)
        except Hung:
            self.hung = self._write_fault = "the driver hung in write()"
            self._write_from = float("inf")
        except Exception as error:
            self.miswired |= isinstance(error, Miswired)
            self._write_fault = _reason(error)
        else:
            self._write_from, self._written, self._at_rest = float("-inf"), True, safe
            return True
        return False


def _reason(error: BaseException) -> str:
    if isinstance(error, Hung):
        return "the driver hung"
    return str(error) if isinstance(error, PlantFault) else f"the driver raised {error!r}"
