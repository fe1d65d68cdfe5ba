"""Sees that a process which has run a driver really ends, with its own status, and takes the driver's workers along.

Python waits for ever on a thread that is no daemon, and so may an SDK's `atexit` function.
"""

import atexit
import os
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from coopreg.agents.process.containment import output
from coopreg.agents.process.containment.workers import MARK, end_workers, workers_of

_WORKERS_GRACE = 0.2
_exit = os._exit


class _Departure:
    def __init__(self) -> None:
        self.patience: float | None = None
        self.status: int | None = None
        self.reader_may_pause = False
        self.spared: set[int] | None = None
        self.pid = 0


_departure = _Departure()


def expect_driver(patience: float, on_exit: Callable[[str], object] | None = None) -> None:
    """Call before a driver is imported. At the end, its threads and `atexit` functions get `patience` seconds.

    `on_exit(reason)` takes the place of the driver's `os._exit`, and should not return.
    """
    if _departure.patience is not None:
        return
    _departure.patience, _departure.spared = patience, workers_of(os.getpid(), None)
    _departure.pid = os.getpid()
    atexit.register(_end_workers)  # the first to be registered is the last to run

    def exit_for_driver(status: int) -> NoReturn:
        if os.getpid() == _departure.pid:
            if _departure.status is not None:
                exit_now(_departure.status)
            if on_exit is not None:
                on_exit(f"the driver called os._exit({status})")
        _exit(status)

    os._exit = exit_for_driver


def wait_for_reader() -> None:
    """Nobody is waiting for this process to end, so a paused terminal or a pager may take its time."""
    _departure.reader_may_pause = True


def leave(status: int) -> None:
    """Call when the work is done, just before `sys.exit(status)`."""
    _departure.status = status
    if _departure.reader_may_pause:
        output.drain(None)
    if _departure.patience is not None:
        threading.Thread(target=_insist, args=(status, _departure.patience), daemon=True).start()


def exit_now(status: int) -> NoReturn:
    """From any thread, however the others are stuck."""
    try:
        _end_workers()
        output.drain()
    finally:
        _exit(status)


def _insist(status: int, patience: float) -> None:
    time.sleep(patience / 3)
    main = threading.main_thread()
    if any(not thread.daemon and thread is not main for thread in threading.enumerate()):
        cleaning = threading.Thread(target=atexit._run_exitfuncs, daemon=True)
        cleaning.start()
        cleaning.join(patience * 2 / 3)
    else:
        time.sleep(patience * 2 / 3)
    exit_now(status)


def _end_workers() -> None:
    if _departure.spared is not None and os.getpid() == _departure.pid:
        end_workers(os.getpid(), os.environ.get(MARK), _WORKERS_GRACE, _departure.spared)
