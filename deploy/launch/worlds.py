"""Shared worlds in real time. Each runs in a process of its own, and is a UDP rig to its followers."""

import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import msgspec
from msgspec.structs import replace as _with

from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.plant_specs import PythonSource, PythonSpec, UdpSource, UdpSpec
from coopreg.agents.settings.schema import bad_key, naming, to_plain
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.live import source_of
from coopreg.runtime.errors import RunFailed

_STOP_PATIENCE = 3.0


@contextmanager
def hosted_worlds(fleet: Fleet) -> Iterator[Fleet]:
    """The same fleet, with a `udp` table for each plant, or source, that lives in a world. Raises BadInput."""
    leader, followers = fleet.settings.leader, dict(fleet.followers)
    specs = {name: entry.plant for name, entry in followers.items()}
    worlds: dict[str, dict[str, PythonSpec]] = {}
    for name, spec in (specs | {LEADER: source_of(fleet)}).items():
        if isinstance(spec, PythonSpec) and spec.world is not None:
            worlds.setdefault(spec.world, {})[name] = spec
    with ExitStack() as running:
        rigs: dict[str, UdpSpec] = {}
        with naming(fleet.path):
            for world, members in worlds.items():
                rigs |= running.enter_context(_hosted(fleet, world, members))
        if leader.reference is not None and LEADER in rigs:
            leader = _with(leader, reference=_with(leader.reference, source=rigs.pop(LEADER)))
        followers |= {name: _with(followers[name], plant=rig) for name, rig in rigs.items()}
        yield replace(fleet, settings=_with(fleet.settings, leader=leader), followers=followers)


@contextmanager
def _hosted(fleet: Fleet, world: str, members: dict[str, PythonSpec]) -> Iterator[dict[str, UdpSpec]]:
    if away := [name for name in members if fleet.agents[name].host is not None]:
        raise bad_key(f"{agent_key(away[0])}.host", "a world runs on this machine. Remove the key.")
    ports = dict(zip(members, _free_ports(len(members)), strict=True))
    plants = {
        name: {
            "spec": to_plain(spec),
            "port": ports[name],
            "source": name == LEADER,
            "key": "leader.reference.source" if name == LEADER else f"followers.{name}.plant",
            "safe": None if name == LEADER else fleet.followers[name].limits.safe_input,
        }
        for name, spec in members.items()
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
            yield {name: _as_rig(spec, ports[name], answer["ports"][name]) for name, spec in members.items()}
        finally:
            with suppress(OSError, subprocess.TimeoutExpired):
                server.stdin.close()
                server.wait(_STOP_PATIENCE)
            server.kill()


def _as_rig(spec: PythonSpec, own: int, theirs: int) -> UdpSpec:
    sizes = {key: getattr(spec, key) for key in ("states", "inputs", "outputs")}
    kind = UdpSource if isinstance(spec, PythonSource) else UdpSpec
    return kind(listen=f"127.0.0.1:{own}", send_to=f"127.0.0.1:{theirs}", **sizes)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]
