"""Feeds a log's inputs through a fresh core, and compares what comes out with what was logged.

The core of another release computes other inputs, so of its logs only eta and e are checked, which no
controller has a part in.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from coopreg.agents.core.follower import Follower
from coopreg.agents.core.guidance import Guidance
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.linear_map import COMPILED
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.state import State
from coopreg.agents.node.core_digest import core_digest
from coopreg.agents.node.schedule import neighbours
from coopreg.agents.node.sightings import logged_sighting, sighted_names
from coopreg.agents.settings.controller_specs import ClassSpec
from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.schema import convert
from coopreg.agents.user_code.controller import (
    ControllerClass,
    ControllerInstance,
    defining_file,
    file_digest,
)
from coopreg.agents.user_code.loading import source_file, with_source
from coopreg.design.gains_document import gains_from_dict
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.reader import Columns, Log
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate

_BATCH = 4096
_ROUNDING = 1e-9  # relative: what another build of the same arithmetic may differ by
_CONTROLLERS_PART = ["state", "target", "u"]

Row = dict[str, Any]


@dataclass(frozen=True)
class Difference:
    life: int
    tick: int
    t: float | None
    signal: str
    logged: list[float]
    replayed: list[float]


@dataclass(frozen=True)
class Unchecked:
    """What a replay had to leave out."""

    signals: list[str]
    reason: str
    release: str  # the version of coopreg that made the log, and so checks the rest
    core: str | None  # the digest of its core, which logs before 0.2.0 lack


@dataclass(frozen=True)
class Replay:
    ticks: int  # those that matched
    skipped: int  # those that follow a hole in the log, and so cannot be replayed
    difference: Difference | None
    tolerance: float = 0.0  # the largest that was allowed
    unchecked: list[Unchecked] = field(default_factory=list)


def replay_log(log: Log, tolerance: float = 0.0, folders: Sequence[Path] = ()) -> Replay:
    """Replay every life of one follower. `tolerance` is relative; zero asks for the same bits.

    A log of another core, or of a tick that was compiled while this one is not or the reverse, gets at least
    1e-9. A user's controller is run only if its file is unchanged, where it was or in one of the `folders`.
    """
    matched, widest = 0, tolerance
    unchecked: list[Unchecked] = []
    with np.errstate(all="ignore"):
        for life, header in enumerate(log.headers):
            if not header:
                continue
            core = _Core(header, folders)
            if core.unchecked is not None and core.unchecked not in unchecked:
                unchecked.append(core.unchecked)
            same_bits = (header.get("core"), header.get("compiled")) == (core_digest(), COMPILED)
            allowed = tolerance if same_bits else max(tolerance, _ROUNDING)
            widest = max(widest, allowed)
            for row, outputs in _run(log, life, core):
                if difference := _difference(life, row, outputs, allowed):
                    return Replay(matched, 0, difference, widest, unchecked)
                matched += 1
    return Replay(matched, len(log.ticks.get("t", ())) - matched, None, widest, unchecked)


class _Core:
    """As much of one life's core as can be made again."""

    def __init__(self, header: dict[str, Any], folders: Sequence[Path]) -> None:
        try:
            config = self.config = convert(header["brief"], FollowerConfig)
        except BadInput as error:
            raise BadInput(
                f"the log was made by coopreg {header['coopreg']}: {error} Upgrade coopreg."
            ) from None
        gains = header["gains"] and gains_from_dict(header["gains"])
        self.own: ControllerInstance | None = None
        reason = None if header.get("core") == core_digest() else "the log was made by another core"
        if reason is None and isinstance(config.controller, ClassSpec):
            try:
                self.own = _instance(config.controller, header["controller"], folders)
            except BadInput as error:
                reason = str(error).rstrip(".")
        self.follower = None if reason else Follower(config, gains, header["trip"], self.own)
        self.guidance = self.follower.guidance if self.follower else Guidance(config, gains)
        self.unchecked = None
        if reason:
            signals = [name for name in _CONTROLLERS_PART if name != "target" or "core" in header]
            self.unchecked = Unchecked(signals, reason, header["coopreg"], header.get("core"))

    def take(self, event: dict[str, Any]) -> None:
        if event["kind"] == "hang" and self.own is not None:
            self.own.will_hang = event["method"], event["reason"]
        elif event["kind"] == "command" and self.follower is not None:
            self.follower.obey(msgspec.convert(event, Command))
        elif event["kind"] == "command":
            with suppress(msgspec.ValidationError):  # one that only that core's controller knows
                self.guidance.obey(msgspec.convert(event, Command))

    def step(self, row: Row, heard: dict[str, Heard], fault: str | None) -> dict[str, list[float]]:
        guidance, outputs = self.guidance, {}
        sample = None if math.isnan(row["sampled"]) else Measurement(row["sampled"], row["x"], row["y"])
        if (follower := self.follower) is None:
            guidance.step(row["clock"], heard, guidance.unwrap(sample))
            guidance.enter(State(int(row["state"])))
        else:
            u = follower.step(row["clock"], heard, sample, fault)
            outputs = {"state": [float(follower.state)], "target": follower.target, "u": u}
        eta = (guidance.observer and guidance.observer.eta) or [math.nan] * self.config.order
        return {"eta": eta, "e": guidance.e} | outputs


