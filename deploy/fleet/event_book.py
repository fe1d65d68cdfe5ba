"""What a run's folder keeps so that events can be sent: the fleet as it was started, and what was sent."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import msgspec

from coopreg.agents.settings.schema import convert, naming, to_plain
from coopreg.deploy.fleet.definition import Event, Fleet, Sent
from coopreg.deploy.fleet.file import fleet_from_json, fleet_to_json
from coopreg.deploy.fleet.sent import from_history
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.log.disk_writer import replace_file

FLEET, EVENTS = "fleet.json", "events.json"
FORMAT = 2  # of events.json. Format 1 was a list of all the events.
_PATIENCE = 10.0  # seconds: longer than a send that waits for agents who do not answer
_GLANCE = 0.001  # seconds, short enough to slip in between the sends of a joystick


def keep_fleet(folder: Path, fleet: Fleet) -> None:
    replace_file(folder / FLEET, fleet_to_json(fleet))


def kept_fleet(folder: Path) -> Fleet:
    """The fleet that runs from this folder. Raises BadInput."""
    return _read_fleet(folder / FLEET)


def fleet_folder(folder: Path) -> Path | None:
    """Where the fleet file of this run lay, if the run's folder says."""
    try:
        return kept_fleet(folder).folder
    except BadInput:
        return None


class EventBook:
    """Without a folder it is kept in memory."""

    def __init__(self, folder: Path | None, fleet: Fleet | None = None) -> None:
        self._folder, self._fleet, self._sent = folder, fleet, Sent()
        self._version: tuple[int, int] | None = None  # of the file that `_fleet` was read from

    @contextmanager
    def opened(self) -> Iterator[tuple[Fleet, Sent]]:
        """The fleet and what was sent to it. Another operator waits, since an event builds on those before it."""
        if self._folder is None:
            assert self._fleet is not None
            yield self._fleet, self._sent
            return
        with _locked(self._folder):
            fleet = self._kept_fleet(self._folder / FLEET)
            yield fleet, _read_sent(self._folder / EVENTS, fleet)

    def note(self, sent: Sent) -> None:
        """Call while it is open."""
        self._sent = sent
        if self._folder is not None:
            try:
                replace_file(self._folder / EVENTS, msgspec.json.encode({"format": FORMAT} | to_plain(sent)))
            except OSError as error:
                raise RunFailed(f"the event was not sent, for it cannot be noted: {error}") from None

    def _kept_fleet(self, path: Path) -> Fleet:
        version = None
        with suppress(OSError):
            version = path.stat().st_ino, path.stat().st_mtime_ns
        if self._fleet is None or version is None or version != self._version:
            self._fleet, self._version = _read_fleet(path), version
        return self._fleet


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock's file holds its owner's process id, for whoever has to wait."""
    try:
        lock = (folder / "events.lock").open("a+b", buffering=0)
    except OSError as error:
        raise BadInput(f"cannot write in {folder}: {error.strerror}. Events are noted there.") from None
    with lock:
        owner, deadline = b"", time.monotonic() + _PATIENCE
        while not _took(lock):
            if (other := os.pread(lock.fileno(), 64, 0)) != owner:  # others that take turns are not stuck
                owner, deadline = other, time.monotonic() + _PATIENCE
            if time.monotonic() > deadline:
                pid = owner.decode(errors="replace").partition(" ")[0] or "unknown"
                raise RunFailed(
                    f"another operator, process {pid}, has been in the middle of a send for {_PATIENCE:g} s. If it is "
                    "suspended, as by Ctrl-Z, resume it or end it. The event was not sent. `coopreg stop` still works."
                )
            time.sleep(_GLANCE)
        with suppress(OSError):
            lock.truncate(0)
            lock.write(f"{os.getpid()} {time.monotonic_ns()}".encode())
        yield


def _took(lock: IO[bytes]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _read_fleet(path: Path) -> Fleet:
    with naming(path):
        try:
            return fleet_from_json(path.read_bytes())
        except OSError as error:
            raise BadInput(
                f"cannot be read: {error.strerror}. A fleet that an older coopreg started takes no events: "
                "start it again."
            ) from None


def _read_sent(path: Path, fleet: Fleet) -> Sent:
    with naming(path):
        try:
            kept = msgspec.json.decode(path.read_bytes()) if path.exists() else {}
        except (OSError, msgspec.DecodeError) as error:
            raise BadInput(f"cannot be read: {error}. Start the fleet again to send it events.") from None
        if isinstance(kept, list):  # format 1
            return from_history(fleet, convert(kept, list[Event]))
        if isinstance(kept, dict) and (found := kept.pop("format", FORMAT)) != FORMAT:
            raise BadInput(f"has format {found!r}, and this coopreg reads up to {FORMAT}. Upgrade coopreg.")
        return convert(kept, Sent)
