"""The hosts' part in one run: surveyed, installed, given their agents, and read out at the end."""

import shlex
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from msgspec.structs import replace

from coopreg.agents.process.device import drives_hardware
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.placement import place_here
from coopreg.deploy.progress import Viewer
from coopreg.deploy.remote import addresses, survey
from coopreg.deploy.remote.bundle import contents, pack_agent
from coopreg.deploy.remote.fetching import fetch_outputs
from coopreg.deploy.remote.hosts import Host, hosts_of, on_each, try_each
from coopreg.deploy.remote.run.remote_agent import RemoteAgent
from coopreg.deploy.remote.tasks.basics import Payload
from coopreg.design.gains import Gains
from coopreg.runtime.errors import RunFailed
from coopreg.runtime.network.access import is_loopback

NOT_FETCHED = "NOT-FETCHED.txt"


class RemoteRun:
    """For a fleet without hosts it does nothing."""

    def __init__(self, fleet: Fleet, viewer: Viewer) -> None:
        self.hosts = hosts_of(fleet)
        self.found: dict[str, Payload] = {}
        self._fleet, self._viewer = fleet, viewer
        self._seen_as: dict[str, str] = {}  # this machine's address, from each host
        self._folders: dict[str, str] = {}  # the run's folder on each host that has one
        self._agents: dict[str, RemoteAgent] = {}

    def place(self, held: ExitStack) -> dict[str, PeerEntry]:
        """Every agent's address and port, once each host has answered and is fit."""
        fleet, numbers = self._fleet, addresses.ports(self._fleet, {})
        peers = addresses.place_on_hosts(fleet, self.hosts, numbers)
        self.found = on_each(self.hosts, lambda host: self._survey(host, peers))
        for host in self.hosts:
            first = host.agents[0]
            self._seen_as[host.name] = addresses.own_address_towards(fleet, first, peers[first].address)
        # Any address beyond loopback will do: the agent then listens on all, and each host dials its own.
        own = max(self._seen_as.values(), key=lambda seen: not is_loopback(seen), default="127.0.0.1")
        for name, entry in fleet.agents.items():
            if entry.host is None:
                peers[name] = place_here(fleet, name, held, PeerEntry(entry.address or own, numbers[name]))
        addresses.check_reach(fleet, peers)
        return {name: peers[name] for name in fleet.agents}

    def install(self) -> None:
        on_each(self.hosts, lambda host: survey.install(host, self.found[host.name], self._viewer))

    def as_dialled(self, host: Host, peers: Mapping[str, PeerEntry]) -> dict[str, PeerEntry]:
        """An operator on two networks has another address on each."""
        entries = self._fleet.agents
        return {
            name: peer
            if entries[name].host or entries[name].address
            else replace(peer, address=self._seen_as[host.name])
            for name, peer in peers.items()
        }

    def install_agents(
        self, folder: Path, fleet_id: str, files: Mapping[str, AgentFile], gains: Mapping[str, Gains]
    ) -> dict[str, RemoteAgent]:
        if not self.hosts:
            return {}
        bundles = {host.name: self._bundle(host, folder, files, gains) for host in self.hosts}
        self.install()

        def unpack(host: Host) -> None:
            own = f"runs/{fleet_id}-{host.agents[0]}"  # two hosts may share a disk
            self._folders[host.name] = host.ask("unpack", bundles[host.name], fleet_folder=own)["folder"]

        on_each(self.hosts, unpack)
        for host in self.hosts:
            for name in host.agents:
                python, file = self.found[host.name]["python"], f"{self._folders[host.name]}/{name}.toml"
                self._agents[name] = RemoteAgent(
                    self._fleet,
                    name,
                    host,
                    python,
                    file,
                    folder / f"{name}.out",
                    drives_hardware(files[name]),
                )
        return self._agents

    def fetch_logs(self, folder: Path) -> None:
        """A host keeps its copy unless all of it has arrived."""
        if not (hosts := self._settled()):
            return
        _, failures = try_each(hosts, lambda host: self._fetch(host, folder))
        notes = []
        for host in hosts:
            if host.name in failures:
                notes.append(f"{failures[host.name]} {self._how_to_fetch(host, folder)}")
            elif not all(self._agents[name].accounted_for for name in host.agents):
                notes.append(f"{host.name} may have logged more since. {self._how_to_fetch(host, folder)}")
            else:
                continue
            del self._folders[host.name]
            self._viewer.tell(notes[-1])
        if notes:
            with suppress(OSError):
                (folder / NOT_FETCHED).write_text("".join(f"{note}\n" for note in notes), encoding="utf-8")
        self.leave()

    def leave(self) -> None:
        if hosts := self._settled():
            try_each(hosts, lambda host: host.ask("discard", fleet_folder=self._folders[host.name]))
        self._folders.clear()

    def _settled(self) -> list[Host]:
        return [host for host in self.hosts if host.name in self._folders]

    def _survey(self, host: Host, peers: Mapping[str, PeerEntry]) -> Payload:
        fleet = self._fleet
        found = survey.judge(fleet, host, host.ask("survey", **survey.questions(fleet, host, peers)))
        for name in host.agents:
            if (priority := fleet.agents[name].remote.priority) not in (None, *found["priorities"]):
                self._viewer.tell(
                    f"{agent_key(name)}.remote.priority: {host.name} does not grant it over SSH, so {name} runs "
                    f"without. Allow rtprio {priority} in /etc/security/limits.conf there. Services need no such line."
                )
        return found

    def _bundle(
        self, host: Host, folder: Path, files: Mapping[str, AgentFile], gains: Mapping[str, Gains]
    ) -> dict[str, bytes]:
        parcels = {}
        for name in host.agents:
            network = replace(files[name].network, peers=self.as_dialled(host, files[name].network.peers))
            parcels[name] = pack_agent(self._fleet, replace(files[name], network=network), folder, gains)
        return contents(parcels)

    def _fetch(self, host: Host, folder: Path) -> None:
        try:
            fetch_outputs(host, folder, fleet_folder=self._folders[host.name])
        except RunFailed:  # the network may have been down for just a moment
            fetch_outputs(host, folder, fleet_folder=self._folders[host.name])

    def _how_to_fetch(self, host: Host, folder: Path) -> str:
        command = shlex.join(
            ["scp", "-r", f"{host.name}:{self._folders[host.name]}/out/*", str(folder.resolve())]
        )
        return f"The logs of {', '.join(host.agents)} are still there. Fetch them with: {command}"
