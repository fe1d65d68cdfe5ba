"""Absolute deadlines on the monotonic clock. A missed one is counted and skipped, never made up."""

import ctypes
import os
import select
import sys
import time
from abc import ABC, abstractmethod
from typing import Final

_TFD_TIMER_ABSTIME = 1
_read: Final = os.read
_now_ns: Final = time.monotonic_ns


class Ticker(ABC):
    """A deadline every `period` seconds from now."""

    def __init__(self, period: float) -> None:
        self._period_ns = round(period * 1e9)
        self._deadline_ns = time.monotonic_ns()

    def wait(self) -> tuple[float, int]:
        """Block until the next deadline. Returns the seconds late and the deadlines skipped."""
        now = self._sleep()
        passed = (now - self._deadline_ns) // self._period_ns
        self._deadline_ns += passed * self._period_ns
        return (now - self._deadline_ns) * 1e-9, max(passed - 1, 0)

    def skip(self) -> None:
        """Let the deadlines that have passed go uncounted."""
        self._deadline_ns += (time.monotonic_ns() - self._deadline_ns) // self._period_ns * self._period_ns

    @abstractmethod
    def _sleep(self) -> int:
        """Returns the time of waking."""

    @abstractmethod
    def interrupt(self) -> None:
        """End this and every later wait at once. Safe from a signal handler or another thread."""

    @abstractmethod
    def close(self) -> None: ...


class TimerfdTicker(Ticker):
    """Linux's timerfd, which the kernel does not delay by the thread's timer slack."""

    def __init__(self, period: float) -> None:
        super().__init__(period)
        self._libc = ctypes.CDLL(None, use_errno=True)
        self._fd = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC)
        if self._fd < 0:
            raise OSError(ctypes.get_errno(), "timerfd_create failed")
        self._interrupted = False
        self._arm(self._deadline_ns + self._period_ns, self._period_ns)

    def _sleep(self) -> int:
        # A deadline that passes between the read and the clock reading would otherwise tick twice.
        while not self._interrupted:
            _read(self._fd, 8)
            if (now := _now_ns()) >= self._deadline_ns + self._period_ns:
                return now
        return _now_ns()

    def interrupt(self) -> None:
        self._interrupted = True
        self._arm(1, 0)

    def close(self) -> None:
        fd, self._fd = self._fd, -1
        os.close(fd)

    def _arm(self, first_ns: int, interval_ns: int) -> None:
        setting = (ctypes.c_long * 4)(*divmod(interval_ns, 10**9), *divmod(first_ns, 10**9))
        self._libc.timerfd_settime(self._fd, _TFD_TIMER_ABSTIME, setting, None)


class SelectTicker(Ticker):
    """The portable fallback."""

    def __init__(self, period: float) -> None:
        super().__init__(period)
        self._wake, self._waker = os.pipe()

    def _sleep(self) -> int:
        while (remaining_ns := self._deadline_ns + self._period_ns - time.monotonic_ns()) > 0:
            if select.select([self._wake], [], [], remaining_ns * 1e-9)[0]:
                break
        return _now_ns()

    def interrupt(self) -> None:
        if self._waker >= 0:
            os.write(self._waker, b"!")

    def close(self) -> None:
        waker, self._waker = self._waker, -1
        os.close(waker)
        os.close(self._wake)


def open_ticker(period: float) -> Ticker:
    """The best that this system has, for a `period` in seconds."""
    return TimerfdTicker(period) if sys.platform == "linux" else SelectTicker(period)
