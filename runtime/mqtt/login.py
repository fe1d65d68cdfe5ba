"""What an agent needs to be let into a broker. No error here shows a password."""

import codecs
import os
import shlex
import ssl
import stat
from dataclasses import dataclass, field
from pathlib import Path

from coopreg.runtime.errors import BadInput
from coopreg.runtime.mqtt.address import Broker

_LONGEST_PASSWORD = 65535  # bytes, by the protocol


@dataclass(frozen=True)
class Login:
    broker: Broker
    username: str
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def password_from_environment(variable: str) -> str:
    source = f"mqtt.password_env: the environment variable {variable}"
    if variable not in os.environ:
        raise BadInput(f"{source} is not set. Set it where the agent starts.")
    return _one_line(os.fsencode(os.environ[variable]), source)


def password_from_file(path: Path) -> str:
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):  # opening a pipe would wait for ever
            raise BadInput(f"mqtt.password_file: {path} is not a file. Give the file with the password.")
        with path.open("rb") as file:
            raw = file.read(_LONGEST_PASSWORD + 1)
    except OSError as error:
        raise BadInput(
            f"mqtt.password_file: {path} cannot be read: {error.strerror}. "
            "Put the password there, or let `coopreg broker` make one."
        ) from None
    if mode & 0o007:
        raise BadInput(
            f"mqtt.password_file: any user can read {path}. Run: chmod 600 {shlex.quote(str(path))}"
        )
    return _one_line(raw, f"mqtt.password_file: {path}")


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """Verifies the broker's certificate and name, against `ca_file` alone or else the system's roots."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        problem = "holds no certificate in PEM format"
    except OSError as error:
        problem = f"cannot be read: {error.strerror}"
    else:
        # From Python 3.13 on, the default also asks for extensions that Mosquitto's own recipe leaves out.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context
    raise BadInput(f"mqtt.ca_file: {ca_file} {problem}. Give the certificate that signed the broker's.")


def _one_line(raw: bytes, source: str) -> str:
    """Spaces are part of a password. The line ends and byte-order marks that editors add are not."""
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        password = raw.decode("utf-16" if wide else "utf-8-sig").strip("\r\n")
    except UnicodeDecodeError:
        raise BadInput(f"{source} is not UTF-8 text. Save the password as UTF-8.") from None
    if not password:
        raise BadInput(f"{source} is empty. Put the password in it.")
    if set(password) & set("\r\n\0") or max(len(raw), len(password.encode())) > _LONGEST_PASSWORD:
        raise BadInput(f"{source} is not one line of text. Leave only the password in it.")
    return password
