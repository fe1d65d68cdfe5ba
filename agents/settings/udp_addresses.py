"""The two addresses of a `udp` plant."""

import ipaddress
import re

from coopreg.agents.settings.plant_specs import UdpSpec
from coopreg.agents.settings.schema import bad_key
from coopreg.runtime.network.access import is_loopback

_ADDRESS = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})", re.ASCII)


def check_udp(spec: UdpSpec) -> None:
    """Raise BadInput for addresses that cannot work. Opens nothing and looks up no name."""
    here, here_port = split_address("plant.listen", spec.listen)
    rig, rig_port = split_address("plant.send_to", spec.send_to)
    here_ip, rig_ip = _literal(here), _literal(rig)
    if rig_ip and (rig_ip.is_unspecified or rig_ip.is_multicast or rig == "255.255.255.255"):
        raise bad_key("plant.send_to", f"{rig} is not one machine. Give the rig's own address.")
    if here_ip and rig_ip and here_ip.version != rig_ip.version:
        raise bad_key("plant.send_to", f"is IPv{rig_ip.version} and listen is not. Use one kind for both.")
    to_itself = is_loopback(rig) and (
        (here_ip and here_ip.is_unspecified) or {here, rig} == {"localhost", "127.0.0.1"}
    )
    if here_port == rig_port and (here == rig or to_itself):
        raise bad_key("plant.send_to", "is the same as listen. Give the port on which the rig receives.")
    if is_loopback(here) and rig_ip and not rig_ip.is_loopback:
        raise bad_key("plant.listen", f"a rig at {rig} cannot reach {here}. Listen on 0.0.0.0 or [::].")


def split_address(key: str, address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    if match is None:
        raise bad_key(key, f'{address!r} is not host:port. Write it like "127.0.0.1:9001" or "[::1]:9001".')
    host, port = (match["v6"] or match["host"].lower()), int(match["port"])
    literal = _literal(host)
    if (match["v6"] and not (literal and literal.version == 6)) or (
        host.replace(".", "").isdigit() and not literal
    ):
        raise bad_key(key, f"{host!r} is not an IP address. Write it like 192.168.1.20 or [::1].")
    if not 0 < port < 2**16:
        raise bad_key(key, f"{port} is not a port. Give one from 1 to 65535.")
    return host, port


def _literal(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
