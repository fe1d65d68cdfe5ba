"""Where each agent listens, and under which key."""

import errno
import random
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

from msgspec.structs import replace

from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.agent_files import agent_files, networks
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.results.run_folder import OPERATOR_KEY, Manifest
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import ensure_key, is_loopback

# Below the range that the kernel hands to outgoing connections, one of which could take a port first.
_FREE_PORTS = range(20_000, 32_000, 2)


def place_here(fleet: Fleet, name: str, held: ExitStack, wanted: PeerEntry | None = None) -> PeerEntry:
    """An address on this machine. Its ports stay reserved, against other fleets, while `held` is open."""
    entry = wanted or fleet.agents[name]
    address, failure = entry.address or "127.0.0.1", None
    for port in random.SystemRandom().sample(_FREE_PORTS, 50) if entry.port is None else [entry.port]:
        try:
            if fleet.settings.transport == "udp":
                _try_udp(address, port)
            held.enter_context(_reserve(address, port, exclusive=entry.port is None))
        except OSError as error:
            failure = error
        else:
            return PeerEntry(address, port)
    assert failure is not None
    if entry.port is None or failure.errno not in (errno.EADDRINUSE, errno.EACCES):
        raise BadInput(
            f"{fleet.path}: {agent_key(name)}.address: cannot listen on {address}: {failure.strerror}. "
            "Give an address of this machine, or a `host` to run the agent on."
        )
    raise BadInput(
        f"{fleet.path}: {agent_key(name)}.port: cannot listen on {address}, ports {entry.port} and "
        f"{entry.port + 1}: {failure.strerror}. Stop what holds them, or choose another `port`."
    )


def issue_keys(
    fleet: Fleet, peers: dict[str, PeerEntry], folder: Path
) -> tuple[dict[str, PeerEntry], str | None]:
    """If the fleet needs CURVE: the peers with their public keys, and the operator's."""
    secure = fleet.settings.secure
    if secure is False or (secure is None and all(is_loopback(peer.address) for peer in peers.values())):
        return peers, None
    (folder / "keys").mkdir(mode=0o700, exist_ok=True)
    keyed = {
        name: replace(peer, key=ensure_key(folder / "keys" / f"{name}.key")) for name, peer in peers.items()
    }
    return keyed, ensure_key(folder / OPERATOR_KEY)


def placed_files(fleet: Fleet, manifest: Manifest, operator_key: str | None) -> dict[str, AgentFile]:
    """Each agent's file, with its place on the network."""
    placed = networks(fleet, manifest.peers, operator_key)
    return {
        name: replace(file, network=placed[name]) for name, file in agent_files(fleet, manifest.fleet).items()
    }


def _try_udp(address: str, port: int) -> None:
    """These cannot be held for the agent, but the TCP ports of the same numbers keep other fleets off."""
    for number in (port, port + 1):
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as trial:
            trial.bind((address, number))


def _reserve(address: str, port: int, exclusive: bool) -> ExitStack:
    """On Linux, a bound socket that does not listen keeps exclusive binds out and lets the agent's in."""
    with ExitStack() as pair:
        for number in (port, port + 1):
            holder = pair.enter_context(socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET))
            # A chosen port must be usable again at once, while the last run's connections linger.
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, not exclusive)
            holder.bind((address, number))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        return pair.pop_all() if sys.platform == "linux" else ExitStack()
