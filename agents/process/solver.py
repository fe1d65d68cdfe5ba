"""Runs a follower's jobs in a child process, so that the loop keeps its rate and never imports cvxpy."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque

from coopreg.agents.core.jobs import Job
from coopreg.agents.core.lifecycle import Command, Refused


class _Child:
    """One child's life. A thread does all the waiting on it."""

    def __init__(self, preload: bool) -> None:
        self._preload, self.loaded = preload, False
        self.jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self.answers: deque[Command] = deque()
        self._process: subprocess.Popen[bytes] | None = None
        threading.Thread(target=self._attend, name="solver", daemon=True).start()

    def end(self) -> None:
        self.jobs.put(None)
        if self._process is not None:
            self._process.kill()

    def _attend(self) -> None:
        module = [
            "-P",
            "-m",
            "coopreg.agents.process.solver_child",
            str(os.getpid()),
            "preload" if self._preload else "-",
        ]
        try:
            # Its own process group keeps a terminal's Ctrl-C from reaching it before the follower.
            with subprocess.Popen(
                [sys.executable, *module], stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
            ) as process:
                self._process = process
                assert process.stdin is not None and process.stdout is not None
                pickle.load(process.stdout)
                self.loaded = True
                while (job := self.jobs.get()) is not None:
                    pickle.dump(job, process.stdin)
                    process.stdin.flush()
                    self.answers.append(pickle.load(process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            reason = "the solver's process died. See this agent's output, and check the host's free memory."
            self.answers.append(Refused(reason))


class ChildDesigner:
    def __init__(self) -> None:
        self._child: _Child | None = None

    def prepare(self) -> bool:
        if self._child is None:
            self._child = _Child(preload=True)
        return self._child.loaded

    def submit(self, job: Job, now: float) -> None:
        if self._child is None:
            self._child = _Child(preload=False)
        self._child.jobs.put(job)

    def collect(self, now: float) -> Command | None:
        return self._child.answers.popleft() if self._child and self._child.answers else None

    def release(self) -> None:
        if self._child is not None:
            self._child.end()
            self._child = None
