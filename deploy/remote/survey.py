"""Visits every host before anything is installed, and names whatever would keep an agent from starting."""

from collections.abc import Iterator, Mapping
from typing import Any

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.places import all_senders
from coopreg.deploy.progress import Viewer
from coopreg.deploy.remote.hosts import Host
from coopreg.deploy.remote.packing import own_wheel
from coopreg.deploy.remote.tasks.basics import Payload
from coopreg.runtime.errors import BadInput, printable
from coopreg.runtime.network.access import is_loopback


def questions(fleet: Fleet, host: Host, peers: Mapping[str, PeerEntry]) -> Payload:
    """What to ask of a host: the ports to try, the names to resolve and the priorities to take."""
    links = {} if fleet.settings.broker else all_senders(fleet)
    heard = {sender for name in host.agents for sender in links.get(name, ())}
    return {
        "listen": {name: listening_place(peers[name]) for name in host.agents},
        "dial": {name: peers[name].address for name in sorted(heard) if name in peers},
        "udp": fleet.settings.transport == "udp",
        "priorities": sorted({fleet.agents[name].remote.priority or 0 for name in host.agents} - {0}),
    }


def listening_place(peer: PeerEntry) -> tuple[str, int]:
    """The address and port that an agent binds, in order to be reached as `peer`."""
    everywhere = "::" if ":" in peer.address else "0.0.0.0"
    return peer.address if is_loopback(peer.address) else everywhere, peer.port


def judge(fleet: Fleet, host: Host, found: Payload) -> Payload:
    """`found`, if the host is fit. Raises BadInput with every problem."""
    if problems := [printable(f"{fleet.path}: {problem}") for problem in _problems(fleet, host, found)]:
        raise BadInput("\n".join(problems))
    return found


def install(host: Host, found: Payload, viewer: Viewer, task: str = "install", **details: Any) -> None:
    """The wheel travels only to a host that lacks it."""
    wheel, wanted = own_wheel(), not found["installed"]
    if wanted:
        slow = "" if host.options.offline else "; the first time, its dependencies take a while"
        viewer.tell(f"{host.name}: installing coopreg{slow}")
    if wanted or task != "install":
        host.ask(task, {wheel.name: wheel.content} if wanted else {}, **details)


def _problems(fleet: Fleet, host: Host, found: Payload) -> Iterator[str]:
    for name, why in found["taken"].items():
        yield (
            f"{agent_key(name)}.port: cannot listen on {host.name}, {why}. "
            "Stop what holds it, which may be an earlier run or deployment, or choose another `port`."
        )
    for name, address in found["unknown"].items():
        yield f"{agent_key(name)}.address: {host.name} cannot resolve {address}. Give an IP address."
    for name in host.agents:
        if (cpu := fleet.agents[name].remote.cpu) is not None and cpu >= found["cpus"]:
            yield f"{agent_key(name)}.remote.cpu: is {cpu}. On {host.name}, give 0 to {found['cpus'] - 1}."
    if host.options.offline and (lacking := _lacking(host.requirements, found["versions"])):
        yield (
            f"{agent_key(host.agents[0])}.remote.offline: {host.options.python} on {host.name} lacks "
            f"{', '.join(lacking)}. Install them there, or give a remote.python that has them."
        )


def _lacking(requirements: list[str], versions: dict[str, str]) -> list[str]:
    present = {canonicalize_name(name): version for name, version in versions.items()}
    lacking = []
    for requirement in map(Requirement, requirements):
        if (version := present.get(canonicalize_name(requirement.name))) is None:
            lacking += [] if requirement.marker else [str(requirement)]  # only the host could judge a marker
        elif not requirement.specifier.contains(version, prereleases=True):
            lacking.append(f"{requirement} (it has {version})")
    return lacking
