from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopreg.runtime.errors import BadInput, RunFailed, printable

if TYPE_CHECKING:
    from coopreg.deploy.supervision.stopping import Stopped

_HELP = "The run's folder. Default: every live run that was started from this folder, or lies within it."


def stop(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help=_HELP)] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Do not stop: release tripped followers.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Just this agent. Repeatable.")
    ] = None,
) -> None:
    """Halt running fleets at their safe inputs, or clear a trip."""
    from coopreg.deploy.results.run_folder import MANIFEST
    from coopreg.deploy.supervision import stopping
    from coopreg.deploy.supervision.registry import find_run

    lost = find_run(folder) if folder is not None and not (folder / MANIFEST).exists() else None
    if clear:
        _clear(lost.entry if lost else folder, only)
    elif folder is not None:
        _tell([stopping.stop_run(lost.entry if lost else folder, only)])
    else:
        _stop_all(only)


def _stop_all(only: list[str] | None) -> None:
    from coopreg.deploy.supervision.stopping import runs_here, stop_every_run

    outcomes = stop_every_run(only)
    elsewhere = [f"Still running elsewhere: {run.folder}" for run in runs_here()[1]]
    if not outcomes:
        what = f"agent called {', '.join(only)} in a run" if only else "run"
        raise BadInput(
            " ".join([f"there is no {what} here or under runs/. Give the run's folder.", *elsewhere])
        )
    try:
        _tell([outcome for outcome in outcomes if outcome.live] or outcomes[:1])
    finally:
        for line in elsewhere:
            print(printable(line))


def _tell(outcomes: list["Stopped"]) -> None:
    problems = []
    for outcome in outcomes:
        if outcome.confirmed:
            print(f"Stopped: {', '.join(outcome.confirmed)} ({outcome.folder})")
        elif not outcome.live and not outcome.silent:
            print(f"The run in {outcome.folder} has already ended.")
        problems += [f"{name} ({outcome.folder}): {why}" for name, why in outcome.unsafe.items()]
        problems += [_no_answer(outcome.silent)] if outcome.silent else []
    if problems:
        raise RunFailed("\n".join(problems))


def _clear(folder: Path | None, only: list[str] | None) -> None:
    from coopreg.agents.process.requests import Clear, Status
    from coopreg.deploy.results.run_folder import find_run_folder
    from coopreg.deploy.supervision.control import Control
    from coopreg.deploy.supervision.stopping import runs_here

    runs = runs_here()[0] if folder is None else []
    if len(runs) > 1:  # releasing a trip moves a plant, so it is never done to more than was meant
        folders = ", ".join(str(run.folder) for run in runs)
        raise BadInput(f"several runs are live: {folders}. Give the folder of the one to clear.")
    folder = runs[0].folder if runs else find_run_folder(folder)
    with Control(runs[0].entry if runs else folder) as control:
        manifest = control.manifest
        if manifest.ended and not control.ask(manifest.peers, Status(), timeout=0.5):
            print(f"The run in {folder} has already ended.")
            return
        names = only or manifest.followers
        answers = control.ask(names, Clear())
    if confirmed := [name for name in names if name in answers]:
        print(f"Cleared: {', '.join(confirmed)} ({folder})")
    t = max((status["t"] or 0.0 for status in answers.values()), default=float("inf"))
    if silent := [name for name in names if name not in answers and manifest.joins.get(name, 0.0) <= t]:
        raise RunFailed(_no_answer(silent))


def _no_answer(names: list[str]) -> str:
    return (
        f"no answer from {', '.join(names)}. They are not running, or cannot be reached: check their plants."
    )
