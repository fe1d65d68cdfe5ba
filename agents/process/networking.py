"""From an agent's `network` table to its service thread and transport."""

from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from coopreg.agents.settings.agent_file import AgentFile
from coopreg.agents.settings.network_options import MqttOptions, PeerEntry
from coopreg.agents.settings.schema import bad_key
from coopreg.runtime.errors import import_extra
from coopreg.runtime.mqtt.address import Broker, parse_broker, require_tls
from coopreg.runtime.network.access import Identity, Peer, read_secret
from coopreg.runtime.network.service_thread import ServiceThread
from coopreg.runtime.network.transport import RoundTrips, Transport
from coopreg.runtime.network.udp.transport import UdpTransport
from coopreg.runtime.network.zmq_transport import ZmqTransport

NAME = "{name}"


def open_service_thread(file: AgentFile, folder: Path) -> ServiceThread:
    """Not yet started. `folder` is that of the agent's file. Raises BadInput for a bad key or a taken port."""
    network = file.network
    secret = None if network.key_file is None else read_secret(folder / network.key_file)
    return ServiceThread(
        Identity(file.fleet, file.name, secret), Peer(network.bind, network.port), network.admitted
    )


def open_transport(
    file: AgentFile, folder: Path, service: ServiceThread, round_trips: RoundTrips
) -> Transport:
    """The one that the file names. Call it before `service` is started. Raises BadInput if it cannot be opened."""
    if file.network.transport == "mqtt":
        return _open_mqtt(file, folder, service, round_trips)
    peers = {name: Peer(peer.address, peer.port, peer.key) for name, peer in file.network.peers.items()}
    direct = UdpTransport if file.network.transport == "udp" else ZmqTransport
    return direct(service, peers, round_trips, 1 / file.rate)


def introduce(transport: Transport, peers: Mapping[str, PeerEntry]) -> None:
    """Make known to a running transport those of these neighbours that it does not know yet."""
    for name, peer in peers.items():
        transport.introduce(name, Peer(peer.address, peer.port, peer.key))


def check_mqtt(url: str | None, options: MqttOptions, secure: bool) -> Broker:
    """Everything that can be judged without the files and variables of the agent's host."""
    if url is None:
        raise bad_key("broker", 'is missing. Give it like "mqtt://host:1883".')
    broker = parse_broker(url)
    require_tls(broker, secure)
    for key in MqttOptions.__struct_fields__:
        if (text := getattr(options, key)) is not None and not (0 < len(text) < 4096 and text.isprintable()):
            raise bad_key(f"mqtt.{key}", "is not one line of text. Mend it, or remove it.")
    if options.password_env and options.password_file:
        raise bad_key("mqtt.password_file", "is given beside password_env. Keep one of them.")
    if options.ca_file and not broker.tls:
        raise bad_key("mqtt.ca_file", "has no effect without TLS. Write mqtts:// in `broker`, or remove it.")
    return broker


def mqtt_options_for(name: str, options: MqttOptions) -> MqttOptions:
    """With "{name}" filled in, and the user name at its default."""
    options = replace(options, username=options.username or NAME)
    personal = {key: getattr(options, key) for key in ("username", "password_env", "password_file")}
    return replace(options, **{key: text.replace(NAME, name) for key, text in personal.items() if text})


def read_mqtt_password(own: MqttOptions, folder: Path) -> str | None:
    """From the variable or file that `own` names, if any. Raises BadInput if that is missing or exposed."""
    from coopreg.runtime.mqtt.login import password_from_environment, password_from_file

    if own.password_env:
        return password_from_environment(own.password_env)
    return password_from_file(folder / own.password_file) if own.password_file else None


def _open_mqtt(file: AgentFile, folder: Path, service: ServiceThread, round_trips: RoundTrips) -> Transport:
    network = file.network
    broker = check_mqtt(network.broker, network.mqtt, network.secure)
    import_extra("aiomqtt", "mqtt")
    from coopreg.runtime.mqtt.login import Login, tls_context
    from coopreg.runtime.mqtt.transport import MqttTransport

    own = mqtt_options_for(file.name, network.mqtt)
    tls = tls_context(folder / own.ca_file if own.ca_file else None) if broker.tls else None
    login = Login(broker, own.username or file.name, read_mqtt_password(own, folder), tls)
    return MqttTransport(login, file.fleet, file.name, service.allow_list.admitted, round_trips)
