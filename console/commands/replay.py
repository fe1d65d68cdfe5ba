from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopreg.console import run_options as options
from coopreg.runtime.errors import BadInput

if TYPE_CHECKING:
    from coopreg.agents.node.replay import Unchecked
    from coopreg.runtime.log.reader import Log


def replay(
    folder: options.RunFolder,
    tolerance: Annotated[
        float, typer.Option(min=0.0, help="Allowed difference. Try 1e-9 for logs from another kind of CPU.")
    ] = 0.0,
    as_json: options.Json = False,
) -> None:
    """Feed a run's recorded inputs through the followers' core, and confirm the same outputs."""
    from coopreg.agents.node.replay import replay_log
    from coopreg.deploy.fleet.event_book import fleet_folder
    from coopreg.deploy.results.recording import open_recording

    recording, results = open_recording(folder), {}
    places = [place for place in (fleet_folder(folder), Path.cwd()) if place is not None]
    for name in recording.manifest.followers:
        if (log := recording.log(name, messages=True)) is None:
            continue
        result = results[name] = replay_log(log, tolerance, places)
        if (difference := result.difference) is not None:
            when = "before the start" if difference.t is None else f"t = {difference.t:.4f} s"
            verdict = (
                f"first differs at tick {difference.tick} of life {difference.life} ({when}): "
                f"{difference.signal} was {difference.logged}, and the replay gives {difference.replayed}"
            )
        else:
            allowed = result.tolerance
            verdict = f"{result.ticks} ticks replay {f'within {allowed:g}' if allowed else 'exactly'}"
            verdict += _unchecked(log, result.skipped) + "".join(map(_left_out, result.unchecked))
        typer.echo(f"{name}: {verdict}", err=as_json)
    if not results:
        raise BadInput(f"{folder} holds no follower's log. Give the folder of a run.")
    same = all(result.difference is None and not result.skipped for result in results.values())
    if as_json:
        import msgspec

        followers = {name: asdict(result) for name, result in results.items()}
        print(msgspec.json.format(msgspec.json.encode({"same": same, "followers": followers})).decode())
    raise typer.Exit(0 if same else 1)


def _left_out(part: "Unchecked") -> str:
    signals = f"{', '.join(part.signals[:-1])} and {part.signals[-1]}"
    release = f"coopreg {part.release}" + (f" with core {part.core}" if part.core else "")
    return f". Only eta and e were checked, and {signals} are unchecked: {part.reason}. {release} checks the rest"


def _unchecked(log: "Log", skipped: int) -> str:
    """A replay needs every input since the follower's process started."""
    if not skipped:
        return ""
    life = log.ticks["life"]
    headless = int((life == 0).sum()) if log.trimmed and log.ticks["tick"][0] > 0 else 0
    causes = {
        "a replay begins at the follower's start, which logs.keep has deleted": headless,
        "they follow a hole in the log": skipped - headless,
    }
    return "".join(f"; {count} more are unchecked: {cause}" for cause, count in causes.items() if count)
