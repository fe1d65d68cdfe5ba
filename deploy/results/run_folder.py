"""A run's folder, and its manifest: what tells `stop`, `watch` and `report` who took part and where."""

import itertools
import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Literal

import msgspec
import tomli_w

from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.schema import to_plain
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.disk_writer import replace_file

RUNS = Path("runs")
MANIFEST = "run.json"
SUMMARY = "summary.json"
REPORT = "report.html"
OPERATOR_KEY = "keys/operator.key"


class Ending(msgspec.Struct):
    """How an agent ended. `dead` says why it was not at its plant, and `unsafe` why that may still be driven."""

    dead: str | None = None
    unsafe: str | None = None

    @staticmethod
    def doubt(why: str) -> str:
        """The sentence for `unsafe`."""
        return f"the safe input may not have been written, so check the plant: {why.rstrip('.')}."


class Manifest(msgspec.Struct, kw_only=True):
    """The content of run.json."""

    format: int = 1
    kind: Literal["run", "simulate", "deploy"]
    title: str
    fleet: str
    followers: list[str]
    peers: dict[str, PeerEntry] = {}
    joins: dict[str, float] = {}
    end: float | None = None  # seconds from the leader's start; absent until the run has ended in order
    endings: dict[str, Ending] | None = None  # as the launcher saw them, once it has stopped every agent

    @property
    def ended(self) -> bool:
        """Whether its launcher has seen it end, be it before the leader's start."""
        return self.end is not None or self.endings is not None


class Joiner(msgspec.Struct):
    """A follower that joined unplanned. It has a file of its own, because the launcher rewrites the manifest."""

    name: str
    peer: PeerEntry
    at: float


def create_run_folder(out: str | os.PathLike[str] | None, title: str) -> Path:
    """`out`, or a new folder under runs/. One that holds anything is never used."""
    try:
        if out is None:
            return _numbered_folder(f"{datetime.now():%Y%m%d-%H%M%S}-{title}")
        folder = Path(out)
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise FileExistsError
        (folder / MANIFEST).touch(exist_ok=False)  # claims it against a second run that starts just now
    except FileExistsError:
        raise BadInput(
            f"{out} already exists, and a run is never overwritten. Give a new --out folder."
        ) from None
    except OSError as error:
        raise BadInput(f"cannot create {out or RUNS}: {error.strerror}. Give another --out folder.") from None
    return folder


def find_run_folder(folder: Path | None) -> Path:
    """`folder`, or the newest real-time run under runs/. One that has not ended comes first."""
    if folder is not None:
        return folder
    if not (runs := local_runs()):
        raise BadInput(f"there is no run under {RUNS}/. Give the run's folder.")
    return runs[0][0]


def local_runs() -> list[tuple[Path, Manifest]]:
    """The real-time runs under runs/: first those that have not ended, and the newest first."""
    runs = []
    for path in RUNS.glob(f"*/{MANIFEST}"):
        with suppress(BadInput, OSError):  # a damaged old run must not stand between the operator and a stop
            if (manifest := read_manifest(path.parent)).peers:
                runs.append((manifest.ended, -path.stat().st_mtime, path.parent, manifest))
    return [(folder, manifest) for _, _, folder, manifest in sorted(runs)]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Raises OSError."""
    replace_file(folder / MANIFEST, msgspec.json.format(msgspec.json.encode(manifest)))


def record_joiner(folder: Path, joiner: Joiner) -> None:
    """Add a follower to what `read_manifest` gives. Raises OSError."""
    replace_file(folder / f"{joiner.name}.joined.json", msgspec.json.encode(joiner))


def read_manifest(folder: Path) -> Manifest:
    """With those that joined unplanned. Raises BadInput if it is missing, damaged or of a newer format."""
    path = folder / MANIFEST
    try:
        manifest = msgspec.json.decode(path.read_bytes(), type=Manifest)
        for path in sorted(folder.glob("*.joined.json")):
            joiner = msgspec.json.decode(path.read_bytes(), type=Joiner)
            if joiner.name not in manifest.peers:
                manifest.followers.append(joiner.name)
                manifest.peers[joiner.name], manifest.joins[joiner.name] = joiner.peer, joiner.at
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {error.strerror}. Give the folder of a run.") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BadInput(f"{path} is damaged: {error}. Remove it; the logs can be read without it.") from None
    if manifest.format > 1:
        raise BadInput(f"{path} has format {manifest.format}, newer than this coopreg. Upgrade coopreg.")
    return manifest


def agent_file_text(file: AgentFile) -> str:
    """The content of NAME.toml."""
    return f"# Written by coopreg. Start it with: coopreg agent {file.name}.toml\n{tomli_w.dumps(to_plain(file))}"


def _numbered_folder(stem: str) -> Path:
    RUNS.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        folder = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder
