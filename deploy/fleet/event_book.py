"""What a run's folder keeps so that events can be sent: the fleet as it was started, and the events so far."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from coopreg.agents.settings.schema import convert, naming, to_plain
from coopreg.deploy.fleet.definition import Event, Fleet
from coopreg.deploy.fleet.file import fleet_from_json, fleet_to_json
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.log.disk_writer import replace_file

FLEET, EVENTS = "fleet.json", "events.json"


def keep_fleet(folder: Path, fleet: Fleet) -> None:
    replace_file(folder / FLEET, fleet_to_json(fleet))


def fleet_folder(folder: Path) -> Path | None:
    """Where the fleet file of this run lay, if the run's folder says."""
    try:
        return _read_fleet(folder / FLEET).folder
    except BadInput:
        return None


class EventBook:
    """Without a folder it is kept in memory."""

    def __init__(self, folder: Path | None, fleet: Fleet | None = None) -> None:
        self._folder, self._fleet = folder, fleet
        self._events: list[Event] = []

    @contextmanager
    def opened(self) -> Iterator[tuple[Fleet, list[Event]]]:
        """The fleet and the events so far. Another operator waits, since an event builds on those before it."""
        if self._folder is None:
            assert self._fleet is not None
            yield self._fleet, self._events
            return
        try:
            lock = (self._folder / "events.lock").open("ab")
        except OSError as error:
            raise BadInput(
                f"cannot write in {self._folder}: {error.strerror}. Events are noted there."
            ) from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._events = _read_events(self._folder / EVENTS)
            yield _read_fleet(self._folder / FLEET), self._events

    def add(self, events: list[Event]) -> None:
        """Call while it is open."""
        self._events = [*self._events, *events]
        if self._folder is not None:
            try:
                replace_file(self._folder / EVENTS, msgspec.json.encode(list(map(to_plain, self._events))))
            except OSError as error:
                raise RunFailed(f"the event was not sent, for it cannot be noted: {error}") from None


def _read_fleet(path: Path) -> Fleet:
    with naming(path):
        try:
            return fleet_from_json(path.read_bytes())
        except OSError as error:
            raise BadInput(
                f"cannot be read: {error.strerror}. A fleet that an older coopreg started takes no events: "
                "start it again."
            ) from None


def _read_events(path: Path) -> list[Event]:
    with naming(path):
        try:
            return convert(msgspec.json.decode(path.read_bytes()), list[Event]) if path.exists() else []
        except (OSError, msgspec.DecodeError) as error:
            raise BadInput(f"cannot be read: {error}. Start the fleet again to send it events.") from None
