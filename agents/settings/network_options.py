"""The `network` table of an agent's own file."""

from typing import Annotated, Literal

import msgspec

from coopreg.agents.settings.schema import Table

Port = Annotated[int, msgspec.Meta(ge=1, le=65534)]
TransportName = Literal["zmq", "udp", "mqtt"]


class PeerEntry(Table):
    """Where an agent is reached, and its public key if the fleet has keys."""

    address: str
    port: Port
    key: str | None = None


class MqttOptions(Table):
    """Paths and names only: a password never stands in a fleet or agent file."""

    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    ca_file: str | None = None


class Network(Table, kw_only=True):
    """Where an agent listens, whom it hears, who may hear it, and over which transport."""

    bind: str = "127.0.0.1"
    port: Port
    key_file: str | None = None  # this agent's private key; with it, every connection uses CURVE
    secure: bool = True  # false allows a `bind` beyond loopback without a key
    peers: dict[str, PeerEntry] = {}  # those it hears, now or after a change, and those in `places`
    admitted: dict[str, str] = {}  # those who may hear it, and the operator: name = public key
    transport: TransportName = "zmq"
    broker: str | None = None
    mqtt: MqttOptions = MqttOptions()
