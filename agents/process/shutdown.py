"""The one request to end an agent, whoever makes it, and what its exit status means."""

import os
import queue
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from coopreg.agents.node.notes import Notes
from coopreg.agents.process.requests import KILL

# For a supervisor, in place of the agent's own status: it failed, or was stopped, and its plant may not be safe.
LEFT_DRIVEN, STOPPED_DRIVEN = 4, 5


def stop_deadline(hang: float) -> float:
    """Seconds from a request to stop until the process is gone. `hang` is what a call of the driver may take."""
    return min(max(2.0, 1.0 + 2 * hang), 10.0)


def true_status(status: int, agent_file: Path) -> int:
    """A driver can exit with 0 in mid-run, and crash after a stop. So the agent's notes decide. Call it once."""
    notes = Notes(agent_file)
    driven, stopped = notes.driven.read() is not None, notes.stopped.read() is not None
    notes.stopped.remove()
    if stopped:
        return STOPPED_DRIVEN if driven else 0
    if status < 0:
        return status
    return LEFT_DRIVEN if driven else 1 if status in (LEFT_DRIVEN, STOPPED_DRIVEN) else status


class Shutdown:
    """Only the first request counts. `request` is safe in a signal handler and on any thread."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self.failed = False  # then the agent should be started again
        self.supervised = False  # a launcher is there, as far as is known
        self.wake: Callable[[], None] = lambda: None
        self._woken: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an Event, it is reentrant

    def request(self, reason: str, failed: bool = False) -> None:
        if self.reason is None:
            self.failed, self.reason = failed, reason
            self._woken.put(None)
        self.wake()

    def wait(self, seconds: float | None) -> bool:
        """Whether the end is requested within that time. Several threads may wait."""
        with suppress(queue.Empty):
            self._woken.put(self._woken.get(timeout=seconds))
        return self.reason is not None

    def follow_lifeline(self) -> None:
        """Standard input ends when the launcher does, here or across SSH. Before that it may say why."""
        lifeline, nothing = os.dup(0), os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, 0)  # a driver that reads stdin must not take it
        os.close(nothing)
        self.supervised = True

        def listen() -> None:
            last_message = os.read(lifeline, 4096).decode(errors="replace").strip()
            if last_message == KILL:
                os.kill(os.getpid(), signal.SIGKILL)
            self.supervised = bool(last_message)
            self.request(last_message or "the launcher is gone")

        threading.Thread(target=listen, name="lifeline", daemon=True).start()
