"""Keeps the signals that stop an agent its own, whatever a driver installs, blocks or forks."""

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

from coopreg.agents.process.requests import STOP_SIGNALS
from coopreg.agents.user_code.calls import BREAK

# Ctrl-Z and Ctrl-\ would leave the last input applied.
KEYBOARD_SIGNALS = (signal.SIGTSTP, signal.SIGQUIT)
# By default these suspend or end a process for touching its terminal or a closed pipe.
_IGNORED = (signal.SIGTTIN, signal.SIGTTOU, signal.SIGPIPE)
# By default these end a process at once. A driver may take them for its own use.
_FATAL = ("SIGUSR1", "SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGXCPU", "SIGPWR")
_install = signal.signal


class SignalGuard:
    """Made once, on the main thread. `end(reason, failed)` and `broken()` are called there, as handlers.

    A handler that the driver sets for one of these signals is never called here. It holds in forked workers.
    """

    def __init__(self, end: Callable[[str, bool], None], broken: Callable[[], None]) -> None:
        self._end, self._pid = end, os.getpid()
        self._forking = threading.local()
        self._own: dict[int, Any] = dict.fromkeys((*STOP_SIGNALS, *KEYBOARD_SIGNALS), self._receive)
        self._own |= dict.fromkeys(_IGNORED, signal.SIG_IGN) | {BREAK: lambda *_: broken()}
        self._lent = [getattr(signal, name) for name in _FATAL if getattr(signal, name, BREAK) != BREAK]
        for number in self._lent:
            _install(number, self._receive)
        self._wished = {number: _install(number, handler) for number, handler in self._own.items()}
        self._sigaction = ctypes.PyDLL(None).sigaction
        self._actions = {number: ctypes.create_string_buffer(512) for number in self._own}
        for number, action in self._actions.items():
            self._sigaction(int(number), None, action)
        signal.signal = self._wish  # type: ignore[assignment]
        os.register_at_fork(before=self._block, after_in_parent=self._unblock, after_in_child=self._hand_back)
        self.reclaim()

    def reclaim(self) -> None:
        """Undo what C code has installed, and unblock the signals on the calling thread, which may be any."""
        for number, action in self._actions.items():
            self._sigaction(int(number), action, None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, self._own)

    def _receive(self, number: int, _: object) -> None:
        if os.getpid() == self._pid:
            self._end(f"received {signal.Signals(number).name}", number in self._lent)
        else:  # a fork by C code, which runs no hooks
            _install(number, signal.SIG_DFL)
            signal.raise_signal(number)

    def _wish(self, number: int, handler: Any) -> Any:
        if number not in self._own or os.getpid() != self._pid:
            return _install(number, handler)
        before, self._wished[number] = self._wished[number], handler
        return before

    def _block(self) -> None:
        """A worker may be terminated before it has run a line."""
        self._forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, self._own)

    def _unblock(self) -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, self._forking.mask)

    def _hand_back(self) -> None:
        for number in self._lent:
            if signal.getsignal(number) == self._receive:
                _install(number, signal.SIG_DFL)
        while self._wished:
            number, handler = self._wished.popitem()
            _install(number, signal.SIG_DFL if handler is None else handler)
        self._unblock()
