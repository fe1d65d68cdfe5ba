"""The child process in which a follower's jobs run: pickles in on stdin, pickles out on stdout."""

import ctypes
import importlib
import os
import pickle
import signal
import sys
from contextlib import suppress

_PR_SET_PDEATHSIG = 1


def serve(parent: int, preload: bool) -> None:
    if sys.platform == "linux":  # even in the middle of a solve, never outlive the follower
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        return
    _step_aside()
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    for module in ("cvxpy", "coopreg.design.synthesis") if preload else ():
        importlib.import_module(module)
    from coopreg.agents.node.designer import run_job  # only now, at the lower priority

    answers.write(pickle.dumps(None))
    jobs = os.fdopen(0, "rb")
    while jobs.peek(1):
        answers.write(pickle.dumps(run_job(pickle.load(jobs))))


def _step_aside() -> None:
    """It inherits the loop's real-time priority and pinned CPU, and must not compete for them."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            if len(pinned := os.sched_getaffinity(0)) == 1:
                os.sched_setaffinity(0, set(range(os.cpu_count() or 1)) - pinned or pinned)
    os.nice(10)


if __name__ == "__main__":
    serve(int(sys.argv[1]), sys.argv[2] == "preload")
