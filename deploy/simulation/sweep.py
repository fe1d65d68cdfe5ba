"""Runs a fleet in virtual time at every point of a grid, on several cores."""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgspec

from coopreg.agents.settings.plant_specs import LinearSpec
from coopreg.agents.settings.schema import bad_key
from coopreg.deploy.fleet.agent_files import saved_gains
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.file import load_fleet
from coopreg.deploy.progress import catching_stop_signals
from coopreg.deploy.simulation.trial import Interrupted, Trial, run_trial
from coopreg.runtime.errors import RunFailed

Point = dict[str, float]
_LINK_AXES = ("delay", "loss", "packet_loss")


@dataclass(frozen=True)
class Cell:
    """One point of the grid."""

    point: Point  # a value for each axis: delay, loss, packet_loss, rate or noise
    fleet: Fleet
    certified_delay: float | None  # None where any delay is borne
    outcome: Trial | None = None  # None until it has been run


def plan_sweep(path: Path, overrides: Mapping[str, Any], axes: Mapping[str, Sequence[float]]) -> list[Cell]:
    """Every combination, the first axis running fastest. All are checked before any is run."""
    cells, limits = [], {}
    for values in itertools.product(*reversed(list(axes.values()))):
        point = dict(zip(axes, reversed(values), strict=True))
        fleet = _fleet_at(path, overrides, point)
        if (rate := fleet.settings.rate) not in limits:
            limits[rate] = assess(fleet)["bearable_delay"]
        cells.append(Cell(point, fleet, limits[rate]))
    return cells


def run_sweep(
    cells: Sequence[Cell],
    tolerance: float,
    gains: Path | None,
    jobs: int | None,
    progress: Callable[[], None],
) -> list[Cell]:
    """The cells with their outcomes. After Ctrl-C, those that were not finished have none."""
    for fleet in {cell.fleet.settings.rate: cell.fleet for cell in cells}.values():
        saved_gains(fleet, gains)
    done, context = list(cells), multiprocessing.get_context("spawn")
    theirs, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(jobs or _cores(), len(cells)), context, _start_worker, (theirs,))
    with catching_stop_signals() as stop, pool, theirs, lifeline:
        waiting = {pool.submit(run_trial, c.fleet, tolerance, gains): i for i, c in enumerate(cells)}
        while waiting and stop.reason is None:
            for future in wait(waiting, 0.1, FIRST_COMPLETED).done:
                index = waiting.pop(future)
                try:
                    done[index] = replace(cells[index], outcome=future.result())
                except (Interrupted, BrokenProcessPool):
                    if stop.reason is None:
                        raise RunFailed(
                            "a simulation's process was ended or crashed. If memory ran out, lower --jobs."
                        ) from None
                else:
                    progress()
    return done


def _fleet_at(path: Path, overrides: Mapping[str, Any], point: Point) -> Fleet:
    links = {**overrides.get("links", {}), **{key: point[key] for key in _LINK_AXES if key in point}}
    rate = {"rate": point["rate"]} if "rate" in point else {}
    fleet = load_fleet(path, {**overrides, **rate, "links": links})
    if "noise" not in point:
        return fleet
    noisy = {
        name: msgspec.structs.replace(entry, plant=msgspec.structs.replace(entry.plant, noise=point["noise"]))
        for name, entry in fleet.followers.items()
        if isinstance(entry.plant, LinearSpec)
    }
    if not noisy:
        raise bad_key("--noise", f'acts on plants of kind "linear", and {path} has none. Leave it out.')
    return replace(fleet, followers=fleet.followers | noisy)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(lifeline: Connection) -> None:
    """A worker ends when the lifeline closes, however the sweep ended."""

    def end_with_it() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # what a plant's class prints must not spoil --json
    threading.Thread(target=end_with_it, daemon=True).start()
