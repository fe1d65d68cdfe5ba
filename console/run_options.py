"""The options that `demo`, `run` and `simulate` share."""

from pathlib import Path
from typing import Annotated, Any

import typer

FleetFile = Annotated[Path, typer.Argument(metavar="FLEET", help="The fleet file.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]
Duration = Annotated[
    str | None, typer.Option(metavar="D", help="How long, from the leader's start: 30, 2min or forever.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A new folder for the logs. Default: under runs/.")
]
Delay = Annotated[str | None, typer.Option(metavar="D", help="Emulated delay on every link, such as 50ms.")]
Jitter = Annotated[str | None, typer.Option(metavar="D", help="The delay varies within plus or minus this.")]
Loss = Annotated[
    float | None,
    typer.Option(metavar="P", help="The share of messages lost, from 0 to 1. It leaves out TCP's stalls."),
]
PacketLoss = Annotated[
    float | None,
    typer.Option(
        metavar="P", help="The share of packets lost: stalls over ZeroMQ and MQTT, plain loss over UDP."
    ),
]
Preset = Annotated[
    str | None, typer.Option(metavar="NAME", help="Emulate wifi or wifi-powersave on every link.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Seeds the excitation, the noise and the links.")]
Gains = Annotated[Path | None, typer.Option(metavar="DIR", help="Reuse the gains of this earlier run.")]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON document; all else goes to standard error.")
]


def overrides(duration: str | None, seed: int | None, **links: str | float | None) -> dict[str, Any]:
    """The options as keys to lay over the fleet file. A bad one is named as an option, not as a key."""
    from coopreg.agents.settings.link_options import LinkOptions
    from coopreg.agents.settings.schema import bad_key, convert, parse_duration
    from coopreg.runtime.errors import BadInput

    given = {key: value for key, value in links.items() if value is not None}
    try:
        convert(given, LinkOptions)
    except BadInput as error:
        key, colon, problem = str(error).partition(":")
        raise BadInput(f"--{key.replace('_', '-')}{colon}{problem}") from None
    if duration not in (None, "forever") and parse_duration(duration, "--duration") == 0:
        raise bad_key("--duration", "is zero. Give a time such as 20s, or forever.")
    return {"links": given} | {k: v for k, v in (("duration", duration), ("seed", seed)) if v is not None}
