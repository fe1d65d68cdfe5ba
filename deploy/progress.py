"""What a run and a simulation share with whoever shows them: progress, and the request to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from coopreg.agents.process.containment.signals import KEYBOARD_SIGNALS
from coopreg.agents.process.requests import STOP_SIGNALS


class Viewer(Protocol):
    """Whoever shows a run. It is called on the thread that supervises, so it should not block."""

    def show(self, t: float | None, statuses: Callable[[], dict[str, dict[str, Any]]]) -> None:
        """Called often. `t` is None before the leader starts; call `statuses` only to draw."""

    def tell(self, news: str) -> None:
        """Something happened once, such as a restart."""


class NoViewer:
    """Shows nothing."""

    def show(self, t: float | None, statuses: Callable[[], dict[str, dict[str, Any]]]) -> None:
        pass

    def tell(self, news: str) -> None:
        pass


@dataclass
class StopRequest:
    """Whoever sets `reason`, from any thread, ends the run."""

    reason: str | None = None


@dataclass
class _Catcher:
    stop: StopRequest
    before: Any

    def __call__(self, number: int, frame: object) -> None:
        self.stop.reason = f"the run was ended by {signal.Signals(number).name}"
        if isinstance(self.before, _Catcher):
            self.before(number, frame)


@contextmanager
def catching_stop_signals(real_time: bool = False) -> Iterator[StopRequest]:
    """Turn Ctrl-C and its like into a request that the loop grants in good order. It may be nested.

    With `real_time`, plants are moving and nothing may suspend their supervisor, so Ctrl-Z is such a request too.
    """
    stop, handlers = StopRequest(), dict[int, Any]()
    for number in (*STOP_SIGNALS, *(KEYBOARD_SIGNALS if real_time else ())):
        # A signal that is ignored, as under nohup, stays ignored. Ctrl-C never is: it must always stop a motor.
        if (present := signal.getsignal(number)) is not signal.SIG_IGN or number == signal.SIGINT:
            handlers[number] = _Catcher(stop, present)
    if real_time:
        handlers[signal.SIGTTOU] = signal.SIG_IGN
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number, handler in handlers.items() if in_main}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
