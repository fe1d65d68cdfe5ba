"""Imports cvxpy once for a fleet's followers on one host, and forks a process for each of their jobs.

A follower holds a connection for as long as it may need the solver. Over it, it sends one end of a private
channel per job. Only the forked worker reads that channel, so the server never holds anyone's data.
"""

import ctypes
import gc
import importlib
import os
import pickle
import select
import signal
import socket
import struct
import sys
import threading
import time
import traceback
from collections import deque
from contextlib import suppress
from typing import NoReturn

LOADED = b"!"
_PRELOADED = ("cvxpy", "coopreg.design.synthesis", "coopreg.design.leader", "coopreg.agents.node.designer")
_PR_SET_PDEATHSIG = 1
_POLL_INTERVAL = 0.02
# One job per processor runs at once. A job stops counting after so many seconds, so that it holds up no other.
_TURN = 2.0
_MOST_PER_PROCESSOR = 4  # to bound the memory


def is_own_user(connection: socket.socket) -> bool:
    """Whether the other end runs as this user. Anyone can reach an abstract socket, and jobs are pickles."""
    if sys.platform != "linux":
        return True
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return bool(struct.unpack("iII", credentials)[1] == os.geteuid())


class _Server:
    """It ends with its last follower's connection, and a worker ends with its own follower's."""

    def __init__(self, first: socket.socket, listener: socket.socket | None) -> None:
        self._listener = listener
        self._followers, self._unaware = [first], [first]
        self._waiting: deque[tuple[socket.socket, list[int]]] = deque()
        self._workers: dict[int, tuple[socket.socket, float]] = {}
        self._loader = threading.Thread(target=_preload, daemon=True)

    def serve(self) -> None:
        self._loader.start()
        while self._followers:
            busy = self._unaware or self._waiting or self._workers
            sources = [*self._followers, *([self._listener] if self._listener else [])]
            for source in _readable(sources, _POLL_INTERVAL if busy else None):
                self._accept(source) if source is self._listener else self._receive(source)
            self._reap()
            if not self._loader.is_alive():
                self._announce()
                self._start_jobs()

    def _accept(self, listener: socket.socket) -> None:
        follower, _ = listener.accept()
        if is_own_user(follower):
            self._followers.append(follower)
            self._unaware.append(follower)

    def _receive(self, follower: socket.socket) -> None:
        with suppress(OSError):
            message, descriptors, _, _ = socket.recv_fds(follower, 1, 2)
            if message:
                self._waiting.append((follower, descriptors))
                return
        self._followers.remove(follower)
        follower.close()
        for pid, (owner, _) in list(self._workers.items()):
            if owner is follower:
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
                del self._workers[pid]

    def _reap(self) -> None:
        self._workers = {pid: job for pid, job in self._workers.items() if not os.waitpid(pid, os.WNOHANG)[0]}

    def _announce(self) -> None:
        while self._unaware:
            with suppress(OSError):
                self._unaware.pop().send(LOADED)

    def _start_jobs(self) -> None:
        now, server = time.monotonic(), os.getpid()
        processors = os.cpu_count() or 1
        places = processors - sum(now - began < _TURN for _, began in self._workers.values())
        room = _MOST_PER_PROCESSOR * processors - len(self._workers)
        for _ in range(min(places, room, len(self._waiting))):
            follower, descriptors = self._waiting.popleft()
            if follower in self._followers:
                with suppress(OSError):  # out of memory: the follower sees its channel close
                    if not (pid := os.fork()):
                        self._close_all()
                        _work(server, *descriptors)
                    self._workers[pid] = follower, now
            for descriptor in descriptors:
                os.close(descriptor)

    def _close_all(self) -> None:
        for connection in filter(None, (self._listener, *self._followers)):
            connection.close()
        for _, descriptors in self._waiting:
            for descriptor in descriptors:
                os.close(descriptor)


def _readable(sources: list[socket.socket], timeout: float | None) -> list[socket.socket]:
    poller = select.poll()
    for source in sources:
        poller.register(source, select.POLLIN)
    ready = dict(poller.poll(None if timeout is None else timeout * 1000))
    return [source for source in sources if source.fileno() in ready]


def _preload() -> None:
    gc.disable()
    for module in _PRELOADED:
        with suppress(Exception):  # a worker meets it again, and can tell its follower's operator
            importlib.import_module(module)
    gc.freeze()  # or a worker's collections would copy the pages that it shares
    gc.enable()


def _work(server: int, channel: int, output: int) -> NoReturn:
    try:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() == server:
            os.nice(10)
            os.dup2(output, 1)
            os.dup2(output, 2)
            from coopreg.agents.node.designer import run_job

            connection = socket.socket(fileno=channel)
            connection.sendall(pickle.dumps(run_job(pickle.load(connection.makefile("rb")))))
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _step_aside() -> None:
    """It inherits the loop's real-time priority and pinned CPU, and must not compete for them."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            if len(pinned := os.sched_getaffinity(0)) == 1:
                os.sched_setaffinity(0, set(range(os.cpu_count() or 1)) - pinned or pinned)


if __name__ == "__main__":
    _step_aside()
    _first, *_listeners = (socket.socket(fileno=int(number)) for number in sys.argv[1:])
    _Server(_first, _listeners[0] if _listeners else None).serve()
    os._exit(0)  # the import may still be under way
