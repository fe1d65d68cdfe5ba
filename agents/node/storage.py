"""What an agent keeps across its own restarts: its gains, and a few facts."""

import os
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from coopreg.agents.core.vehicle.gains import is_drive
from coopreg.agents.node.notes import Note
from coopreg.design.errors import BadData
from coopreg.design.gains import Gains
from coopreg.design.gains_file import load_gains, save_gains
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.disk_writer import replace_file


class Epoch(msgspec.Struct, frozen=True):
    """The leader's start, on the clock of that boot and on the wall clock that bridges a reboot."""

    clock: int
    origin: float
    wall_origin: float
    era: int


class Memory(msgspec.Struct, frozen=True):
    """The content of NAME.state.json."""

    format: int
    fleet: str
    trip: str | None = None
    changes: int = 0  # how many of its scheduled changes a follower has passed
    epoch: Epoch | None = None
    admitted: dict[str, str] = {}  # followers that joined after the start, with their public keys
    order: dict[str, Any] | None = None  # what live events have made of the agent's schedule


def gains_path(folder: Path, name: str) -> Path:
    """Where the follower `name` keeps its gains."""
    return folder / f"{name}.gains.json"


class Storage:
    """Writes go through `defer`, off the tick. Without a folder, everything stays in memory.

    A trip also goes to the note `trip` at once, since the disk may be full, slow or read-only.
    Raises BadInput if what was saved is damaged.
    """

    def __init__(self, folder: Path | None, name: str, fleet: str, trip: Note | None = None) -> None:
        self.defer: Callable[[Callable[[], None]], None] = lambda write: write()
        self.gains: Gains | None = None  # for one plant, rate and reference
        self.drive: Gains | None = None  # a vehicle's, which suit any rate and reference
        self.memory = Memory(1, fleet)
        self._folder, self._name, self._note = folder, name, trip
        self._saved, self._changing = self.memory, threading.Lock()
        if folder is not None:
            self._load(gains_path(folder, name), folder / f"{name}.state.json")
        noted_fleet, _, reason = ((trip and trip.read()) or "").partition("\n")
        if noted_fleet == fleet and self.memory.trip is None:
            self.memory = msgspec.structs.replace(self.memory, trip=reason)

    def keep_gains(self, gains: Gains) -> None:
        """For this process and the next."""
        self._hold(gains)
        if self._folder is not None:
            self.defer(partial(save_gains, gains, gains_path(self._folder, self._name)))

    def remember(self, **facts: object) -> None:
        """Change these fields of `memory`, from any thread."""
        with self._changing:
            memory = msgspec.structs.replace(self.memory, **facts)
            if memory.trip != self.memory.trip and (note := self._note) is not None:
                note.remove() if memory.trip is None else note.write(f"{memory.fleet}\n{memory.trip}")
            if memory != self.memory:
                self.defer(partial(self._save, memory))
            self.memory = memory

    def has_order(self, patience: float) -> bool:
        """Wait up to so many seconds for the writes so far. Returns whether the order would outlast a restart."""
        written = threading.Event()
        self.defer(written.set)
        written.wait(patience)
        return self._folder is None or self._saved.order == self.memory.order

    def reserve(self) -> None:
        """Have the state file exist, so that a trip finds room on a disk that has filled up since."""
        self.defer(partial(self._save, self.memory))

    def settle(self) -> None:
        """At the end: drop the note if the disk has the trip."""
        if self._note is None or self._folder is None or self._saved.trip != self.memory.trip:
            return
        if os.path.exists(self._folder / f"{self._name}.state.json"):
            self._note.remove()

    def _hold(self, gains: Gains) -> None:
        self.gains, self.drive = (None, gains) if is_drive(gains) else (gains, None)

    def _save(self, memory: Memory) -> None:
        if self._folder is None:
            return
        path, content = self._folder / f"{self._name}.state.json", msgspec.json.encode(memory)
        try:
            replace_file(path, content)
        except OSError:  # no room for a second file, but this one's block has some
            if not path.exists():
                raise
            with path.open("r+b") as file:
                file.write(content.ljust(path.stat().st_size))
                file.flush()
                os.fsync(file.fileno())
        self._saved = memory

    def _load(self, gains: Path, state: Path) -> None:
        try:
            if gains.exists():
                self._hold(load_gains(gains))
        except BadData as error:
            raise BadInput(f"{error} Remove {gains} to learn anew.") from None
        if state.exists():
            try:
                saved = msgspec.json.decode(state.read_bytes(), type=Memory)
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise BadInput(
                    f"{state} is damaged: {error}. Check the plant, then remove the file."
                ) from None
            # A trip is about the plant, so it outlasts a change of fleet.
            self.memory = (
                saved if saved.fleet == self.memory.fleet else Memory(1, self.memory.fleet, saved.trip)
            )
