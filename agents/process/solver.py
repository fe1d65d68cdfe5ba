"""Has a follower's jobs run in other processes, so that the loop keeps its rate and never imports cvxpy."""

import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
import time
import zlib
from collections import deque
from contextlib import suppress

from coopreg.agents.core.jobs import Job
from coopreg.agents.core.lifecycle import Command, Refused
from coopreg.agents.process.containment.workers import SOLVER_SERVER
from coopreg.agents.process.solver_server import LOADED, is_own_user

_ATTEMPTS = 3  # a server may be just ending, or be stopped together with the service that started it
_DIED = "the solver's process died. See this agent's output, and check the host's free memory."


def connect_to_solver(fleet: str) -> socket.socket:
    """A connection to the fleet's solver server on this host, which is started if there is none.

    The server lives while any connection does, and sends `LOADED` once it has imported cvxpy. Raises OSError.
    """
    if sys.platform != "linux":
        return _start_server(None)
    installation = f"{fleet}/{sys.prefix}/{os.path.dirname(__file__)}"
    address = f"\0coopreg-solver-{os.geteuid()}-{zlib.crc32(os.fsencode(installation)):08x}"
    with socket.socket(socket.AF_UNIX) as listener:
        for _ in range(20):  # between another follower's bind and its listen, neither way is open
            with suppress(OSError):
                listener.bind(address)
                listener.listen(socket.SOMAXCONN)
                return _start_server(listener)
            connection = socket.socket(socket.AF_UNIX)
            if connection.connect_ex(address) == 0 and is_own_user(connection):
                return connection
            connection.close()
            time.sleep(0.05)
    return _start_server(None)


def _start_server(listener: socket.socket | None) -> socket.socket:
    ours, theirs = socket.socketpair()
    with theirs:
        descriptors = [theirs.fileno(), *([listener.fileno()] if listener else [])]
        # It may outlive whoever starts it, so it shares neither that one's session nor its output.
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", SOLVER_SERVER, *map(str, descriptors)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=descriptors,
            start_new_session=True,
            env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | os.environ,
        )
    threading.Thread(target=server.wait, name="solver's reaper", daemon=True).start()
    return ours


class _Lease:
    """One spell of needing the solver. A thread does all the waiting."""

    def __init__(self, fleet: str) -> None:
        self.loaded = False
        self.jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self.answers: deque[Command] = deque()
        self._fleet, self._ended = fleet, False
        self._server: socket.socket | None = None
        threading.Thread(target=self._attend, name="solver", daemon=True).start()

    def end(self) -> None:
        self._ended = True
        self.jobs.put(None)
        if (server := self._server) is not None:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)

    def _attend(self) -> None:
        job: Job | None = None
        for _ in range(_ATTEMPTS):
            with suppress(OSError), connect_to_solver(self._fleet) as server:
                self._server = server
                if not self._ended and server.recv(1) == LOADED:
                    self.loaded = True
                    while (job := job or self.jobs.get()) is not None:
                        self.answers.append(_solve(server, job))
                        job = None
            if self._ended:
                return
        self.answers.append(Refused(_DIED))


def _solve(server: socket.socket, job: Job) -> Command:
    """Raises OSError if the server is gone, which is not this job's doing."""
    ours, theirs = socket.socketpair()
    with ours, ours.makefile("rb") as answers:
        with theirs:
            socket.send_fds(server, [b"j"], [theirs.fileno(), 2])
        try:
            ours.sendall(pickle.dumps(job))
            answer: Command = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(BlockingIOError):
                if not server.recv(1, socket.MSG_DONTWAIT):
                    raise ConnectionResetError from None
            return Refused(_DIED)
    return answer


class ProcessDesigner:
    """The `Designer` of a real-time follower. Each job runs in a process of its own."""

    def __init__(self, fleet: str) -> None:
        self._fleet = fleet
        self._lease: _Lease | None = None

    def prepare(self) -> bool:
        return self._held().loaded

    def submit(self, job: Job, now: float) -> None:
        self._held().jobs.put(job)

    def collect(self, now: float) -> Command | None:
        return self._lease.answers.popleft() if self._lease and self._lease.answers else None

    def release(self) -> None:
        if self._lease is not None:
            self._lease.end()
            self._lease = None

    def _held(self) -> _Lease:
        self._lease = self._lease or _Lease(self._fleet)
        return self._lease


class ThreadDesigner:
    """For a follower with a controller of its own. Its only job, an unknown leader's model, needs no solver."""

    def __init__(self) -> None:
        self._answers: deque[Command] = deque()

    def prepare(self) -> bool:
        return True

    def submit(self, job: Job, now: float) -> None:
        threading.Thread(target=self._run, args=(job,), name="leader's model", daemon=True).start()

    def collect(self, now: float) -> Command | None:
        return self._answers.popleft() if self._answers else None

    def release(self) -> None:
        pass

    def _run(self, job: Job) -> None:
        from coopreg.agents.node.designer import run_job

        self._answers.append(run_job(job))
