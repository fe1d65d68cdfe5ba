"""The runs that this user's launchers are holding on this machine, and a way to give a launcher orders.

Each has an entry outside its own folder, so that it can be found and stopped from anywhere, and when that
folder is gone. The launcher holds a lock on the entry, which the kernel releases however it ends.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, NamedTuple

from coopreg.agents.node.notes import runtime_folder

_PLACE, _ORDERS, _REPORTS = "place.json", "orders", "reports"


class Order(NamedTuple):
    """For the agent `name`, or with None for the whole run."""

    verb: Literal["stop", "kill"]
    name: str | None


@dataclass(frozen=True)
class LiveRun:
    """`entry` holds copies of the manifest and the operator's key, so `Control` takes it for the run's folder."""

    entry: Path
    fleet: str
    folder: Path
    started_in: Path

    def order(self, verb: Literal["stop", "kill"], name: str | None = None) -> None:
        """What is stopped is not started again. An order to a run that has just ended is dropped."""
        with suppress(OSError), (self.entry / _ORDERS).open("a") as orders:
            orders.write(json.dumps([verb, name]) + "\n")

    def open_reports(self) -> IO[bytes]:
        """For `read_reports`. It stays readable when the run has ended. Raises OSError if that was before."""
        return (self.entry / _REPORTS).open("rb")


class Registration:
    """The launcher's side of an entry. Where none can be made, `entry` is None and there are no orders."""

    def __init__(self, entry: Path | None) -> None:
        self.entry, self._taken = entry, 0

    def new_orders(self) -> list[Order]:
        with suppress(OSError):
            if self.entry is not None and os.stat(path := self.entry / _ORDERS).st_size > self._taken:
                lines = path.read_bytes()[self._taken :].rpartition(b"\n")[0]
                self._taken += len(lines) + bool(lines)
                return [Order(*json.loads(line)) for line in lines.splitlines()]
        return []

    def report(self, name: str, unsafe: str | None) -> None:
        """This agent is gone for good. `unsafe` says why its plant may not be safe."""
        if self.entry is not None:
            with suppress(OSError), (self.entry / _REPORTS).open("a") as reports:
                reports.write(json.dumps([name, unsafe]) + "\n")


@contextmanager
def registered(fleet: str, folder: Path) -> Iterator[Registration]:
    """Hold an entry for the run of this id, in the absolute `folder`."""
    entry = lock = None
    with suppress(OSError):
        (draft := runtime_folder() / f"new-{fleet}").mkdir()
        lock = os.open(draft, os.O_RDONLY)
        fcntl.flock(lock, fcntl.LOCK_EX)
        (draft / _PLACE).write_text(json.dumps([fleet, str(folder), os.getcwd()]))
        (draft / _ORDERS).touch()
        (draft / _REPORTS).touch()
        entry = draft.rename(draft.with_name(f"run-{fleet}"))
    try:
        yield Registration(entry)
    finally:
        if entry is not None:
            shutil.rmtree(entry, ignore_errors=True)
        if lock is not None:
            os.close(lock)


def live_runs() -> list[LiveRun]:
    """Entries that a killed launcher left are cleared away."""
    runs = []
    with suppress(OSError):
        for entry in sorted(runtime_folder().glob("run-*")):
            with suppress(OSError, ValueError):
                if is_held(entry):
                    fleet, folder, started_in = json.loads((entry / _PLACE).read_text())
                    runs.append(LiveRun(entry, fleet, Path(folder), Path(started_in)))
                else:
                    shutil.rmtree(entry)
    return runs


def find_run(folder: Path) -> LiveRun | None:
    """The live run that was started in `folder`, which need not exist any more."""
    return next((run for run in live_runs() if run.folder == folder.resolve()), None)


def is_held(entry: Path) -> bool:
    """Whether its launcher is still there."""
    try:
        lock = os.open(entry, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(lock)
    return False


def read_reports(reports: IO[bytes]) -> dict[str, str | None]:
    """For each agent that is gone for good, why its plant may not be safe, or None."""
    reports.seek(0)
    return dict(json.loads(line) for line in reports if line.endswith(b"\n"))