def _instance(spec: ClassSpec, source: dict[str, Any], folders: Sequence[Path]) -> ControllerInstance:
    """Raises BadInput unless the file that the log names is found unchanged."""
    logged, here = Path(source["file"]), Path()
    factories = [spec.factory]
    if source_file(spec.factory, here) is not None:
        # On another host, the file lay at the end of another path.
        tails = [Path(*logged.parts[k:]) for k in range(1, len(logged.parts))]
        paths = [logged, *(folder / tail for folder in folders for tail in tails)]
        factories = [with_source(spec.factory, path) for path in paths]
    digests = {text: (path := defining_file(text, here)) and file_digest(path) for text in factories}
    for factory, digest in digests.items():
        if digest is not None and digest == source["digest"]:
            return ControllerInstance(ControllerClass(ClassSpec(factory, spec.options), here))
    fate = "has changed since the run" if any(digests.values()) else "is not here"
    raise BadInput(f"the controller's {logged.name} {fate}. Put that run's own in the current folder")


def _run(log: Log, life: int, core: _Core) -> Iterator[tuple[Row, dict[str, list[float]]]]:
    events = defaultdict(list)
    for event in log.events:
        if event["life"] == life and event["kind"] in ("command", "fault", "hang"):
            events[event["tick"]].append(event)
    names = neighbours(log, life)
    messages = _rows(log.messages, life)
    m, fault = next(messages, None), None
    others = core.config.avoid.others if core.config.avoid else []
    sighted = sighted_names(others, (event for event in log.events if event["life"] == life))
    places = _rows(log.places, life)
    place = next(places, None)
    for tick, row in enumerate(_rows(log.ticks, life)):
        if row["tick"] != tick:
            return
        for event in events.pop(tick, ()):
            fault = event["fault"] if event["kind"] == "fault" else fault
            core.take(event)
        heard = {}
        while m is not None and m["tick"] == tick:
            estimate = Estimate(
                m["eta"], m["time"], int(m["era"]), m["leader_time"], m["quiet"], bool(m["locked"])
            )
            heard[names[int(m["neighbour"])]] = Heard(m["sent"], estimate)
            m = next(messages, None)
        while place is not None and place["tick"] == tick:
            if core.follower is not None:
                core.follower.sight([logged_sighting(place, sighted)])
            place = next(places, None)
        yield row, core.step(row, heard, fault)


def _rows(columns: Columns, life: int) -> Iterator[Row]:
    own = np.flatnonzero(columns["life"] == life) if columns else np.array([], dtype=int)
    for start in range(0, len(own), _BATCH):
        batch = [column[own[start : start + _BATCH]].tolist() for column in columns.values()]
        for values in zip(*batch, strict=True):
            yield dict(zip(columns, values, strict=True))


def _difference(life: int, row: Row, outputs: dict[str, list[float]], tolerance: float) -> Difference | None:
    for signal, replayed in outputs.items():
        logged = row[signal] if isinstance(row[signal], list) else [row[signal]]
        if not _same(logged, replayed, tolerance):
            t = None if math.isnan(row["t"]) else row["t"]
            return Difference(life, int(row["tick"]), t, signal, logged, replayed)
    return None


def _same(logged: list[float], replayed: list[float], tolerance: float) -> bool:
    return logged == replayed or all(
        math.isclose(a, b, rel_tol=tolerance, abs_tol=tolerance) or (math.isnan(a) and math.isnan(b))
        for a, b in zip(logged, replayed, strict=True)
    )
