"""A run's signals as files for other tools: CSV, .mat and MCAP."""

import csv
import heapq
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.schema import bad_key, suggest
from coopreg.console.terminal import warn
from coopreg.deploy.results.outcome import FollowerRecord
from coopreg.deploy.results.recording import Recording
from coopreg.design.arrays import Array
from coopreg.runtime.errors import BadInput, import_extra
from coopreg.runtime.log.reader import Log

FORMATS = ("csv", "mat", "mcap")
_MCAP_FILE = "run.mcap"
_CONTROLLER = ("K1", "K2", "u0", "estimator", "internal_model")  # of a gains file
_BLOCK = 256  # rows turned into Python numbers at a time
_EVENT_FIELDS = {"t": "number", "kind": "string", "text": "string"}

Create = Callable[[str], IO[bytes]]


@dataclass(frozen=True)
class Signals:
    """One agent's columns, a row per tick."""

    name: str
    columns: dict[str, Array]
    constants: dict[str, Any]
    events: list[dict[str, Any]]

    @property
    def headers(self) -> list[str]:
        names = []
        for key, column in self.columns.items():
            names += [key] if column.ndim == 1 else [f"{key}{k + 1}" for k in range(column.shape[1])]
        return names

    def rows(self) -> Iterator[list[float]]:
        for start in range(0, len(self.columns["t"]), _BLOCK):
            yield from np.column_stack([c[start : start + _BLOCK] for c in self.columns.values()]).tolist()


def export_run(recording: Recording, form: str, out: Path) -> list[Path]:
    """Write the files and return their paths. If one cannot be written, none is left."""
    if form not in FORMATS:
        raise bad_key("--format", f"{form!r} is not a format. {suggest(form, FORMATS)}")
    if form == "mcap":
        import_extra("mcap.writer", "mcap")
    names = [LEADER, *recording.manifest.followers]
    for name in [_MCAP_FILE] if form == "mcap" else [f"{name}.{form}" for name in names]:
        if (out / name).exists():
            raise BadInput(f"{out / name} already exists, and is never overwritten. Give a new --out folder.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot create {out}: {error.strerror}. Give another --out folder.") from None
    written: list[Path] = []
    with _all_or_none(out, written) as create:
        {"csv": _write_csv, "mat": _write_mat, "mcap": _write_mcap}[form](_agents(recording), create)
    return written


@contextmanager
def _all_or_none(out: Path, written: list[Path]) -> Iterator[Create]:
    def create(name: str) -> IO[bytes]:
        file = (out / name).open("xb")
        written.append(out / name)
        return file

    try:
        yield create
    except BaseException:
        for path in written:
            path.unlink()
        raise


def _agents(recording: Recording) -> Iterator[Signals]:
    found = (log := recording.usable_log(LEADER)) is not None
    if log is None:
        warn("the leader left no log, so v and e rest on each follower's own estimate.")
    else:
        yield _signals(LEADER, log, {"v": log.ticks["v"]}, {"S": log.header["leader"]["S"]})
    for name in recording.manifest.followers:
        if (record := recording.follower(name)) is None:
            warn(f"{name} left no log, and is not exported.")
        else:
            found = True
            yield _follower(name, record)
    if not found:
        raise BadInput(f"{recording.folder} holds no log that can be read. Give the folder of another run.")


def _follower(name: str, record: FollowerRecord) -> Signals:
    ticks, (S, F) = record.log.ticks, record.leader_model
    columns = {"x": ticks["x"], "u": ticks["u"], "e": record.e, "eta": ticks["eta"], "y": ticks["y"]}
    columns |= {"v": record.v, "sample_age": ticks["clock"] - ticks["sampled"]}
    gains = record.gains or {}
    constants = {"S": S, "F": F} | {key: gains.get(key) for key in _CONTROLLER}
    signals = _signals(name, record.log, columns, {k: v for k, v in constants.items() if v is not None})
    signals.columns["target"] = record.target[~(record.t < 0)]  # last, since scripts may count columns
    return signals


def _signals(name: str, log: Log, own: dict[str, Array], constants: dict[str, Any]) -> Signals:
    for damage in log.damage:
        warn(f"{name}.log: {damage}.")
    columns = {"t": log.ticks["t"], **own, **{key: log.ticks[key] for key in ("state", "late", "missed")}}
    started = ~(log.ticks["t"] < 0)
    events = [event for event in log.events if event["kind"] in ("state", "fault", "trouble", "change")]
    kept = {key: column[started] for key, column in columns.items()}
    return Signals(name, kept, constants | {"rate": log.header["rate"]}, events)


def _write_csv(agents: Iterable[Signals], create: Create) -> None:
    for agent in agents:
        with io.TextIOWrapper(create(f"{agent.name}.csv"), "ascii", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(agent.headers)
            writer.writerows(agent.rows())


def _write_mat(agents: Iterable[Signals], create: Create) -> None:
    from scipy.io import savemat

    for agent in agents:
        with create(f"{agent.name}.mat") as file:
            savemat(file, _as_arrays(agent.columns | agent.constants), oned_as="column")


def _as_arrays(table: dict[str, Any]) -> dict[str, Any]:
    """A table within it becomes a struct."""
    return {k: _as_arrays(v) if isinstance(v, dict) else np.asarray(v, float) for k, v in table.items()}


def _write_mcap(agents: Iterable[Signals], create: Create) -> None:
    """One file in order of time, as a player reads it."""
    with create(_MCAP_FILE) as file:
        writer = import_extra("mcap.writer", "mcap").Writer(file)
        writer.start(profile="", library="coopreg")
        event_schema, streams = _register_schema(writer, "coopreg.Event", _EVENT_FIELDS), []
        for agent in agents:
            schema = _register_schema(
                writer, f"coopreg.{agent.name}.Tick", dict.fromkeys(agent.headers, "number")
            )
            streams += [
                _stamped(writer.register_channel(f"/{agent.name}", "json", schema), _ticks(agent)),
                _stamped(
                    writer.register_channel(f"/{agent.name}/events", "json", event_schema), _events(agent)
                ),
            ]
        for stamp, channel, message in heapq.merge(*streams):
            writer.add_message(channel, log_time=stamp, data=message, publish_time=stamp)
        writer.finish()


def _register_schema(writer: Any, name: str, fields: dict[str, str]) -> int:
    schema = {"type": "object", "properties": {key: {"type": kind} for key, kind in fields.items()}}
    return int(writer.register_schema(name, "jsonschema", json.dumps(schema).encode()))


def _stamped(channel: int, messages: Iterable[dict[str, Any]]) -> Iterator[tuple[int, int, bytes]]:
    return ((round(m["t"] * 1e9), channel, msgspec.json.encode(m)) for m in messages if "t" in m)


def _ticks(agent: Signals) -> Iterator[dict[str, float]]:
    """JSON has no NaN, and Foxglove no nullable number, so what is not finite is left out."""
    headers = agent.headers
    for row in agent.rows():
        yield {key: value for key, value in zip(headers, row, strict=True) if math.isfinite(value)}


def _events(agent: Signals) -> Iterator[dict[str, Any]]:
    t = 0.0
    for event in agent.events:
        t = max(t, event["t"] or 0.0)
        words = {
            "state": f"{event.get('state')}: {event.get('reason')}".removesuffix(": "),
            "fault": event.get("fault") or "the fault has passed",
            "trouble": event.get("trouble"),
            "change": f"now hears {', '.join(event.get('hears', ())) or 'nobody'}",
        }
        yield {"t": t, "kind": event["kind"], "text": words[event["kind"]]}
