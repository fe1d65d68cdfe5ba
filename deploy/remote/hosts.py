"""The hosts of a fleet, and tasks on all of them at once."""

import base64
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from packaging.requirements import InvalidRequirement, Requirement

from coopreg.agents.settings.plant_specs import SerialSpec
from coopreg.agents.settings.schema import bad_key, naming
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.live import device_of
from coopreg.deploy.fleet.remote_options import RemoteOptions
from coopreg.deploy.progress import catching_stop_signals
from coopreg.deploy.remote.packing import own_wheel, requirements
from coopreg.deploy.remote.ssh import Ssh
from coopreg.deploy.remote.tasks.basics import Payload
from coopreg.runtime.errors import BadInput, RunFailed

_HOST_KEYS = ("python", "folder", "offline", "patience")
# ssh may hand the name to a shell, through a ProxyCommand.
_DESTINATION = re.compile(r"[\w\[][\w.@:%+/\[\]-]{0,254}")
_PATIENCE = (1.0, 3600.0)
_HOSTS_AT_ONCE = 32
_T = TypeVar("_T")


@dataclass(frozen=True)
class Host:
    """One machine, with the agents that it runs and the packages that they need."""

    name: str  # as the fleet file gives it
    agents: list[str]
    options: RemoteOptions
    requirements: list[str]

    @cached_property
    def ssh(self) -> Ssh:
        return Ssh(self.name, self.options.python, self.options.patience)

    def request(self, **details: Any) -> Payload:
        """What every task is told, and the details of this one."""
        wheel = own_wheel()
        return {
            "folder": self.options.folder,
            "offline": self.options.offline,
            "requirements": self.requirements,
            "wheel": wheel.name,
            "wheel_digest": wheel.digest,
        } | details

    def ask(self, task: str, files: Mapping[str, bytes] | None = None, **details: Any) -> Payload:
        encoded = {name: base64.b64encode(content).decode() for name, content in (files or {}).items()}
        with self.ssh.task(self.request(task=task, files=encoded, **details)) as (result, _):
            return result


def hosts_of(fleet: Fleet) -> list[Host]:
    """Checks the `host` and `remote` keys. It contacts nobody."""
    residents = defaultdict(list)
    with naming(fleet.path):
        for name, entry in fleet.agents.items():
            if entry.host is not None:
                _check(entry.host, entry.remote, agent_key(name))
                residents[entry.host].append(name)
        return [
            Host(host, names, _shared_options(fleet, names), _requirements(fleet, names))
            for host, names in residents.items()
        ]


def on_each(hosts: Iterable[Host], work: Callable[[Host], _T]) -> dict[str, _T]:
    """By host name. If any fails, the error names every one that did."""
    results, failures = try_each(hosts, work)
    if failures:
        raise combined(failures.values())
    return results


def try_each(hosts: Iterable[Host], work: Callable[[Host], _T]) -> tuple[dict[str, _T], dict[str, Exception]]:
    """The results and the failures. Ctrl-C makes a failure of whatever is not done yet."""
    hosts = list(hosts)
    with catching_stop_signals() as stop, ThreadPoolExecutor(_HOSTS_AT_ONCE) as pool:
        futures = {host.name: pool.submit(work, host) for host in hosts}
        while wait(futures.values(), timeout=0.1).not_done:
            for host in hosts if stop.reason else ():
                host.ssh.abort()
    results: dict[str, _T] = {}
    failures: dict[str, Exception] = {}
    for name, future in futures.items():
        try:
            results[name] = future.result()
        except (BadInput, RunFailed, OSError) as error:
            failures[name] = RunFailed(f"{name}: interrupted.") if stop.reason else error
    return results, failures


def combined(failures: Iterable[Exception]) -> Exception:
    """One error with every message: BadInput if they all are, and else RunFailed."""
    failures = list(failures)
    kind = BadInput if all(isinstance(failure, BadInput) for failure in failures) else RunFailed
    return kind("\n".join(dict.fromkeys(map(str, failures))))


def _check(host: str, options: RemoteOptions, key: str) -> None:
    if not _DESTINATION.fullmatch(host):
        raise bad_key(f"{key}.host", f'{host!r} is not a host. Give what you would give ssh, like "pi@pi1".')
    if not options.python.isprintable() or options.python[:1] in ("", "-"):
        raise bad_key(f"{key}.remote.python", 'is not a program. Give it like "/usr/bin/python3".')
    folder = "/" if options.folder is None else options.folder
    if not (folder.isprintable() and folder.startswith("/")) or ".." in folder.split("/"):
        raise bad_key(f"{key}.remote.folder", 'is not an absolute path. Give it like "/srv/coopreg".')
    if not _PATIENCE[0] <= options.patience <= _PATIENCE[1]:
        raise bad_key(f"{key}.remote.patience", 'is out of range. Give a time from "1s" to "1h".')
    for package in options.packages:
        try:
            Requirement(package)
        except InvalidRequirement:
            raise bad_key(
                f"{key}.remote.packages", f'{package!r} is not a requirement. Give it like "gpiozero>=2".'
            ) from None


def _shared_options(fleet: Fleet, names: list[str]) -> RemoteOptions:
    """One agent may speak for its host, but two may not disagree."""
    shared: dict[str, Any] = {}
    for name in names:
        entry = fleet.agents[name]
        for key in _HOST_KEYS:
            value = getattr(entry.remote, key)
            if value != getattr(RemoteOptions(), key) and shared.setdefault(key, value) != value:
                raise bad_key(
                    f"{agent_key(name)}.remote.{key}",
                    f"is {value!r}, and another agent on {entry.host} has {shared[key]!r}. Make them agree.",
                )
    return RemoteOptions(**shared)


def _requirements(fleet: Fleet, names: list[str]) -> list[str]:
    extras = {"mqtt"} if fleet.settings.transport == "mqtt" else set()
    if any(isinstance(device_of(fleet, name), SerialSpec) for name in names):
        extras.add("serial")
    own = {package for name in names for package in fleet.agents[name].remote.packages}
    return [*requirements(extras), *sorted(own)]
