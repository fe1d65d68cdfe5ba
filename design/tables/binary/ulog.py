"""PX4's ULog. A signal is a topic and a field, such as vehicle_local_position/z, or a field that only one has."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.design.errors import BadData
from coopreg.design.tables.columns import Cells, Choice, Columns, Key, listed
from coopreg.design.tables.limits import check_rows
from coopreg.design.tables.packages import import_for
from coopreg.design.tables.sparse import interleaved

_TIMES = ("timestamp", "timestamp_sample")  # both in microseconds


def read_ulog(path: Path, columns: Columns) -> Cells:
    """A row per message of the chosen topics."""
    pyulog = import_for("is a PX4 ULog", "pyulog", "ulog")
    if columns.time not in (None, "t", "time", *_TIMES):
        raise BadData(
            f'has no time {columns.time!r}. Leave columns.time out, or set it to "timestamp_sample".'
        )
    with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):  # it prints its warnings
        log = pyulog.ULog(file)
    # Further instances of a topic are named as ulog2csv names their files.
    topics = {f"{topic.name}_{topic.multi_id}": topic.data for topic in log.data_list}
    groups = {group: keys for group, keys in columns.groups.items() if group != "time"}
    places = {key: _place(key, topics) for keys in groups.values() for key in keys}
    signals = sorted(set(places.values()))
    tables = []
    for name in dict.fromkeys(topic for topic, _ in signals):
        data = topics[name]
        time = data[columns.time if columns.time in data and columns.time in _TIMES else "timestamp"]
        tables.append(np.column_stack([time * 1e-6, *(data[f] for topic, f in signals if topic == name)]))
    check_rows(sum(map(len, tables)), len(signals))
    at = {group: [1 + signals.index(places[key]) for key in keys] for group, keys in groups.items()}
    choice = Choice({"time": [0], **at}, ["timestamp", *(_plain(*signal) for signal in signals)])
    values = interleaved(tables)[:, choice.indices]
    notes = ["it is damaged in part, and the rest was read"] * bool(log.file_corruption)
    return Cells(choice, values, np.arange(len(values)) + 1, "message", None, notes, dated=True)


def _place(key: Key, topics: dict[str, dict[str, Any]]) -> tuple[str, str]:
    first, field = [*re.split("[/.]", str(key).lstrip("/"), maxsplit=1), ""][:2]
    if topic := next((name for name in (first, f"{first}_0") if name in topics and field), None):
        if field not in topics[topic]:
            raise BadData(f"has no number at {key}. That topic has {listed(list(topics[topic]))}.")
        return topic, field
    found = [(name, str(key)) for name, data in topics.items() if key in data]
    if len(found) > 1:
        raise BadData(
            f"has {key!r} in several topics. Choose from {listed([_plain(*one) for one in found])}."
        )
    if not found:
        raise BadData(
            f'has no topic for {key!r}. Give a topic and a field, like "vehicle_local_position/z". '
            f"It has {listed([name.removesuffix('_0') for name in topics])}."
        )
    return found[0]


def _plain(topic: str, field: str) -> str:
    return f"{topic.removesuffix('_0')}/{field}"
