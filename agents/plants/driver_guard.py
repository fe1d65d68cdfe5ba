"""Turns whatever a driver does into a measurement, a fault or a trip. Nothing gets past it to the loop."""

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.plants.base import Miswired, Plant, PlantFault
from coopreg.agents.plants.python_class import DriverHung

# A write() that hung is tried again this often, since each try may cost the neighbours some ticks.
_RETRY_HUNG_WRITE = 5.0


class DriverGuard:
    def __init__(self, safe_input: list[float]) -> None:
        self.plant: Plant | None = None
        self.hung: str | None = None  # while set, the driver is no longer read
        self.miswired = False
        self._safe_input = safe_input
        self._write_fault: str | None = None
        self._write_from = float("-inf")

    def read(self, now: float) -> tuple[Measurement | None, str | None]:
        """The newest sample and the fault, if any. A failed write counts as the next read's fault."""
        fault, self._write_fault = self._write_fault, None
        if self.plant is None or self.hung is not None:
            return None, self.hung
        try:
            return self.plant.read(now), fault
        except DriverHung:
            self.hung = "the driver hung in read()"
            return None, self.hung
        except Exception as error:
            self.miswired = isinstance(error, Miswired)
            return None, _reason(error)

    def write(self, now: float, u: list[float]) -> None:
        if now >= self._write_from and not self._try_write(u) and u != self._safe_input:
            self._try_write(self._safe_input)
        if self._write_from == float("inf"):
            self._write_from = now + _RETRY_HUNG_WRITE

    def forgive(self) -> None:
        self.hung, self._write_from = None, float("-inf")

    def close(self) -> str | None:
        """Write the safe input and release the device. Returns what went wrong, if anything did."""
        if self.plant is None:
            return None
        trouble = None if self._try_write(self._safe_input) else f"no safe input: {self._write_fault}"
        try:
            self.plant.close()
        except (Exception, DriverHung) as error:
            trouble = trouble or f"closing the plant failed: {_reason(error)}"
        self.plant = None
        return trouble

    def _try_write(self, u: list[float]) -> bool:
        try:
            if self.plant is not None:
                self.plant.write(u)
        except DriverHung:
            self.hung = self._write_fault = "the driver hung in write()"
            self._write_from = float("inf")
        except Exception as error:
            self._write_fault = _reason(error)
        else:
            self._write_from = float("-inf")
            return True
        return False


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, PlantFault) else f"the driver raised {error!r}"
