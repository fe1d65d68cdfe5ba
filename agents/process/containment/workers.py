"""The processes that a driver starts. They get none of the agent's sockets, and do not outlive it."""

import os
import signal
import stat
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

# A supervisor sets this variable to a new value for each start, and so knows workers that left the session.
MARK = "COOPREG_PROCESS"
SOLVER_SERVER = "coopreg.agents.process.solver_server"

Channels = dict[int, tuple[int, int]]


def open_channels() -> Channels:
    """This process's sockets and pipes, by descriptor, each with what tells it from a later one of that number."""
    channels = {}
    with suppress(OSError):
        for descriptor in map(int, os.listdir("/dev/fd")):
            if descriptor > 2 and (identity := _identity(descriptor)) is not None:
                channels[descriptor] = identity
    return channels


def withhold_from_forks(channels: Channels) -> None:
    """A worker that kept the agent's port would make its restart fail."""

    def blank() -> None:
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor, identity in channels.items():
            if _identity(descriptor) == identity:  # not closed, since its owner may yet do that
                os.dup2(nothing, descriptor, inheritable=False)
        os.close(nothing)

    os.register_at_fork(after_in_child=blank)


def workers_of(agent: int, mark: str | None) -> set[int]:
    """What the process `agent`, alive or not, has started, but for the shared solver. Empty outside Linux."""
    parents, found = {}, set()
    marked = f"{MARK}={mark}".encode()
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, parent, _, session = (folder / "stat").read_bytes().rpartition(b")")[2].split()[:4]
            if state != b"Z" and SOLVER_SERVER.encode() not in (folder / "cmdline").read_bytes().split(b"\0"):
                parents[pid := int(folder.name)] = int(parent)
                if int(session) == agent or (
                    mark and marked in (folder / "environ").read_bytes().split(b"\0")
                ):
                    found.add(pid)
    while more := {pid for pid, parent in parents.items() if parent == agent or parent in found} - found:
        found |= more
    return found - {agent, os.getpid()}


def end_workers(agent: int, mark: str | None, grace: float, spared: Collection[int] = ()) -> None:
    """Send SIGTERM, and after at most `grace` seconds SIGKILL."""
    deadline, told = time.monotonic() + grace, set[int]()
    while workers := workers_of(agent, mark).difference(spared):
        if time.monotonic() >= deadline:
            signal_all(workers, signal.SIGKILL)
            return
        signal_all(workers - told, signal.SIGTERM)
        told |= workers
        time.sleep(0.02)


def signal_all(processes: Collection[int], number: int) -> None:
    """Those that have gone meanwhile are passed over."""
    for pid in processes:
        with suppress(OSError):
            os.kill(pid, number)


def _identity(descriptor: int) -> tuple[int, int] | None:
    with suppress(OSError):
        found = os.fstat(descriptor)
        if stat.S_ISSOCK(found.st_mode) or stat.S_ISFIFO(found.st_mode):
            return found.st_dev, found.st_ino
    return None
