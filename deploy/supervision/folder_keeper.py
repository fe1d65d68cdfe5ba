"""Holds on to what a run's folder has, so that deleting or moving it costs neither a restart nor the summary."""

import os
import re
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from coopreg.deploy.results.run_folder import MANIFEST, OPERATOR_KEY

_INTERVAL = 0.5
_SMALL = re.compile(r"(?!\.).*\.(toml|key|gains\.json|state\.json|joined\.json)|(run|fleet|events)\.json")


class FolderKeeper:
    """It keeps copies of the small files, and the logs open. `entry` gets what an operator needs to attach."""

    def __init__(self, folder: Path, entry: Path | None) -> None:
        self._folder, self._entry = folder, entry
        self._copies: dict[str, tuple[int, bytes]] = {}
        self._logs: dict[str, IO[bytes]] = {}
        self._lost_logs: list[tuple[str, IO[bytes]]] = []
        self._due = 0.0
        self.refresh()

    @property
    def gone(self) -> bool:
        """Whether the folder has been deleted or moved."""
        return not os.path.exists(self._folder / MANIFEST)

    def refresh(self, writers: Iterable[str] = ()) -> None:
        """Call it often. It looks twice a second, and at every call while a log of these agents is yet to appear."""
        awaited = any(f"{name}.log" not in self._logs for name in writers)
        if (now := time.monotonic()) < self._due and not awaited:
            return
        self._due = now + _INTERVAL
        for prefix in ("", "keys/"):
            with suppress(OSError), os.scandir(self._folder / prefix) as files:
                for file in files:
                    if file.name.endswith(".log"):
                        self._hold(file)
                    elif _SMALL.fullmatch(file.name):
                        self._copy(prefix + file.name, file)

    def restore(self) -> bool:
        """Put back what an agent needs in order to start. Returns whether the folder had gone."""
        if gone := self.gone:
            self._lost_logs += self._logs.items()
            names, self._logs = list(self._logs), {}
            # Held before an agent can write to it, since the folder may go again before the next look.
            for name in names:
                with suppress(OSError):
                    self._folder.mkdir(parents=True, exist_ok=True)
                    (self._folder / name).touch()
                    self._logs[name] = (self._folder / name).open("rb")
        for name, (_, content) in self._copies.items():
            # A user may remove gains or a state file on purpose.
            if (gone or name.endswith((".toml", ".key"))) and not os.path.exists(self._folder / name):
                _put(self._folder / name, content)
        return gone

    def close(self) -> None:
        """Once the agents have ended: what they wrote to a log that had gone is put before what it has now."""
        for name, lost in reversed(self._lost_logs):
            path, draft = self._folder / name, self._folder / f".{name}.restored"
            with suppress(OSError), lost, path.open("a+b") as present:
                if not os.path.sameopenfile(lost.fileno(), present.fileno()):
                    present.seek(0)
                    with draft.open("wb") as whole:
                        shutil.copyfileobj(lost, whole)
                        shutil.copyfileobj(present, whole)
                    draft.replace(path)
        for log in self._logs.values():
            log.close()

    def _hold(self, file: os.DirEntry[str]) -> None:
        held = self._logs.get(file.name)
        if file.is_file() and (held is None or os.fstat(held.fileno()).st_ino != file.inode()):
            self._logs[file.name] = open(file, "rb")  # noqa: SIM115
            if held is not None:
                held.close()

    def _copy(self, name: str, file: os.DirEntry[str]) -> None:
        known = self._copies.get(name)
        if known is not None and not name.endswith(".json"):
            return
        if (changed := file.stat().st_mtime_ns) != (known and known[0]):
            self._copies[name] = changed, (content := Path(file).read_bytes())
            if self._entry is not None and (
                name in (MANIFEST, OPERATOR_KEY) or name.endswith(".joined.json")
            ):
                _put(self._entry / name, content)


def _put(path: Path, content: bytes) -> None:
    private = path.suffix == ".key"
    with suppress(OSError):
        path.parent.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        mode = 0o600 if private else 0o666
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
