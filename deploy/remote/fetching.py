"""Brings a host's logs and gains into a run's folder."""

import re
import secrets
from pathlib import Path
from typing import IO, Any

from coopreg.deploy.remote.hosts import Host
from coopreg.runtime.errors import RunFailed

_OUTPUT = re.compile(r"out/([\w-]+)\.(?:log(?:\.\d{6,})?|gains\.json|state\.json)")


def fetch_outputs(host: Host, folder: Path, /, **details: Any) -> None:
    """What is not from the host's present agents goes under hosts/, so no host can replace another's file."""
    with host.ssh.task(host.request(task="fetch", **details)) as (sizes, stream):
        for name, size in sizes.items():
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise RunFailed(f"{host.name}: offers {name!r}, which is outside the fleet's folder.")
            present = (match := _OUTPUT.fullmatch(name)) and match[1] in host.agents
            place = folder if present else folder / "hosts" / folder_name(host.name)
            if not _receive(stream, size, place / name.removeprefix("out/")):
                raise RunFailed(f"{host.name}: the connection broke while {name!r} was fetched.")


def folder_name(host: str) -> str:
    """A host's name, made fit for one part of a path."""
    return host.replace("%", "%25").replace("/", "%2F")


def _receive(stream: IO[bytes], size: int, path: Path) -> bool:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            while size and (block := stream.read(min(size, 2**20))):
                size -= file.write(block)
        if not size:
            draft.replace(path)
        return not size
    finally:
        draft.unlink(missing_ok=True)
