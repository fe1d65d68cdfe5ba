"""Breaks off a user's controller that hangs in a simulation, where no agent has a watchdog."""

import ctypes
import signal
import sys
import threading
import time
import traceback
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from coopreg.agents.user_code.calls import BREAK, Hung, UserObject

_ROUND = 0.05  # seconds. Rounds are counted, so a process that was suspended is not taken for hung.


@dataclass
class _Caller:
    thread: int
    patience: float  # seconds
    call: int = 0
    waited: float = 0.0

    def overdue(self, code: UserObject) -> bool:
        return code.under_way == self.call != 0 and self.waited >= self.patience


_watched: WeakKeyDictionary[UserObject, _Caller] = WeakKeyDictionary()
_lock = threading.RLock()
_thread: threading.Thread | None = None


def watch_for_hangs(code: UserObject, patience: float) -> None:
    """For as long as `code` lives, a call of it by this thread raises Hung after `patience` seconds."""
    global _thread
    if threading.current_thread() is threading.main_thread():
        signal.signal(BREAK, _break)
    with _lock:
        _watched[code] = _Caller(threading.get_ident(), patience)
        if _thread is None or not _thread.is_alive():
            _thread = threading.Thread(target=_run, name="hang watch", daemon=True)
            _thread.start()


def _run() -> None:
    while _look():
        time.sleep(_ROUND)


def _look() -> bool:
    """One round. Returns whether anything is left to watch."""
    global _thread
    with _lock:
        if not (watched := list(_watched.items())):
            _thread = None
    for code, caller in watched:
        same = code.under_way == caller.call
        caller.call, caller.waited = code.under_way, caller.waited + _ROUND if same else 0.0
        if not caller.overdue(code) or _in_debugger(caller.thread):
            continue
        if caller.thread == threading.main_thread().ident:
            signal.pthread_kill(caller.thread, BREAK)  # which ends a blocking call too
        else:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(caller.thread), ctypes.py_object(Hung))
    return bool(watched)


def _break(*_: object) -> None:
    with _lock:
        ours = [(code, caller) for code, caller in _watched.items() if caller.thread == threading.get_ident()]
    if any(caller.overdue(code) for code, caller in ours):
        raise Hung


def _in_debugger(thread: int) -> bool:
    frame = sys._current_frames().get(thread)
    modules = (outer.f_globals.get("__name__", "") for outer, _ in traceback.walk_stack(frame) if frame)
    return any(name == "bdb" or "pydevd" in name for name in modules)
