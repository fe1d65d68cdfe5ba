import json
from typing import Annotated

import typer

from coopreg.console import run_options as options


def send(
    folder: options.RunFolder,
    event: Annotated[
        str,
        typer.Argument(
            metavar="EVENT", help="""As in the fleet file: 'goto = { to = [1, 0], over = "5s" }'"""
        ),
    ],
    as_json: options.Json = False,
) -> None:
    """Send an event to a running fleet, now: a set point, a formation, a cut link."""
    from coopreg.agents.settings.schema import naming
    from coopreg.agents.settings.toml_file import parse_toml
    from coopreg.console.terminal import warn
    from coopreg.deploy.fleet.event_book import EventBook
    from coopreg.deploy.live.real_time import OperatorLine
    from coopreg.deploy.live.sending import send_event
    from coopreg.deploy.supervision.control import Control

    with naming("the event"):
        table = parse_toml(event)
    with Control(folder) as control:
        receipt = send_event(OperatorLine(control), EventBook(folder), table)
    for warning in receipt["warnings"]:
        warn(warning)
    when = f"at t = {receipt['at']:.2f} s" + (
        f", after a notice of {receipt['notice']:.2g} s" * bool(receipt["notice"])
    )
    said = f"Confirmed by {', '.join(receipt['confirmed'])}. It takes effect {when}."
    print(json.dumps(receipt) if as_json else said)
