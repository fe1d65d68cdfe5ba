"""What one host is given. As in agent_files.py, knowledge is cut to size: nothing here is another host's."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from coopreg.agents.node.storage import gains_path
from coopreg.agents.process.networking import mqtt_options_for, read_mqtt_password
from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.network_options import MqttOptions
from coopreg.agents.settings.schema import naming
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.remote.users_files import pack_code
from coopreg.deploy.results.run_folder import agent_file_text
from coopreg.design.gains import Gains
from coopreg.design.gains_document import gains_to_dict
from coopreg.runtime.mqtt.login import tls_context

_CERTIFICATE = "broker-ca.pem"


@dataclass(frozen=True)
class AgentBundle:
    """One agent's share, by path within the fleet's folder on its host."""

    file: AgentFile
    inputs: dict[str, bytes]
    gains: dict[str, bytes]  # those it starts with; the agent owns this file


def pack_agent(fleet: Fleet, file: AgentFile, folder: Path, gains: Mapping[str, Gains]) -> AgentBundle:
    """`folder` is the operator's, with the keys."""
    name, network, inputs = file.name, file.network, {}
    if network.key_file is not None:
        inputs[network.key_file] = (folder / network.key_file).read_bytes()
    file, code = pack_code(fleet, file)
    inputs |= code
    with naming(fleet.path):
        mqtt, login = _pack_login(fleet, name, network.mqtt) if network.broker else (MqttOptions(), {})
    file = replace(file, out="out", network=replace(network, mqtt=mqtt))
    inputs |= login | {f"{name}.toml": agent_file_text(file).encode()}
    saved = {}
    if name in gains:
        saved[gains_path(Path("out"), name).as_posix()] = json.dumps(gains_to_dict(gains[name])).encode()
    return AgentBundle(file, inputs, saved)


def contents(parcels: Mapping[str, AgentBundle]) -> dict[str, bytes]:
    """All these agents' files, by their path on the host."""
    return {
        path: data for bundle in parcels.values() for path, data in (bundle.inputs | bundle.gains).items()
    }


def _pack_login(fleet: Fleet, name: str, options: MqttOptions) -> tuple[MqttOptions, dict[str, bytes]]:
    """The operator's environment does not reach a host, so a password always travels as a file."""
    own, files = mqtt_options_for(name, options), {}
    packed = MqttOptions(username=own.username)
    if (password := read_mqtt_password(own, fleet.folder)) is not None:
        files[path := f"passwords/{name}"] = password.encode()
        packed = replace(packed, password_file=path)
    if own.ca_file:
        tls_context(fleet.folder / own.ca_file)  # says what is wrong with it
        files[_CERTIFICATE] = (fleet.folder / own.ca_file).read_bytes()
        packed = replace(packed, ca_file=_CERTIFICATE)
    return packed, files
