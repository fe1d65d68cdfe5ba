"""`coopreg bound`."""

from typing import Annotated

import typer


def bound(
    followers: Annotated[int, typer.Option(help="The number of followers, or a bound on it.")],
    eps1: Annotated[float, typer.Option(help="The smallest weight of any edge.")],
    eps2: Annotated[float, typer.Option(help="The largest sum of the weights that one follower hears.")],
    growth: Annotated[float, typer.Option(help="The leader's growth, max Re eig(S), in 1/s.")],
    depth: Annotated[
        int | None, typer.Option(help="The most hops from the leader to any follower, if you know it.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="The fleet's rate in Hz. Adds the certificate for sampled observers.")
    ] = None,
    delay: Annotated[
        str | None, typer.Option(help="With --rate: the links' largest delay, such as 20ms.")
    ] = None,
    mu: Annotated[
        float | None, typer.Option(help="With --rate: the mu to certify. By default, an unlimited one.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Lower bounds on the coupling gain mu, from bounds on the graph alone."""
    from coopreg.console.commands.bound.answer import Question, print_bounds

    print_bounds(Question(followers, eps1, eps2, growth, depth, rate, delay, mu), as_json)
