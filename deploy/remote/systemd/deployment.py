"""Installs a fleet as systemd services. A host is changed only after every host has been found fit."""

import secrets
from pathlib import Path

from msgspec.structs import replace

from coopreg.agents.settings.log_options import SERVICE_KEEP, LogOptions
from coopreg.agents.settings.schema import bad_key
from coopreg.deploy.fleet.agent_files import saved_gains
from coopreg.deploy.fleet.checks import agent_key
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.edition import edition_for, keep_deployed_fleet
from coopreg.deploy.fleet.motion.live import device_of
from coopreg.deploy.fleet.placement import issue_keys, placed_files
from coopreg.deploy.progress import Viewer
from coopreg.deploy.remote import addresses, survey
from coopreg.deploy.remote.bundle import pack_agent
from coopreg.deploy.remote.fetching import folder_name
from coopreg.deploy.remote.hosts import Host, hosts_of, on_each
from coopreg.deploy.remote.systemd.deployment_folder import DeploymentFolder
from coopreg.deploy.remote.systemd.service_plan import ServicePlan, plan_services, write_bundle
from coopreg.deploy.remote.systemd.services import take_off
from coopreg.deploy.remote.tasks.basics import Payload
from coopreg.deploy.results.run_folder import Manifest, write_manifest
from coopreg.runtime.errors import BadInput


def write_bundles(fleet: Fleet, gains: Path | None, viewer: Viewer) -> dict[str, Path]:
    """The dry run. It contacts no host, and leaves the record of services that already run as it is."""
    hosts, folder = _hosts(fleet, viewer), DeploymentFolder(fleet.path)
    with folder.claimed():
        manifest, plans = _plan(fleet, hosts, folder, gains)
        if not folder.hosts():
            write_manifest(folder.path, manifest)
            keep_deployed_fleet(folder.path, fleet)
        places = {host.name: folder.path / "bundles" / folder_name(host.name) for host in hosts}
        for host in hosts:
            write_bundle(places[host.name], host, plans[host.name])
    return places


def deploy(fleet: Fleet, gains: Path | None, restart: bool, viewer: Viewer) -> dict[str, Payload]:
    """For each host, what became of each agent."""
    hosts, folder = _hosts(fleet, viewer), DeploymentFolder(fleet.path)
    with folder.claimed():
        manifest, plans = _plan(fleet, hosts, folder, gains)
        if folder.manifest() is None:
            write_manifest(folder.path, manifest)  # the fleet's id must outlast a failure

        def look(host: Host) -> Payload:
            return survey.judge(fleet, host, host.ask("survey services", **plans[host.name].details))

        def stage(host: Host) -> None:
            survey.install(host, found[host.name], viewer, "stage", **plans[host.name].details)

        def activate(host: Host) -> Payload:
            plan = plans[host.name]
            return host.ask("activate", plan.files, **plan.details | {"restart": restart})

        found = on_each(hosts, look)
        _check_distinct(fleet, hosts, found)
        on_each(hosts, stage)
        stranded = _retire(fleet, hosts, folder, viewer)
        folder.keep_hosts([*hosts, *stranded])
        write_manifest(folder.path, manifest)
        if keep_deployed_fleet(folder.path, fleet):
            viewer.tell("The schedule has changed, so the events that were sent to the fleet no longer hold.")
        return on_each(hosts, activate)


def _hosts(fleet: Fleet, viewer: Viewer) -> list[Host]:
    if homeless := [name for name, entry in fleet.agents.items() if entry.host is None]:
        raise bad_key(
            f"{fleet.path}: {agent_key(homeless[0])}.host",
            f"is missing. Services outlast this machine's part, so give a `host` to {', '.join(homeless[:10])}.",
        )
    for name in fleet.agents:
        if getattr(device_of(fleet, name), "world", None) is not None:
            table = f"followers.{name}.plant" if name in fleet.followers else "leader.reference.source"
            key = f"{fleet.path}: {table}.world"
            raise bad_key(key, "a world lives in `coopreg run` or `simulate`. Use one of those.")
    if any(event.kill or event.join for event in fleet.events):
        viewer.tell("warning: services have no launcher, so `kill` and `join` events do not happen.")
    return hosts_of(fleet)


def _plan(
    fleet: Fleet, hosts: list[Host], folder: DeploymentFolder, earlier_run: Path | None
) -> tuple[Manifest, dict[str, ServicePlan]]:
    gains, before = saved_gains(fleet, earlier_run), folder.manifest()
    peers = addresses.place_on_hosts(fleet, hosts, addresses.ports(fleet, before.peers if before else {}))
    addresses.check_reach(fleet, peers)
    peers, operator_key = issue_keys(fleet, {name: peers[name] for name in fleet.agents}, folder.path)
    manifest = Manifest(
        kind="deploy",
        title=fleet.path.stem,
        fleet=before.fleet if before else secrets.token_hex(8),
        followers=list(fleet.followers),
        peers=peers,
    )
    files, plans = placed_files(fleet, manifest, operator_key), {}
    edition = edition_for(folder.path, fleet)
    files = {
        name: replace(file, edition=edition, logs=LogOptions(file.logs.keep or SERVICE_KEEP))
        for name, file in files.items()
    }
    for host in hosts:
        parcels = {name: pack_agent(fleet, files[name], folder.path, gains) for name in host.agents}
        plans[host.name] = plan_services(fleet, host, parcels, survey.questions(fleet, host, peers))
    return manifest, plans


def _check_distinct(fleet: Fleet, hosts: list[Host], found: dict[str, Payload]) -> None:
    """Each of two names for one machine would remove the other's services."""
    names: dict[str, str] = {}
    for host in hosts:
        if (other := names.setdefault(found[host.name]["machine"] or host.name, host.name)) != host.name:
            raise BadInput(f"{fleet.path}: the hosts {other} and {host.name} are one machine. Use one name.")


def _retire(fleet: Fleet, hosts: list[Host], folder: DeploymentFolder, viewer: Viewer) -> list[Host]:
    """Clear the hosts that have left the fleet. One that is dead must not block its replacement."""
    staying = {host.name: host.options.folder for host in hosts}
    leaving = [old for old in folder.hosts() if (old.name, old.options.folder) not in staying.items()]
    if not leaving:
        return []
    _, failures = take_off(fleet.path.stem, leaving, folder.manifest(), viewer)
    for name, failure in failures.items():
        if name in staying:
            raise failure
        viewer.tell(f"warning: {failure} Its services may still run; the next deployment tries again.")
    return [old for old in leaving if old.name in failures]
