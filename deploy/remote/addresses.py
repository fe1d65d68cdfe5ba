"""Where the agents of a fleet with hosts listen, when the fleet file does not say."""

import itertools
import socket
from collections.abc import Mapping

from coopreg.agents.settings.network_options import PeerEntry
from coopreg.agents.settings.schema import bad_key, naming
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.places import all_senders
from coopreg.deploy.remote.hosts import Host
from coopreg.runtime.mqtt.address import parse_broker
from coopreg.runtime.network.access import is_loopback

# Fixed, so that a firewall can name them, and a second start on the same plants finds them taken.
FIRST_PORT = 17600


def place_on_hosts(fleet: Fleet, hosts: list[Host], numbers: Mapping[str, int]) -> dict[str, PeerEntry]:
    """Each agent that has a host. Nothing is sent anywhere."""
    return {
        name: PeerEntry(fleet.agents[name].address or host.ssh.settings["hostname"], numbers[name])
        for host in hosts
        for name in host.agents
    }


def ports(fleet: Fleet, earlier: Mapping[str, PeerEntry]) -> dict[str, int]:
    """An agent keeps the port that it had `earlier`, so that adding another does not disturb it."""
    given = {name: entry.port for name, entry in fleet.agents.items() if entry.port is not None}
    used = {port + step for port in given.values() for step in (0, 1)}
    for name in fleet.agents:
        if name not in given and name in earlier and not used & {earlier[name].port, earlier[name].port + 1}:
            given[name] = earlier[name].port
            used |= {given[name], given[name] + 1}
    free = (port for port in itertools.count(FIRST_PORT, 2) if not used & {port, port + 1})
    return {name: given.get(name) or next(free) for name in fleet.agents}


def own_address_towards(fleet: Fleet, name: str, address: str) -> str:
    """This machine's address, as seen from the agent `name`. Connecting a UDP socket sends nothing."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as route:
            route.connect((address, FIRST_PORT))
            return str(route.getsockname()[0])
    except (OSError, UnicodeError) as error:
        raise bad_key(
            f"{fleet.path}: {agent_key(name)}.address",
            f"this machine has no way to {address}: {getattr(error, 'strerror', error)}. "
            "Give an `address` at which it and the agent's listeners reach the agent directly.",
        ) from None


def check_reach(fleet: Fleet, peers: Mapping[str, PeerEntry]) -> None:
    """To a listener on another machine, a loopback address means the wrong machine."""
    afar = {
        name for name, entry in fleet.agents.items() if entry.host and not is_loopback(peers[name].address)
    }
    with naming(fleet.path):
        if fleet.settings.broker is not None:
            if afar and is_loopback(parse_broker(fleet.settings.broker).host):
                raise bad_key("broker", "is on loopback. Give an address at which the hosts reach it.")
            return
        for name, senders in all_senders(fleet).items():
            for sender in senders if name in afar else ():
                if (
                    is_loopback(peers[sender].address)
                    and fleet.agents[sender].host != fleet.agents[name].host
                ):
                    raise bad_key(
                        f"{agent_key(sender)}.address",
                        f"is {peers[sender].address}, where {name} on {fleet.agents[name].host} cannot hear it. "
                        "Give an `address` that the other machines reach.",
                    )
