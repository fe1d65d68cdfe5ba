"""Shared worlds in real time. Each runs in a process of its own, and is a UDP rig to its followers."""

import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import msgspec

from coopreg.agents.settings.plant_specs import PythonSpec, UdpSpec
from coopreg.agents.settings.schema import bad_key, naming, to_plain
from coopreg.deploy.fleet.definition import Fleet, FollowerEntry
from coopreg.runtime.errors import RunFailed

_STOP_PATIENCE = 3.0


@contextmanager
def hosted_worlds(fleet: Fleet) -> Iterator[Fleet]:
    """The same fleet, with a `udp` plant for each follower that lives in a world. Raises BadInput."""
    worlds: dict[str, dict[str, FollowerEntry]] = {}
    for name, entry in fleet.followers.items():
        if isinstance(entry.plant, PythonSpec) and entry.plant.world is not None:
            worlds.setdefault(entry.plant.world, {})[name] = entry
    followers = dict(fleet.followers)
    with ExitStack() as running:
        with naming(fleet.path):
            for world, members in worlds.items():
                followers |= running.enter_context(_hosted(fleet, world, members))
        yield replace(fleet, followers=followers)


@contextmanager
def _hosted(
    fleet: Fleet, world: str, members: dict[str, FollowerEntry]
) -> Iterator[dict[str, FollowerEntry]]:
    if away := [name for name, entry in members.items() if entry.host is not None]:
        raise bad_key(f"followers.{away[0]}.host", "a world runs on this machine. Remove the key.")
    ports = dict(zip(members, _free_ports(len(members)), strict=True))
    plants = {
        name: {"spec": to_plain(entry.plant), "port": ports[name], "safe": entry.limits.safe_input}
        for name, entry in members.items()
    }
    setup = {"world": world, "folder": str(fleet.folder), "rate": fleet.settings.rate, "plants": plants}
    command = [sys.executable, "-P", "-m", "coopreg.deploy.launch.world_server"]
    # Its standard input is its lifeline, and its own session keeps Ctrl-C from ending it before the followers.
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
    ) as server:
        assert server.stdin is not None and server.stdout is not None
        try:
            server.stdin.write(msgspec.json.encode(setup) + b"\n")
            server.stdin.flush()
            if not (answer := json.loads(server.stdout.readline() or "{}")):
                raise RunFailed(f"the process of the world {world} ended before the start.")
            if "error" in answer:
                raise bad_key("", answer["error"])
            yield {
                name: _as_rig(entry, ports[name], answer["ports"][name]) for name, entry in members.items()
            }
        finally:
            with suppress(OSError, subprocess.TimeoutExpired):
                server.stdin.close()
                server.wait(_STOP_PATIENCE)
            server.kill()


def _as_rig(entry: FollowerEntry, own: int, theirs: int) -> FollowerEntry:
    sizes = {key: getattr(entry.plant, key) for key in ("states", "inputs", "outputs")}
    return msgspec.structs.replace(
        entry, plant=UdpSpec(listen=f"127.0.0.1:{own}", send_to=f"127.0.0.1:{theirs}", **sizes)
    )


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]
