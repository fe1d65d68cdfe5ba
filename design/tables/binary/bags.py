"""ROS bags and MCAP files. A signal is a topic and a field, such as /odom/twist/twist/linear/x."""

import contextlib
import json
import math
import re
import shlex
from array import array
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.design.errors import BadData
from coopreg.design.tables.columns import Cells, Choice, Columns, Key, listed
from coopreg.design.tables.limits import check_rows
from coopreg.design.tables.packages import import_for

_MCAP = b"\x89MCAP0\r\n"
_RECORDED = ("time", "__time", "t", "log_time", "timestamp")
_STAMPED = ("stamp", "header.stamp", "header/stamp")
_LARGEST_LAG = 10**9  # ns from a stamp to its recording, if the two are of one clock


@dataclass(frozen=True)
class _Bag:
    topics: Collection[str]
    messages: Callable[[Collection[str]], Iterator[tuple[str, int, Any]]]  # topic, ns, message


def is_bag_folder(path: Path) -> bool:
    """Whether this folder is a ROS 2 bag. Raises BadData for one whose recorder did not finish."""
    if (path / "metadata.yaml").is_file():
        return True
    if parts := [*path.glob("*.mcap"), *path.glob("*.db3")]:
        _refuse_cut_off(path)
        raise BadData(
            f"has no metadata.yaml, so its recorder did not finish. Give {parts[0].name} in it, "
            "or mend the bag with `ros2 bag reindex`."
        )
    return False


def read_ros_bag(path: Path, columns: Columns) -> Cells:
    """A ROS 2 bag's folder, its .db3 or .mcap file, or a ROS 1 bag. Only the chosen topics' types are parsed."""
    _refuse_cut_off(path)
    ros1 = path.is_file() and _begins(path, b"#ROSBAG")
    storage = import_for("is a ROS bag", "rosbags.rosbag1" if ros1 else "rosbags.rosbag2", "ros")
    with contextlib.ExitStack() as stack:
        try:
            reader = stack.enter_context(storage.Reader(path))
        except storage.ReaderError as error:
            if ros1 and "index" in str(error):
                raise BadData(
                    "is cut off, as when its recorder is killed. Mend it with `rosbag reindex`."
                ) from None
            raise

        def messages(topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
            chosen = [connection for connection in reader.connections if connection.topic in topics]
            stores = {connection.id: _types(connection) for connection in chosen}
            for connection, time, data in reader.messages(chosen):
                store = stores[connection.id]
                deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr
                yield connection.topic, time, deserialize(data, connection.msgtype)

        return _read(_Bag({connection.topic for connection in reader.connections}, messages), columns)


def _types(connection: Any) -> Any:
    """A store with the types of this topic, as the bag describes them."""
    typesys = import_for("is a ROS bag", "rosbags.typesys", "ros")
    text, form = connection.msgdef.data, connection.msgdef.format.name
    # Up to Humble, a .db3 bag does not describe its types. The standard ones are known.
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE if form == "NONE" else typesys.Stores.EMPTY)
    if form == "MSG":
        store.register(typesys.get_types_from_msg(text, connection.msgtype))
    elif form == "IDL":
        files = filter(str.strip, re.split(r"={80}\nIDL: .*\n", text))
        store.register(
            {name: found for idl in files for name, found in typesys.get_types_from_idl(idl).items()}
        )
    if connection.msgtype not in store.fielddefs:
        raise BadData(
            f"does not describe the type {connection.msgtype} of {connection.topic}. "
            "Convert it to MCAP with `ros2 bag convert`, where that type is installed."
        )
    return store


def _refuse_cut_off(path: Path) -> None:
    """A whole MCAP file ends as it begins."""
    for part in sorted(path.glob("*.mcap")) if path.is_dir() else [path]:
        if _begins(part, _MCAP) and not _begins(part, _MCAP, part.stat().st_size - len(_MCAP)):
            raise BadData(
                f"{f'{part.name} ' * (part != path)}is cut off, as when its recorder loses power. Save what it holds "
                f"with `mcap recover {shlex.quote(str(part))} -o recovered.mcap`, and give that file."
            )


def _begins(path: Path, mark: bytes, at: int = 0) -> bool:
    with path.open("rb") as file:
        file.seek(at)
        return file.read(len(mark)) == mark


