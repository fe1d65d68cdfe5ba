"""A fleet's folder on a host: filled, read out, and cleared away."""

import hashlib
import json
import shutil
import time
from contextlib import suppress
from pathlib import Path

from .basics import Payload, base_folder, files_of, put_file

_SENT = "sent.json"
DISMISSED, ENDED = ".dismissed", ".ended"  # after the name of one life of an agent
STOP_PATIENCE = 12.0  # the slowest driver's deadline, and a little


def fleet_folder(request: Payload) -> Path:
    """The folder of the request's fleet on this host."""
    return base_folder(request) / str(request["fleet_folder"])


def unpack(request: Payload) -> Payload:
    """Make the fleet's folder, with the request's files."""
    folder = fleet_folder(request)
    folder.mkdir(mode=0o700, parents=True)
    for name in ("plant", "out"):
        (folder / name).mkdir()
    for name, content in (files := files_of(request)).items():
        put_file(folder, name, content)
    note_sent(folder, files)
    return {"folder": str(folder)}


def note_sent(folder: Path, files: dict[str, bytes]) -> None:
    """Note what was sent, so that only what has changed is fetched back."""
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    put_file(folder, _SENT, json.dumps(digests).encode())


def list_outputs(request: Payload) -> dict[str, Path]:
    """What the agents wrote, and whatever a plant's code wrote beside itself."""
    folder = fleet_folder(request)
    sent = json.loads((folder / _SENT).read_bytes()) if (folder / _SENT).exists() else {}
    outputs = {}
    for path in sorted([*folder.glob("out/**/*"), *folder.glob("plant*/**/*")]):
        name = str(path.relative_to(folder))
        if path.is_file() and not path.is_symlink() and path.parent.name != "__pycache__":
            as_sent = name in sent and hashlib.sha256(path.read_bytes()).hexdigest() == sent[name]
            if name.startswith("out/") or not as_sent:
                outputs[name] = path
    return outputs


def dismiss(request: Payload) -> Payload:
    """Stop one life of an agent, whose own session is held up. The status is None if it does not end."""
    folder, deadline = fleet_folder(request), time.monotonic() + STOP_PATIENCE
    dismissal = put_file(folder, request["life"] + DISMISSED, request["reason"].encode())
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError, ValueError):
            return {"status": int(dismissal.with_suffix(ENDED).read_text())}
        time.sleep(0.05)
    return {"status": None}


def discard(request: Payload) -> Payload:
    """Delete the fleet's folder."""
    if (folder := fleet_folder(request)).exists():
        shutil.rmtree(folder)
    return {}
