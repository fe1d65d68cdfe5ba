"""What the operator must know of a host before anything is put on it."""

import importlib.metadata
import os
import socket
from collections.abc import Collection
from pathlib import Path

from .basics import Payload
from .python import environment, is_installed


def survey(request: Payload, own_ports: Collection[int] = ()) -> Payload:
    """`own_ports` are held by the very agents that are about to be replaced."""
    udp = request.get("udp", False)
    places = {name: place for name, place in request["listen"].items() if place[1] not in own_ports}
    return {
        "machine": _machine(),
        "python": str(environment(request) / "bin/python"),
        "installed": is_installed(request),
        "versions": _versions() if request["offline"] else {},
        "cpus": os.cpu_count() or 1,
        "priorities": [priority for priority in request["priorities"] if _may_take(priority)],
        "taken": {
            name: why for name, place in places.items() if (why := _why_taken(place[0], place[1], udp))
        },
        "unknown": {name: address for name, address in request["dial"].items() if not _resolves(address)},
    }


def _why_taken(address: str, port: int, udp: bool) -> str | None:
    for number in (port, port + 1):
        try:
            with socket.socket(_family(address)) as trial:
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
                trial.bind((address, number))
            if udp:
                with socket.socket(_family(address), socket.SOCK_DGRAM) as trial:
                    trial.bind((address, number))
        except OSError as error:
            return f"port {number}: {error.strerror}"
    return None


def _resolves(address: str) -> bool:
    try:
        return bool(socket.getaddrinfo(address, None, _family(address)))
    except (OSError, UnicodeError):
        return False


def _family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _machine() -> str | None:
    """The same for two names of one host."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text() + os.readlink("/proc/self/ns/net")
    except OSError:
        return None


def _versions() -> dict[str, str]:
    found = reversed(list(importlib.metadata.distributions()))  # the first on the path wins
    return {package.name: package.version for package in found if package.name}


def _may_take(priority: int) -> bool:
    try:
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(priority))
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    except (OSError, AttributeError):
        return False
    return True