def read_mcap(path: Path, columns: Columns) -> Cells:
    """An MCAP file that is not from ROS 2. Its messages must be JSON, as Foxglove's and coopreg's are."""
    _refuse_cut_off(path)
    mcap = import_for("is an MCAP file", "mcap.reader", "mcap")
    with path.open("rb") as file:
        reader = mcap.make_reader(file)

        def messages(topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
            for _, channel, message in reader.iter_messages(topics):
                if channel.message_encoding != "json":
                    raise BadData(
                        f"holds {channel.topic} as {channel.message_encoding!r}, and only ROS 2 and JSON "
                        "messages can be read. Export the signals as CSV."
                    )
                yield channel.topic, message.log_time, json.loads(message.data)

        summary = reader.get_summary()
        channels = (summary and summary.channels.values()) or (
            channel for _, channel, _ in reader.iter_messages()
        )
        return _read(_Bag({channel.topic for channel in channels}, messages), columns)


def _read(bag: _Bag, columns: Columns) -> Cells:
    """A row per message, with NaN for the signals of other topics."""
    if columns.time not in (None, *_RECORDED, *_STAMPED):
        raise BadData(
            f"has no time {columns.time!r}. Leave columns.time out for the time of recording, "
            'or set it to "header.stamp".'
        )
    groups = {group: keys for group, keys in columns.groups.items() if group != "time"}
    places = {key: _place(key, bag.topics) for keys in groups.values() for key in keys}
    signals = list(dict.fromkeys(places.values()))
    header = ["time", *("/".join([topic, *steps]) for topic, steps in signals)]
    at = {group: [1 + signals.index(places[key]) for key in keys] for group, keys in groups.items()}
    times, values = _rows(bag, signals, columns.time in _STAMPED)
    order = np.argsort(times, kind="stable")
    table = np.column_stack([(times - times.min()) * 1e-9, values])[order]
    return Cells(Choice({"time": [0], **at}, header), table, order + 1, "message", None, [], dated=True)


def _rows(bag: _Bag, signals: list[tuple[str, tuple[str, ...]]], stamped: bool) -> tuple[Any, Any]:
    times, values, samples = array("q"), array("d"), {}
    lags: set[bool | None] = set()
    for topic, recorded, message in bag.messages({topic for topic, _ in signals}):
        check_rows(len(times) + 1, len(signals))
        samples[topic] = message
        stamp = _stamp(message) if stamped else None
        lags.add(None if stamp is None else abs(recorded - stamp) > _LARGEST_LAG)
        times.append(recorded if stamp is None else stamp)
        values.extend(_number(message, steps) if own == topic else math.nan for own, steps in signals)
    table = np.array(values).reshape(-1, len(signals))
    for (topic, steps), column in zip(signals, table.T, strict=True):
        if topic not in samples:
            raise BadData(f"has no message on {topic}. Record it again with that topic.")
        if np.isnan(column).all():
            found = listed(list(_numbers_in(samples[topic], topic)))
            raise BadData(f"has no number at {'/'.join([topic, *steps])}. That topic has {found}.")
    if {None, True} <= lags:
        raise BadData(
            "has messages without a stamp, and stamps of another clock than the recording's, such as a "
            "simulation's. Leave columns.time out, and record with --use-sim-time if it is one."
        )
    return np.array(times), table


def _place(key: Key, topics: Collection[str]) -> tuple[str, tuple[str, ...]]:
    """The topic, and the steps into its message."""
    steps = _steps(str(key))
    fitting = [topic for topic in topics if steps[: len(_steps(topic))] == _steps(topic)]
    if not fitting or isinstance(key, int):
        raise BadData(
            f'has no topic for {key!r}. Give a topic and a field, like "/odom/twist/twist/linear/x". '
            f"It has {listed(sorted(topics))}."
        )
    topic = max(fitting, key=len)
    return topic, steps[len(_steps(topic)) :]


def _steps(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^][./]+", name))


def _number(message: Any, steps: tuple[str, ...]) -> float:
    """NaN if the message has no number there. A topic alone stands for its field `data`."""
    node = message
    # Joints come in any order, so /joint_states/elbow/position goes by the name.
    if len(steps) == 2 and isinstance(names := _child(message, "name"), list) and steps[0] in names:
        steps = (steps[1], str(names.index(steps[0])))
    for step in steps or ("data",):
        node = _child(node, step)
    return float(node) if isinstance(node, int | float | np.number | np.bool_) else math.nan


def _child(node: Any, step: str) -> Any:
    if isinstance(node, dict):
        return node.get(step)
    if isinstance(node, list | np.ndarray):
        return node[int(step)] if step.isdecimal() and int(step) < len(node) else None
    return getattr(node, step, None) if is_dataclass(node) else None


def _stamp(message: Any) -> int | None:
    """In ns. A header that was never filled in holds zero."""
    stamp = _child(_child(message, "header"), "stamp")
    with contextlib.suppress(TypeError):
        return int(_child(stamp, "sec")) * 10**9 + int(_child(stamp, "nanosec")) or None
    return None


def _numbers_in(node: Any, name: str) -> Iterator[str]:
    if isinstance(node, int | float | np.number | np.bool_):
        yield name
    elif isinstance(node, list | np.ndarray):
        for index, item in enumerate(node[:3]):
            yield from _numbers_in(item, f"{name}[{index}]")
    elif isinstance(node, dict) or is_dataclass(node):
        for key in node if isinstance(node, dict) else [field.name for field in fields(node)]:
            if key != "header":
                yield from _numbers_in(_child(node, key), f"{name}/{key}")
