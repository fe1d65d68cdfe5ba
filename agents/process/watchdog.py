"""Watches the tick's progress from a thread of its own, and has the kernel watch that thread."""

import signal
import threading
import time
from typing import Protocol

from coopreg.agents.process.containment.kernel_timer import KernelTimer
from coopreg.agents.process.containment.signals import SignalGuard
from coopreg.agents.process.shutdown import Shutdown, stop_deadline
from coopreg.agents.user_code.calls import BREAK, Hung

_ROUND = 0.05
# Seconds beyond what a call may take. After the first, a loop that stands still is given up.
_GRACE, _CONTINUE_AFTER, _KILL_AFTER = 0.5, 1.0, 1.5
# Once told to stop, a read gets only the first of these, and the second is kept for giving up.
_LAST_READ, _EXIT_TIME = 0.5, 0.6


class Watched(Protocol):
    """A loop that may drive hardware, or call a user's controller."""

    period: float
    hang: float

    def progress(self) -> tuple[int, int] | None:
        """Its ticks, and the number of the user's call under way or else 0. None while there is nothing to watch."""

    def hang_reason(self) -> str:
        """For the call under way, which cannot be broken off."""

    def reading(self) -> bool:
        """Whether breaking the call under way would bring the safe input sooner."""

    def give_up(self, reason: str, trip: bool) -> object:
        """Try the safe input from another thread, and end the process."""


class Watchdog:
    """It counts its own rounds, not seconds, so a process that was suspended is not taken for hung.

    With `replaceable`, something will start the agent again, so a process in which no thread can run is killed.
    """

    def __init__(self, shutdown: Shutdown, replaceable: bool) -> None:
        self.signals = SignalGuard(shutdown.request, self._break)
        self._shutdown, self._replaceable = shutdown, replaceable
        self._loop: Watched | None = None
        self._seen: tuple[int, int] | None = None
        self._breaking: tuple[int, int] | None = None
        self._still = self._stopping = 0.0
        self._continue, self._kill = KernelTimer(signal.SIGCONT), KernelTimer(signal.SIGKILL)
        self._exposed = self._dismissed = False

    def watch(self, loop: Watched, exposed: bool) -> None:
        """Unless the loop is `exposed` to hardware or to users' code, it only holds a stop to its deadline."""
        self._loop, self._exposed = loop, exposed
        threading.Thread(target=self._run, args=(loop,), name="watchdog", daemon=True).start()

    def dismiss(self) -> None:
        """The plant is closed. The kernel still sees to it that the process ends."""
        self._dismissed = True
        if self._exposed:
            self._kill.set(5.0)

    def _run(self, loop: Watched) -> None:
        if not self._exposed:
            self._shutdown.wait(None)
        while not self._dismissed:
            self.signals.reclaim()
            self._check_progress(loop)
            if self._shutdown.reason is not None:
                self._check_stop(loop, self._shutdown.reason)
            time.sleep(_ROUND)

    def _check_progress(self, loop: Watched) -> None:
        progress = loop.progress()
        self._still = self._still + _ROUND if progress is not None and progress == self._seen else 0.0
        self._seen = progress
        if progress is None:
            return
        self._continue.set(loop.hang + _CONTINUE_AFTER)
        if self._replaceable and not self._dismissed:
            self._kill.set(loop.hang + _KILL_AFTER)
        if not progress[1]:
            if self._still >= loop.period + loop.hang + _GRACE:
                loop.give_up(f"the loop stood still for {self._still:.1f} s", trip=False)
        elif self._still >= loop.hang + _GRACE:
            loop.give_up(loop.hang_reason(), trip=True)
        elif self._still >= loop.hang or (self._stopping >= _LAST_READ and loop.reading()):
            self._breaking = progress
            signal.pthread_kill(threading.main_thread().ident or 0, BREAK)

    def _check_stop(self, loop: Watched, reason: str) -> None:
        self._stopping += _ROUND
        if self._stopping >= stop_deadline(loop.hang) - _EXIT_TIME and not self._dismissed:
            loop.give_up(f"{reason}, and the driver did not return in time", trip=False)

    def _break(self) -> None:
        if self._loop is not None and self._breaking is not None and self._loop.progress() == self._breaking:
            raise Hung
