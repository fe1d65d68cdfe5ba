"""Turns whatever a driver does into a measurement, a fault or a trip. Nothing gets past it to the loop."""

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import Miswired, Plant, PlantFault
from coopreg.agents.user_code.calls import Hung

# A write() that hung is tried again this often, since each try may cost the neighbours some ticks.
_RETRY_HUNG_WRITE = 5.0


class DriverGuard:
    """The follower's only way to its plant, which is None until it is opened. No method raises."""

    def __init__(self, safe_input: list[float]) -> None:
        self.plant: Plant | None = None
        self.absent: str | None = None  # why the plant could not be opened
        self.hung: str | None = None  # while set, the driver is no longer read
        self.miswired = False
        self.written = False  # the plant has taken an input from this process
        self.at_rest = False  # the last input that it may have taken is the safe one
        self.leaving = False  # the process is ending, so a read that is broken off did not hang
        self.safe_input = safe_input
        self._closing = False
        self._newest: Measurement | None = None
        self._write_fault: str | None = None
        self._write_from = float("-inf")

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

    def close(self) -> str | None:
        """Write the safe input and release the device. Returns what went wrong, if anything did."""
        if (plant := self.plant) is None:
            return None
        self._closing = True
        trouble = None
        if not self._try_write(self.safe_input):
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
        if not (safe := u == self.safe_input):
            self.at_rest = False
        try:
            plant.write(u)
        except Hung:
            self.hung = self._write_fault = "the driver hung in write()"
            self._write_from = float("inf")
        except Exception as error:
            self.miswired |= isinstance(error, Miswired)
            self._write_fault = _reason(error)
        else:
            self._write_from, self.written, self.at_rest = float("-inf"), True, safe
            return True
        return False


def _reason(error: BaseException) -> str:
    if isinstance(error, Hung):
        return "the driver hung"
    return str(error) if isinstance(error, PlantFault) else f"the driver raised {error!r}"
