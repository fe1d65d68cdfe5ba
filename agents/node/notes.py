"""Small facts that outlive a process. They are kept in memory, so a full disk or a deleted folder loses none."""

import os
import random
import stat
from contextlib import suppress
from pathlib import Path

_LONGEST = 1000  # bytes


def runtime_folder() -> Path:
    """This user's private folder, which a reboot empties. Raises OSError if none can be had."""
    for base in ("/dev/shm", "/tmp"):
        folder = Path(base, f"coopreg-{os.geteuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
                return folder
    raise OSError("neither /dev/shm nor /tmp can hold a private folder")


def _places() -> list[Path]:
    """A service keeps each note in its RuntimeDirectory too, since logind empties /dev/shm at the user's logout."""
    own = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    places = [Path(own)] if os.path.isabs(own) else []
    with suppress(OSError):
        places.append(runtime_folder())
    return places


class Note:
    """One text. No method raises: a note that cannot be kept is absent.

    It is the target of a symbolic link, which is made in one step, and under any limit on the size of files.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def read(self) -> str | None:
        for place in _places():
            with suppress(OSError):
                return os.readlink(bytes(place / self._name))[1:].decode(errors="replace")
        return None

    def write(self, text: str = "") -> None:
        content = b"=" + text.replace("\0", " ").encode(errors="replace")[:_LONGEST]
        for place in _places():
            with suppress(OSError):
                os.symlink(content, draft := place / f"{self._name}.{os.getpid()}")
                draft.replace(place / self._name)

    def remove(self) -> None:
        for place in _places():
            with suppress(OSError):
                (place / self._name).unlink()


class Notes:
    """What the processes that run one agent's file, one after another, leave for the next and for their supervisor."""

    def __init__(self, agent_file: Path) -> None:
        key = f"{random.Random(os.fsencode(os.path.realpath(agent_file))).getrandbits(64):016x}"
        self.driven = Note(f"{key}.driven")  # there until the plant is known to have its safe input
        self.stopped = Note(f"{key}.stopped")  # it was told to stop, whatever became of it afterwards
        self.trip = Note(f"{key}.trip")
        self.starts = Note(f"{key}.starts")  # a service's recent starts

    def remove(self) -> None:
        for note in (self.driven, self.stopped, self.trip, self.starts):
            note.remove()
