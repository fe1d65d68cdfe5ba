"""A signal that the kernel sends when a time has passed, even while no thread of the process can run."""

import ctypes
import sys
import time
from contextlib import suppress


class KernelTimer:
    """A POSIX timer, which no fork inherits. Outside Linux it does nothing."""

    def __init__(self, number: int) -> None:
        self._timer = ctypes.c_void_p()
        self._library: ctypes.CDLL | None = None
        if sys.platform == "linux":
            event = _Event(number=number)
            with suppress(OSError, AttributeError):
                library = ctypes.PyDLL(None)
                library = library if hasattr(library, "timer_create") else ctypes.PyDLL("librt.so.1")
                if not library.timer_create(
                    time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(self._timer)
                ):
                    self._library = library

    def set(self, seconds: float) -> None:
        """Send it after so long, unless it is set again before."""
        if self._library is not None:
            setting = (ctypes.c_long * 4)(0, 0, *divmod(round(seconds * 1e9), 10**9))
            self._library.timer_settime(self._timer, 0, setting, None)


class _Event(ctypes.Structure):
    """struct sigevent. Left at zero, `rest` asks for a plain signal."""

    _fields_ = [("value", ctypes.c_void_p), ("number", ctypes.c_int), ("rest", ctypes.c_int * 16)]
