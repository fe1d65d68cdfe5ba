"""Where an MQTT broker is, and where a fleet's messages are on it."""

import re
from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import is_loopback

_USUAL_PORTS = {"mqtt": 1883, "mqtts": 8883}
_HOST = re.compile(r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|[\da-f.]*:[\da-f:.]+(?:%[\w.-]+)?", re.ASCII)


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def parse_broker(url: str) -> Broker:
    """No error repeats the URL, because a malformed one may hold a password anywhere."""
    if "@" in url:
        raise BadInput(
            "broker: holds a user name or a password. Remove them, and give mqtt.username "
            "with mqtt.password_env or mqtt.password_file."
        )
    try:
        parts = urlsplit(url.strip())
        port = parts.port
    except ValueError:
        raise _malformed("has a bad host or port") from None
    if parts.scheme not in _USUAL_PORTS:
        raise _malformed("does not start with mqtt:// or mqtts://")
    if not _HOST.fullmatch(host := parts.hostname or "") or port == 0:
        raise _malformed("has a bad host or port")
    if parts.path not in ("", "/") or parts.query or parts.fragment:
        raise _malformed("goes on after the port")
    return Broker(host, port or _USUAL_PORTS[parts.scheme], parts.scheme == "mqtts")


def require_tls(broker: Broker, secure: bool) -> None:
    if secure and not broker.tls and not is_loopback(broker.host):
        raise BadInput(
            f"broker: {broker} is beyond loopback and has no TLS, so anyone on the way could read the "
            "passwords and steer the plants. Use mqtts://, or set secure = false."
        )


@dataclass(frozen=True)
class Topics:
    """Every topic names its sender before its kind, so one access rule confines an agent to its own.

    In place of the fleet or a sender, None stands for any.
    """

    fleet: str | None

    def eta(self, sender: str) -> str:
        return f"{self._of(sender)}/eta"

    def status(self, sender: str) -> str:
        return f"{self._of(sender)}/status"

    def ask(self, sender: str | None, to: str) -> str:
        return f"{self._of(sender)}/ask/{_level(to)}"

    def reply(self, sender: str | None, to: str) -> str:
        return f"{self._of(sender)}/reply/{_level(to)}"

    def letter(self, sender: str | None, to: str) -> str:
        return f"{self._of(sender)}/letter/{_level(to)}"

    def everything(self, sender: str) -> str:
        return f"{self._of(sender)}/#"

    def _of(self, sender: str | None) -> str:
        return f"coopreg/{_level(self.fleet)}/{_level(sender)}"


def _level(name: str | None) -> str:
    """Escaped, because the id in a hand-written agent file may hold a separator or a wildcard."""
    return "+" if name is None else re.sub(r"[^\w.-]", lambda odd: quote(odd[0], safe=""), name)


def _malformed(problem: str) -> BadInput:
    return BadInput(f'broker: {problem}. Write it like "mqtt://host:1883", or "mqtts://host:8883" for TLS.')
