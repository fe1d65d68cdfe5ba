"""What an agent keeps across its own restarts: its gains, and a few facts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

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
    format: int
    fleet: str
    trip: str | None = None
    changes: int = 0  # how many of its scheduled changes a follower has passed
    epoch: Epoch | None = None
    admitted: dict[str, str] = {}  # followers that joined after the start, with their public keys


def gains_path(folder: Path, name: str) -> Path:
    return folder / f"{name}.gains.json"


class Storage:
    """Writes go through `defer`, off the tick. Without a folder, everything stays in memory."""

    def __init__(self, folder: Path | None, name: str, fleet: str) -> None:
        self.defer: Callable[[Callable[[], None]], None] = lambda write: write()
        self.gains: Gains | None = None
        self.memory = Memory(1, fleet)
        self._folder, self._name = folder, name
        if folder is not None:
            self._load(gains_path(folder, name), folder / f"{name}.state.json")

    def keep_gains(self, gains: Gains) -> None:
        self.gains = gains
        if self._folder is not None:
            self.defer(partial(save_gains, gains, gains_path(self._folder, self._name)))

    def remember(self, **facts: object) -> None:
        memory = msgspec.structs.replace(self.memory, **facts)
        if memory != self.memory and self._folder is not None:
            path = self._folder / f"{self._name}.state.json"
            self.defer(partial(replace_file, path, msgspec.json.encode(memory)))
        self.memory = memory

    def _load(self, gains: Path, state: Path) -> None:
        try:
            self.gains = load_gains(gains) if gains.exists() else None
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
