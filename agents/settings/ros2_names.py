"""The names in a `ros2` table: topics, types and the fields of messages. Nothing here needs ROS."""

import re

from coopreg.agents.settings.plant_specs import Ros2Source, Ros2Spec
from coopreg.agents.settings.schema import bad_key, check_length

_WORD = r"[A-Za-z_][A-Za-z0-9_]*"
_TOPIC = re.compile(rf"/?{_WORD}(/{_WORD})*")
_TYPE = re.compile(rf"({_WORD})/(?:msg/)?({_WORD})")
_STEP = rf"({_WORD})(?:\[([^\[\]]+)\])?"
_LONGEST_TOPIC = 247  # characters, in rmw
_LARGEST_INDEX = 9999

Step = tuple[str, int | str | None]  # a field, and its entry by number or by name


def check_ros2(spec: Ros2Spec) -> None:
    """Raise BadInput for a table that cannot work with any robot."""
    if spec.namespace not in ("", "/") and not _TOPIC.fullmatch(spec.namespace.removesuffix("/")):
        raise bad_key("plant.namespace", _misnamed(spec.namespace, "/r1"))
    if spec.origin is not None and spec.read.outputs is not None:
        raise bad_key("plant.origin", "places a pose, and read.outputs names fields. Remove one of the two.")
    check_length("plant.origin", spec.origin, 3, "x, y and heading")
    _check_side(spec, "read", spec.read.topic, spec.read.type)
    _check_fields("plant.read.outputs", spec.read.outputs)
    _check_fields("plant.read.states", spec.read.states or None)
    if not isinstance(spec, Ros2Source):
        _check_side(spec, "write", spec.write.topic, spec.write.type)
        _check_fields("plant.write.inputs", inputs := spec.write.inputs)
        if inputs and len(set(inputs)) < len(inputs):
            raise bad_key("plant.write.inputs", "names a field twice. Give each input its own.")


def full_type(text: str) -> str:
    """As the graph spells it, as in "std_msgs/msg/Float64"."""
    return _TYPE.sub(r"\1/msg/\2", text)


def steps_of(field: str) -> list[Step]:
    """From "points[0].x" to [("points", 0), ("x", None)]."""
    return [
        (name, int(entry) if entry.isdecimal() else entry or None) for name, entry in re.findall(_STEP, field)
    ]


def _check_side(spec: Ros2Spec, side: str, topic: str, kind: str | None) -> None:
    if not _TOPIC.fullmatch(topic) or len(spec.resolved(topic)) > _LONGEST_TOPIC:
        raise bad_key(f"plant.{side}.topic", _misnamed(topic, "/r1/odom"))
    if kind is not None and not _TYPE.fullmatch(kind):
        raise bad_key(f"plant.{side}.type", f'{kind!r} is not a type. Write it like "std_msgs/msg/Float64".')


def _check_fields(key: str, fields: list[str] | None) -> None:
    if fields == []:
        raise bad_key(key, "is empty. Name a field, or leave the key out.")
    for field in fields or ():
        if not re.fullmatch(rf"{_STEP}(\.{_STEP})*", field) or re.search(r"\[-\d+\]", field):
            raise bad_key(key, f'{field!r} is not a field. Write it like "pose.position.x" or "position[0]".')
        if any(isinstance(entry, int) and entry > _LARGEST_INDEX for _, entry in steps_of(field)):
            raise bad_key(key, f"{field!r} is too far into its array. Keep to entry {_LARGEST_INDEX}.")


def _misnamed(name: str, example: str) -> str:
    return f'{name!r} is not a ROS name. Use letters, digits and _, with no digit first, as in "{example}".'
