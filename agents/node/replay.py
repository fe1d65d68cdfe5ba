"""Feeds a log's inputs through a fresh core, and compares what comes out with what was logged."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from coopreg.agents.core.follower import Follower
from coopreg.agents.core.lifecycle import Command
from coopreg.agents.core.linear_map import COMPILED
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.core.regulation.first_rules import FirstRules
from coopreg.agents.node.schedule import neighbours
from coopreg.agents.settings.options import RULES, FollowerConfig
from coopreg.agents.settings.schema import convert
from coopreg.design.gains_document import gains_from_dict
from coopreg.runtime.errors import BadInput
from coopreg.runtime.log.reader import Columns, Log
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate

_BATCH = 4096
_FOLLOWERS: dict[int, type[Follower | FirstRules]] = {1: FirstRules, 2: Follower, RULES: Follower}


@dataclass(frozen=True)
class Difference:
    life: int
    tick: int
    t: float | None
    signal: str
    logged: list[float]
    replayed: list[float]


@dataclass(frozen=True)
class Replay:
    ticks: int  # those that matched
    skipped: int  # those that follow a hole in the log, and so cannot be replayed
    difference: Difference | None


def replay_log(log: Log, tolerance: float = 0.0) -> Replay:
    """Replay every life of one follower. `tolerance` is relative; zero asks for the same bits.

    A log of earlier rules, or of a tick that was compiled while this one is not or the reverse, was rounded
    otherwise. It gets at least 1e-9.
    """
    matched, tolerance = 0, tolerance_for(log, tolerance)
    with np.errstate(all="ignore"):
        for life, header in enumerate(log.headers):
            for row, outputs in _run(log, life, header) if header else ():
                for signal, replayed in outputs.items():
                    logged = row[signal] if isinstance(row[signal], list) else [row[signal]]
                    if not _same(logged, replayed, tolerance):
                        t = None if math.isnan(row["t"]) else row["t"]
                        return Replay(
                            matched, 0, Difference(life, int(row["tick"]), t, signal, logged, replayed)
                        )
                matched += 1
    return Replay(matched, len(log.ticks.get("t", ())) - matched, None)


def tolerance_for(log: Log, asked: float) -> float:
    """The tolerance that `replay_log` holds this log to."""
    current = all(
        (header.get("rules"), header.get("compiled")) == (RULES, COMPILED) for header in log.headers if header
    )
    return asked if current else max(asked, 1e-9)


def _run(
    log: Log, life: int, header: dict[str, Any]
) -> Iterator[tuple[dict[str, Any], dict[str, list[float]]]]:
    if (rules := header.get("rules", 1)) not in _FOLLOWERS:
        raise BadInput(
            f"the log was made under rules {rules!r}, and this coopreg replays 1 to {RULES}. Upgrade coopreg."
        )
    config = convert(header["brief"] | {"rules": rules}, FollowerConfig)
    core = _FOLLOWERS[rules](config, header["gains"] and gains_from_dict(header["gains"]), header["trip"])
    events = defaultdict(list)
    for event in log.events:
        if event["life"] == life and event["kind"] in ("command", "fault"):
            events[event["tick"]].append(event)
    names = neighbours(log, life)
    messages = _rows(log.messages, life)
    m, fault = next(messages, None), None
    for tick, row in enumerate(_rows(log.ticks, life)):
        if row["tick"] != tick:
            return
        for event in events.pop(tick, ()):
            if event["kind"] == "fault":
                fault = event["fault"]
            else:
                core.obey(msgspec.convert(event, Command))
        heard = {}
        while m is not None and m["tick"] == tick:
            estimate = Estimate(
                m["eta"], m["time"], int(m["era"]), m["leader_time"], m["quiet"], bool(m["locked"])
            )
            heard[names[int(m["neighbour"])]] = Heard(m["sent"], estimate)
            m = next(messages, None)
        sample = None if math.isnan(row["sampled"]) else Measurement(row["sampled"], row["x"], row["y"])
        u = core.step(row["clock"], heard, sample, fault)
        eta = (core.observer and core.observer.eta) or [math.nan] * config.order
        yield row, {"state": [float(core.state)], "eta": eta, "e": core.e, "u": u}


def _rows(columns: Columns, life: int) -> Iterator[dict[str, Any]]:
    own = np.flatnonzero(columns["life"] == life) if columns else np.array([], dtype=int)
    for start in range(0, len(own), _BATCH):
        batch = [column[own[start : start + _BATCH]].tolist() for column in columns.values()]
        for values in zip(*batch, strict=True):
            yield dict(zip(columns, values, strict=True))


def _same(logged: list[float], replayed: list[float], tolerance: float) -> bool:
    return logged == replayed or all(
        math.isclose(a, b, rel_tol=tolerance, abs_tol=tolerance) or (math.isnan(a) and math.isnan(b))
        for a, b in zip(logged, replayed, strict=True)
    )
