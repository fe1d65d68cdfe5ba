"""What one host should have, once a fleet is deployed: files, units, and how to tell that they changed."""

import hashlib
import json
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec.structs import replace

from coopreg.agents.node.storage import gains_path
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.remote.bundle import AgentBundle, contents
from coopreg.deploy.remote.hosts import Host
from coopreg.deploy.remote.packing import own_wheel, task_program
from coopreg.deploy.remote.systemd.units import plain_name, unit_name, unit_text
from coopreg.deploy.remote.tasks.basics import PLAN, Payload, put_file
from coopreg.runtime.errors import BadInput

_FOLDER = "/opt/coopreg"
_ACCOUNT = "coopreg"  # for a host where the login is root


@dataclass(frozen=True)
class ServicePlan:
    """The request that a host's tasks get, and the files that go with it."""

    details: Payload
    files: dict[str, bytes]


def whereabouts(title: str, host: Host) -> Payload:
    """The part of a request that says where on the host the fleet lives."""
    return {"folder": host.options.folder or _FOLDER, "fleet_folder": f"fleets/{plain_name(title)}"}


def plan_services(
    fleet: Fleet, host: Host, parcels: Mapping[str, AgentBundle], questions: Payload
) -> ServicePlan:
    """Contacts no host. Raises BadInput for a login that systemd cannot run a service as."""
    place, user = whereabouts(fleet.path.stem, host), _service_user(host)
    files, agents = contents(parcels), {}
    for name, bundle in parcels.items():
        unit = unit_name(fleet.path.stem, name)
        files[f"units/{unit}"] = unit_text(
            fleet, name, f"{place['folder']}/{place['fleet_folder']}", user
        ).encode()
        agents[name] = {
            "unit": unit,
            "port": bundle.file.network.port,
            "files": sorted([*bundle.inputs, f"units/{unit}"]),
            "digest": _digest(bundle.inputs),
            "outputs": _outputs(bundle),
        }
    fleet_id = parcels[host.agents[0]].file.fleet
    details = place | questions | {"fleet": fleet_id, "user": user, "agents": agents, "restart": False}
    return ServicePlan(details, files)


def write_bundle(folder: Path, host: Host, plan: ServicePlan) -> None:
    """All that the host would be sent, with a program that installs it there."""
    if folder.exists():
        shutil.rmtree(folder)
    folder.mkdir(mode=0o700, parents=True)
    files = plan.files | {own_wheel().name: own_wheel().content}
    request = host.request(**plan.details, files=sorted(files))
    files |= {PLAN: json.dumps(request, indent=1).encode(), "install.pyz": task_program()}
    for name, content in files.items():
        put_file(folder, name, content)


def _service_user(host: Host) -> str:
    user = host.ssh.settings["user"]
    if not re.fullmatch(r"\w[\w.@-]*", user, re.ASCII):
        raise BadInput(f"{host.name}: systemd cannot run a service as {user!r}. Log in as another user.")
    return _ACCOUNT if user == "root" else user


def _outputs(bundle: AgentBundle) -> dict[str, str]:
    """For each file that the agent writes, a digest of what that file rests on."""
    file, setup = bundle.file, bundle.file.follower
    code = {path: content for path, content in bundle.inputs.items() if path.startswith("plant")}
    whole = _digest([file.fleet, file.rate, file.leader, setup, code])
    # A log from before logs had parts is set aside, since rotation would delete it whole.
    log = _digest([whole, "parts"])
    if setup is None:
        return {f"{file.name}.log": log, f"{file.name}.state.json": whole}
    # A follower's state holds its trip, which only a person may clear.
    plant = replace(setup.plant, disturbance=None) if hasattr(setup.plant, "disturbance") else setup.plant
    learned = _digest([file.rate, plant, code, setup.S, setup.E, setup.F, setup.design])
    return {f"{file.name}.log": log, gains_path(Path(), file.name).name: learned}


def _digest(facts: object) -> str:
    return hashlib.sha256(msgspec.json.encode(facts, order="sorted")).hexdigest()[:16]
