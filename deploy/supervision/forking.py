"""Starts many agents from one import of their code. Each ends up a child of this process, as if started by it."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, NamedTuple

from coopreg.agents.process.containment.workers import MARK

_SET_CHILD_SUBREAPER, _GET_CHILD_SUBREAPER = 36, 37
_adopting = threading.Lock()


class Start(NamedTuple):
    """One `coopreg agent` command, the file for what it prints, and its value of `MARK`."""

    command: list[str]
    output: IO[bytes]
    mark: str


class Forked:
    """The part of `subprocess.Popen` that a supervisor uses."""

    def __init__(self, pid: int, stdin: IO[bytes]) -> None:
        self.pid, self.stdin = pid, stdin
        self._status: int | None = None

    def poll(self) -> int | None:
        if self._status is None:
            try:
                ended, status = os.waitpid(self.pid, os.WNOHANG)
            except ChildProcessError:  # the program around the launcher ignores SIGCHLD
                ended, status = self.pid, 0
            self._status = os.waitstatus_to_exitcode(status) if ended else None
        return self._status

    def wait(self, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() >= deadline:
                raise subprocess.TimeoutExpired("coopreg agent", timeout)
            time.sleep(0.005)
        return status

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)


def fork_agents(starts: Sequence[Start]) -> list[Forked]:
    """The processes of the first so many: all, unless this system cannot do it or runs out of memory."""
    if sys.platform != "linux":
        return []
    with ExitStack() as lent, _adopting_orphans() as adopting:
        if not adopting:
            return []
        lifelines, orders = [], []
        for start in starts:
            theirs, ours = os.pipe()
            lent.callback(os.close, theirs)
            lifelines.append(os.fdopen(ours, "wb", buffering=0))
            orders.append(start._asdict() | {"lifeline": theirs, "output": start.output.fileno()})
        server = [sys.executable, "-P", "-m", "coopreg.console.fork_server"]
        room = max(_size(start.command) for start in starts) - _size(server)  # for each fork's command line
        pids = subprocess.run(
            [*server, "-" * max(room - 1, 0)],
            input=json.dumps(orders).encode(),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # an agent that is started alone will meet the same error, and tell it
            pass_fds=[order[key] for order in orders for key in ("lifeline", "output")],
            start_new_session=True,
            env=os.environ | {MARK: "0" * len(starts[0].mark)},
        ).stdout.split()
    for unused in lifelines[len(pids) :]:
        unused.close()
    return [Forked(int(pid), lifeline) for pid, lifeline in zip(pids, lifelines, strict=False)]


@contextmanager
def _adopting_orphans() -> Iterator[bool]:
    prctl, before = ctypes.CDLL(None).prctl, ctypes.c_int()
    with _adopting:
        prctl(_GET_CHILD_SUBREAPER, ctypes.byref(before))
        try:
            yield not prctl(_SET_CHILD_SUBREAPER, ctypes.c_ulong(1))
        finally:
            prctl(_SET_CHILD_SUBREAPER, ctypes.c_ulong(before.value))


def _size(command: list[str]) -> int:
    return sum(len(os.fsencode(word)) + 1 for word in command)
