"""A Mosquitto configuration for a fleet: one user per agent, confined to that agent's links."""

import base64
import hashlib
import os
import secrets
from pathlib import Path

from coopreg.agents.process.networking import NAME, check_mqtt, mqtt_options_for, read_mqtt_password
from coopreg.agents.settings.network_options import MqttOptions
from coopreg.agents.settings.schema import bad_key, naming
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.places import correspondents
from coopreg.deploy.fleet.schedule import all_links
from coopreg.runtime.errors import BadInput
from coopreg.runtime.mqtt.address import Broker, Topics
from coopreg.runtime.network.access import is_loopback
from coopreg.runtime.network.wire import LARGEST_FRAME

CONFIGURATION, RULES, PASSWORDS = "mosquitto.conf", "access.acl", "passwords"
CERTIFICATE, PRIVATE_KEY = "broker.crt", "broker.key"
# Mosquitto hashes on its only thread, so more rounds would delay every estimate whenever someone logs in.
_HASH_ROUNDS = 101


def write_broker_folder(fleet: Fleet, out: Path) -> list[Path]:
    """Nothing is ever overwritten. Returns the agents' password files that were missing, and were made."""
    with naming(fleet.path):
        broker = _check(fleet)
        options = {name: mqtt_options_for(name, fleet.settings.mqtt) for name in fleet.agents}
        passwords, fresh = _passwords(options, fleet.folder)
    for name in (CONFIGURATION, RULES, PASSWORDS):
        if os.path.lexists(out / name):
            raise BadInput(f"{out / name} already exists, and is left as it is. Give another --out folder.")
    _create(out / CONFIGURATION, _configuration(broker), 0o644)
    _create(out / RULES, _access_rules(fleet), 0o600)
    for path, password in fresh.items():
        _create(path, f"{password}\n", 0o600)
    hashed = [f"{options[name].username}:{_hash(password)}\n" for name, password in passwords.items()]
    _create(out / PASSWORDS, "".join(hashed), 0o600)
    return list(fresh)


def _check(fleet: Fleet) -> Broker:
    settings, options = fleet.settings, fleet.settings.mqtt
    if settings.transport != "mqtt":
        raise bad_key("transport", 'is not "mqtt", so the fleet needs no broker. Set it, and give `broker`.')
    broker = check_mqtt(settings.broker, options, settings.secure is not False)
    username = options.username or NAME
    if NAME not in username:
        raise bad_key(
            "mqtt.username", f"is the same for all, so no rule can tell them apart. Put {NAME} in it."
        )
    if set(username) & set(": /+#"):
        raise bad_key("mqtt.username", "does not suit Mosquitto's files. Leave out spaces and : / + #.")
    key = "password_env" if options.password_env else "password_file"
    if NAME not in (getattr(options, key) or ""):
        raise bad_key(
            f"mqtt.{key}",
            "must give each agent a password of its own, or one could log in as another. "
            f'Write, for example: mqtt = {{ password_file = "secrets/{NAME}.password" }}',
        )
    return broker


def _passwords(options: dict[str, MqttOptions], folder: Path) -> tuple[dict[str, str], dict[Path, str]]:
    """Each agent's password, and the files that have yet to be written."""
    passwords, fresh = {}, {}
    for name, own in options.items():
        if own.password_file and not os.path.lexists(path := folder / own.password_file):
            passwords[name] = fresh[path] = secrets.token_urlsafe(24)
        else:
            passwords[name] = read_mqtt_password(own, folder) or ""
    return passwords, fresh


def _configuration(broker: Broker) -> str:
    lines = [
        f"# Written by `coopreg broker`. Start it in this folder with: mosquitto -c {CONFIGURATION}",
        f"listener {broker.port} {broker.host}" if is_loopback(broker.host) else f"listener {broker.port}",
        *([f"certfile {CERTIFICATE}", f"keyfile {PRIVATE_KEY}"] if broker.tls else []),
        "",
        "allow_anonymous false",
        f"password_file {PASSWORDS}",
        f"acl_file {RULES}",
        "",
        "# Without this, small messages wait for the acknowledgement of the one before.",
        "set_tcp_nodelay true",
        f"max_packet_size {2 * LARGEST_FRAME}",
        "persistence false",
    ]
    return "\n".join(lines) + "\n"


def _access_rules(fleet: Fleet) -> str:
    topics, heard = Topics(None), all_links(fleet)
    listeners: dict[str, list[str]] = {name: [] for name in fleet.agents}
    for name, senders in heard.items():
        for sender in senders:
            listeners[sender].append(name)
    lines = ["# Written by `coopreg broker`. Each + stands for the fleet's id, which is new in every run."]
    for name in fleet.agents:
        readable = [topics.status(name)]
        for sender in heard.get(name, []):
            readable += [topics.eta(sender), topics.reply(sender, name)]
        readable += [topics.ask(listener, name) for listener in listeners[name]]
        readable += [topics.letter(None, name)] if correspondents(fleet, name) else []
        lines += ["", f"user {mqtt_options_for(name, fleet.settings.mqtt).username}"]
        lines += [f"topic write {topics.everything(name)}", *(f"topic read {topic}" for topic in readable)]
    return "\n".join(lines) + "\n"


def _hash(password: str) -> str:
    """As mosquitto_passwd writes it, which need not be installed on this machine."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
    return f"$7${_HASH_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def _create(path: Path, text: str, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(text)
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}. Choose another place for it.") from None
