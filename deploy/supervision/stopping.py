"""Stops running fleets from outside, and finds out whether each plant got its safe input."""

import os
import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from coopreg.agents.process import requests
from coopreg.agents.settings.schema import suggest
from coopreg.deploy.results.run_folder import Ending, Manifest, local_runs, read_manifest
from coopreg.deploy.supervision.control import Control
from coopreg.deploy.supervision.processes import OPERATOR_STOP
from coopreg.deploy.supervision.registry import LiveRun, is_held, live_runs, read_reports
from coopreg.runtime.errors import BadInput

_LAUNCHER_PATIENCE = 20.0
_ENDED_RUNS_ASKED = 10  # agents may have been started by hand in the folder of one
_AT_ONCE = 32


@dataclass
class Stopped:
    """What came of stopping one run. `unsafe` says, by name, why a plant may not have its safe input."""

    folder: Path
    live: bool = True
    confirmed: list[str] = field(default_factory=list)
    silent: list[str] = field(default_factory=list)
    unsafe: dict[str, str] = field(default_factory=dict)


def stop_run(folder: Path, only: Collection[str] | None = None) -> Stopped:
    """Stop the run in `folder`, or the agents `only`, and wait for the outcome. Raises BadInput."""
    fleet = read_manifest(folder).fleet
    return _stop(folder, next((run for run in live_runs() if run.fleet == fleet), None), only)


def runs_here() -> tuple[list[LiveRun], list[LiveRun]]:
    """The live runs that were started from the working folder or lie within it, and this user's others."""
    try:
        cwd = Path.cwd()
    except OSError:  # it has been deleted too, and only the shell remembers it
        cwd = Path(os.path.realpath(os.environ.get("PWD", os.devnull)))
    runs = live_runs()
    here = [run for run in runs if run.started_in.is_relative_to(cwd) or run.folder.is_relative_to(cwd)]
    return here, [run for run in runs if run not in here]


def stop_every_run(only: Collection[str] | None = None) -> list[Stopped]:
    """Stop, all at once, each run of `runs_here` and whatever answers in a folder under runs/."""
    targets: list[tuple[Path, LiveRun | None]] = [(run.entry, run) for run in runs_here()[0]]
    known, ended = {run.fleet for _, run in targets if run}, 0
    for _, run in targets:
        if run is not None and not only:
            run.order("stop")  # it may be too young to have a manifest
    for folder, manifest in local_runs():
        ended += manifest.ended
        if manifest.fleet not in known and (not manifest.ended or ended <= _ENDED_RUNS_ASKED):
            targets.append((folder, None))

    def stop(target: tuple[Path, LiveRun | None]) -> Stopped | None:
        with suppress(BadInput):  # one damaged run must not stand between the operator and the others
            names = only and [name for name in only if name in read_manifest(target[0]).peers]
            return _stop(*target, names) if names or not only else None
        return None

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return [outcome for outcome in pool.map(stop, targets) if outcome is not None]


def _stop(folder: Path, run: LiveRun | None, only: Collection[str] | None) -> Stopped:
    outcome = Stopped(run.folder if run and run.entry == folder else folder)
    with Control(folder) as control, ExitStack() as held:
        manifest = control.manifest
        names = _chosen(manifest, only)
        if run is None and manifest.ended and not control.ask(manifest.peers, requests.Status(), timeout=0.5):
            outcome.live = False
            outcome.unsafe = {name: e.unsafe for name, e in (manifest.endings or {}).items() if e.unsafe}
            return outcome
        reports = None
        if run is not None:
            with suppress(OSError):
                reports = held.enter_context(run.open_reports())
            for name in names if only else [None]:
                run.order("stop", name)
        gone = read_reports(reports) if reports is not None else {}
        answers = control.ask([name for name in names if name not in gone], requests.Stop(OPERATOR_STOP))
        # An agent of an earlier release does not say how it left its plant.
        verdicts = {name: _verdict(status.get("left_safe", True)) for name, status in answers.items()}
        if run is not None and reports is not None:
            verdicts |= _await_launcher(run, reports, [name for name in names if verdicts.get(name, "?")])
    t = max((status["t"] or 0.0 for status in answers.values()), default=float("inf"))
    outcome.live = run is not None or bool(answers)
    outcome.confirmed = [name for name in names if verdicts.get(name, "?") is None]
    outcome.unsafe = {name: why for name in names if (why := verdicts.get(name))}
    outcome.silent = [name for name in names if name not in verdicts and manifest.joins.get(name, 0.0) <= t]
    return outcome


def _chosen(manifest: Manifest, only: Collection[str] | None) -> list[str]:
    for name in only or ():
        if name not in manifest.peers:
            raise BadInput(f"the fleet has no agent {name!r}. {suggest(name, manifest.peers)}")
    return list(only or manifest.peers)


def _verdict(left_safe: bool | None) -> str | None:
    why = "its driver has not returned yet" if left_safe is None else "its driver did not take it"
    return None if left_safe else Ending.doubt(why)


def _await_launcher(run: LiveRun, reports: IO[bytes], names: list[str]) -> dict[str, str | None]:
    """It ends those that do not answer, and tries their safe input once more."""
    deadline = time.monotonic() + _LAUNCHER_PATIENCE
    while set(names) - read_reports(reports).keys() and is_held(run.entry) and time.monotonic() < deadline:
        time.sleep(0.05)
    return {name: unsafe for name, unsafe in read_reports(reports).items() if name in names}
