"""What a run and a simulation share with whoever shows them: progress, and the request to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from coopreg.agents.process.requests import STOP_SIGNALS


class Viewer(Protocol):
    def show(self, t: float | None, statuses: Callable[[], dict[str, dict[str, Any]]]) -> None:
        """Called often. `t` is None before the leader starts; call `statuses` only to draw."""

    def tell(self, news: str) -> None:
        """Something happened once, such as a restart."""


class NoViewer:
    def show(self, t: float | None, statuses: Callable[[], dict[str, dict[str, Any]]]) -> None:
        pass

    def tell(self, news: str) -> None:
        pass


@dataclass
class StopRequest:
    reason: str | None = None


@contextmanager
def catching_stop_signals() -> Iterator[StopRequest]:
    """Turn Ctrl-C and its like into a request that the loop grants in good order."""
    stop = StopRequest()

    def note(number: int, _: object) -> None:
        stop.reason = f"the run was ended by {signal.Signals(number).name}"

    in_main = threading.current_thread() is threading.main_thread()
    # A signal that is ignored, as under nohup, stays ignored. Ctrl-C never is: it must always stop a motor.
    wanted = [n for n in STOP_SIGNALS if n == signal.SIGINT or signal.getsignal(n) is not signal.SIG_IGN]
    before = {number: signal.signal(number, note) for number in (wanted if in_main else [])}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
