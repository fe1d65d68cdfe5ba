"""`coopreg sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from coopreg.console import run_options as options

_Values = str | None


def sweep(
    fleet: options.FleetFile,
    delay: Annotated[
        _Values, typer.Option(metavar="LIST", help="Delays on every link: 0,50ms,200ms or 0:100ms:1s.")
    ] = None,
    loss: Annotated[
        _Values,
        typer.Option(metavar="LIST", help="Shares of messages lost, without TCP's stalls: 0,0.1,0.3."),
    ] = None,
    rate: Annotated[_Values, typer.Option(metavar="LIST", help="Rates in Hz: 20,50,100.")] = None,
    noise: Annotated[
        _Values, typer.Option(metavar="LIST", help="Standard deviations of the sensor noise: 0,0.001,0.01.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="D", help="How long each simulation lasts.")] = None,
    tolerance: Annotated[
        float, typer.Option(metavar="P", help="Settled means within this share of the reference.")
    ] = 0.05,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for the results. Default: under runs/.")
    ] = None,
    seed: options.Seed = None,
    gains: options.Gains = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Simulations at once. Default: one per core.")
    ] = None,
    as_json: options.Json = False,
    packet_loss: Annotated[
        _Values,
        typer.Option(metavar="LIST", help="Shares of packets lost, with what the transport makes of it."),
    ] = None,
) -> None:
    """Find what a fleet can bear: simulate it over a grid. With no list given, it sweeps the delay."""
    from coopreg.console.commands.sweep.axes import parse_axes
    from coopreg.console.commands.sweep.run import sweep_and_report

    axes = parse_axes(
        {"delay": delay, "loss": loss, "packet_loss": packet_loss, "rate": rate, "noise": noise}
    )
    sweep_and_report(fleet, options.overrides(duration, seed), axes, tolerance, out, gains, jobs, as_json)
