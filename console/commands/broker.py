import shlex
from pathlib import Path
from typing import Annotated

import typer

from coopreg.console import run_options as options


def broker(
    fleet: options.FleetFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for Mosquitto's files.")],
) -> None:
    """Write a Mosquitto configuration for a fleet, with a password and access rules for each agent."""
    from coopreg.deploy.fleet.broker import CERTIFICATE, CONFIGURATION, PRIVATE_KEY, write_broker_folder
    from coopreg.deploy.fleet.file import load_fleet
    from coopreg.runtime.mqtt.address import parse_broker

    loaded = load_fleet(fleet)
    for path in write_broker_folder(loaded, out):
        print(f"Made the password {path}")
    print(f"Wrote the broker's configuration in {out}.")
    if parse_broker(loaded.settings.broker or "").tls:
        print(f"Put its certificate and private key there, as {CERTIFICATE} and {PRIVATE_KEY}.")
    print(f"Next: cd {shlex.quote(str(out))} && mosquitto -c {CONFIGURATION}")
