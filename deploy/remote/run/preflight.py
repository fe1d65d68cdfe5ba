"""Measures each machine of a fleet, and the links between them, before any plant is opened."""

import json
import math
import secrets
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from typing import Any

from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.placement import place_here
from coopreg.deploy.fleet.places import all_senders
from coopreg.deploy.progress import Viewer
from coopreg.deploy.remote.hosts import Host
from coopreg.deploy.remote.run.remote_run import RemoteRun
from coopreg.deploy.remote.survey import listening_place
from coopreg.deploy.remote.tasks.basics import ANSWER, Payload
from coopreg.runtime.errors import RunFailed

HERE = "this machine"
# Slower gives too few samples, and faster would only measure overruns.
_PROBE_RATES = (200.0, 1000.0)
_HEADROOM = 2.0
# Shares of packets lost: from the first TCP stalls often, and from the second little gets through at all.
_LOSS_FOR_TCP, _LOSS_FOR_UDP = 0.01, 0.5


def preflight(fleet: Fleet, duration: float, viewer: Viewer) -> dict[str, Any]:
    """The figures of each machine, measured for `duration` seconds, and the `problems` that they show.

    Raises BadInput for a host that is unfit, and RunFailed for one that cannot be reached.
    """
    remote_run = RemoteRun(fleet, viewer)
    with ExitStack() as held:
        peers = (
            remote_run.place(held)
            if remote_run.hosts
            else {n: place_here(fleet, n, held) for n in fleet.agents}
        )
        remote_run.install()
        probes, shared = {}, {"duration": duration, "token": secrets.token_hex(16)}
        if local := [name for name, entry in fleet.agents.items() if entry.host is None]:
            probes[HERE] = _Probe(None, sys.executable, _request(fleet, local, peers) | shared, held)
        for host in remote_run.hosts:
            request = _request(fleet, host.agents, remote_run.as_dialled(host, peers)) | shared
            probes[host.name] = _Probe(host, remote_run.found[host.name]["python"], request, held)
        machines = {name: {"agents": probe.agents} | probe.read() for name, probe in probes.items()}
        for probe in probes.values():
            probe.write({})
        for name, machine in machines.items():
            machine["round_trips"] = probes[name].read()
            machine["realistic_rate"] = realistic_rate(machine)
    return {"rate": fleet.settings.rate, "hosts": machines, "problems": list(problems(fleet, machines))}


def realistic_rate(machine: Payload) -> float:
    """The fastest round rate whose period holds a late wake-up and a tick of each agent on a core, twice over."""
    sharing = math.ceil(len(machine["agents"]) / machine["cpus"])
    fastest = 1e6 / (_HEADROOM * (machine["late_p99_us"] + sharing * machine["work_us"]))
    decade = 10.0 ** math.floor(math.log10(fastest))
    return max(step * decade for step in (1, 2, 5) if step * decade <= fastest)


def problems(fleet: Fleet, machines: Mapping[str, Payload]) -> Iterator[str]:
    """Each as a sentence with its mend."""
    rate, bearable = fleet.settings.rate, assess(fleet)["bearable_delay"]
    for name, machine in machines.items():
        if machine["realistic_rate"] < rate:
            mend = (
                "close other programs" if name == HERE else "give its agents remote.priority and remote.cpu"
            )
            yield (
                f"{name}: {rate:g} Hz is more than it keeps up reliably. Lower `rate` to "
                f"{machine['realistic_rate']:g}, or {mend}."
            )
        for interface, saving in machine["wifi_power_saving"].items():
            if saving:
                mend = shlex.join(["sudo", "iw", "dev", interface, "set", "power_save", "off"])
                yield f"{name}: {interface} saves power, which delays messages. Run there: {mend}"
        for neighbour, trips in machine["round_trips"].items():
            if trips["failure"]:
                yield f"{name} cannot reach {neighbour}: {trips['failure']}. Check its `address` and the firewall."
            elif advice := _loss_advice(trips.get("loss") or 0.0, fleet.settings.transport):
                yield f"{name}: {trips['loss']:.0%} of the packets to or from {neighbour} are lost. {advice}"
            elif bearable is not None and trips["max_ms"] / 2 > bearable * 1e3:
                yield (
                    f"{name}: messages from {neighbour} take up to {trips['max_ms'] / 2:.3g} ms, and the observers "
                    f"are certified for {bearable * 1e3:.3g} ms. Use a cable, or see `coopreg check`."
                )


def _loss_advice(loss: float, transport: str) -> str | None:
    if loss >= _LOSS_FOR_UDP:
        return "Use a cable, or mend the radio link."
    if loss >= _LOSS_FOR_TCP and transport != "udp":
        return (
            f'TCP turns that into stalls: see `coopreg simulate --packet-loss {loss:.2g}`. Set transport = "udp"'
            f"{', without a broker' if transport == 'mqtt' else ''}."
        )
    return None


def _request(fleet: Fleet, agents: list[str], peers: Mapping[str, PeerEntry]) -> Payload:
    links = all_senders(fleet)
    listeners = {sender: name for name in agents for sender in links.get(name, ()) if sender not in agents}
    # The host is as good as the agent that asks for least.
    least = min((fleet.agents[name] for name in agents), key=lambda entry: entry.remote.priority or 0)
    return {
        "agents": agents,
        "rate": min(max(fleet.settings.rate, _PROBE_RATES[0]), _PROBE_RATES[1]),
        "transport": fleet.settings.transport,
        "priority": least.remote.priority if least.host else None,
        "cpu": least.remote.cpu if least.host else None,
        "listen": [listening_place(peers[name]) for name in agents],
        "dial": {
            name: (peers[name].address, peers[name].port, peers[listeners[name]].port)
            for name in sorted(listeners)
        },
    }


class _Probe:
    def __init__(self, host: Host | None, python: str, request: Payload, held: ExitStack) -> None:
        self.agents, self._host = request["agents"], host
        self._errors = held.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = ["env", "OPENBLAS_NUM_THREADS=1", python, "-P", "-m", "coopreg.deploy.remote.run.probe"]
        pipes: dict[str, Any] = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": self._errors,
            "bufsize": 0,
        }
        start = host.ssh.start if host else subprocess.Popen
        self._process = held.enter_context(start(command, **pipes))
        held.callback(self._process.kill)
        self.write(request)

    def write(self, request: Payload) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # the next read says why
            self._process.stdin.write(json.dumps(request).encode() + b"\n")

    def read(self) -> Payload:
        assert self._process.stdout is not None
        for line in self._process.stdout:
            if line.startswith(ANSWER) and line.endswith(b"\n"):
                return dict(json.loads(line.removeprefix(ANSWER)))
        status = self._process.wait()
        self._errors.seek(0)
        if self._host is not None:
            raise self._host.ssh.failure(status, self._errors.read())
        raise RunFailed(f"the probe of {HERE} failed: {self._errors.read().decode(errors='replace').strip()}")
