"""The operator's record of a deployment: the fleet's id, ports and keys, and the hosts that may hold services."""

import fcntl
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from coopreg.deploy.fleet.remote_options import RemoteOptions
from coopreg.deploy.remote.hosts import Host
from coopreg.deploy.results.run_folder import MANIFEST, Manifest, read_manifest
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.disk_writer import replace_file

_HOSTS = "hosts.json"
_MARK = ".gitignore"
_MARK_TEXT = b"# Written by `coopreg deploy`. This folder holds private keys.\n*\n"


class _Entry(msgspec.Struct):
    name: str
    agents: list[str]
    options: RemoteOptions


class _Hosts(msgspec.Struct):
    format: int
    hosts: list[_Entry]


class DeploymentFolder:
    """It lies beside the fleet file. `stop` and `watch` take it like the folder of a run."""

    def __init__(self, fleet_file: Path) -> None:
        self.path = fleet_file.with_name(f"{fleet_file.stem}.deploy")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        mark = self.path / _MARK
        ours = mark.exists() or (self.path / MANIFEST).exists()
        if self.path.exists() and not ours and (self.path.is_file() or any(self.path.iterdir())):
            raise BadInput(f"{self.path} exists, and is not a deployment's folder. Move it away.")
        self.path.mkdir(mode=0o700, exist_ok=True)
        with mark.open("ab", buffering=0) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BadInput(
                    f"another `coopreg deploy` is using {self.path}. Wait for it to end."
                ) from None
            if not lock.tell():
                lock.write(_MARK_TEXT)
            yield

    def manifest(self) -> Manifest | None:
        return read_manifest(self.path) if (self.path / MANIFEST).exists() else None

    def hosts(self) -> list[Host]:
        if not (path := self.path / _HOSTS).exists():
            return []
        try:
            record = msgspec.json.decode(path.read_bytes(), type=_Hosts)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise BadInput(f"{path} is damaged: {error}. Remove it, and deploy again.") from None
        if record.format > 1:
            raise BadInput(f"{path} has format {record.format}, newer than this coopreg. Upgrade coopreg.")
        return [Host(entry.name, entry.agents, entry.options, []) for entry in record.hosts]

    def keep_hosts(self, hosts: Iterable[Host]) -> None:
        record = _Hosts(1, [_Entry(host.name, host.agents, host.options) for host in hosts])
        replace_file(self.path / _HOSTS, msgspec.json.format(msgspec.json.encode(record)))
