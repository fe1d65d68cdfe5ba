"""From the fields that a `ros2` table names to the numbers in a message, and back."""

import importlib
import math
import re
from collections.abc import Sequence
from typing import Any

from coopreg.agents.plants.base import Miswired
from coopreg.agents.settings.ros2_names import Step, full_type, steps_of
from coopreg.agents.settings.schema import suggest

_QUATERNION = "geometry_msgs/Quaternion"
_ANGLES = ("roll", "pitch", "yaw")
_NUMBER = re.compile(r"float|double|boolean|u?int\d+")
_ARRAY = re.compile(r"sequence<([^,>]+)(?:, *\d+)?>|(.+)\[(\d+)\]")
_POSES = [
    *([f"{at}position.x", f"{at}position.y", f"{at}orientation.yaw"] for at in ("pose.pose.", "pose.", "")),
    ["transform.translation.x", "transform.translation.y", "transform.rotation.yaw"],
    ["x", "y", "theta"],
]
_TWISTS = [["linear.x", "angular.z"], ["twist.linear.x", "twist.angular.z"]]
_UNIT_ERROR = 0.1  # in a quaternion's squared length. Trackers send zeros for a body that they have lost.


def message_class(name: str) -> Any:
    """Raises Miswired."""
    package, *folders, title = full_type(name).split("/")
    try:
        return getattr(importlib.import_module(".".join([package, *folders])), title)
    except (ImportError, AttributeError):
        raise Miswired(
            f"the type {name} is not installed. Check its name, and source the workspace that has {package}"
        ) from None


class Field:
    """One number in messages of the type `kind`. Raises Miswired if they have no such."""

    def __init__(self, kind: str, text: str) -> None:
        self.text, self.steps = text, steps_of(text)
        self.angle: str | None = None  # of the quaternion that the steps lead to
        self._kinds: list[str] = []  # of what each step leads to
        self.growing: list[bool] = []  # whether each step is into an array of no fixed length
        problem = self._trace(kind)
        if problem is not None:
            raise Miswired(f"{kind} has no number {text!r}: {problem.rstrip('.')}")

    def get(self, message: Any) -> float:
        """Raises LookupError, in words, if this message lacks the entry."""
        value = message
        for name, entry in self.steps:
            owner, value = value, getattr(value, name)
            if isinstance(entry, str):
                if entry not in owner.name:
                    raise LookupError(f"names no {entry!r}. {suggest(entry, owner.name)}")
                entry = owner.name.index(entry)
            if entry is not None:
                if entry >= len(value):
                    raise LookupError(f"has {len(value)} entries in {name}, so no {self.text}.")
                value = value[entry]
        return float(value) if self.angle is None else _angle(value, self.angle)

    def put(self, message: Any, number: float) -> None:
        """Arrays grow as they must."""
        owner, last = message, self._kinds[-1]
        value = (
            float(number)
            if last in ("float", "double")
            else number >= 0.5
            if last == "boolean"
            else round(number)
        )
        for index, ((name, entry), kind) in enumerate(zip(self.steps, self._kinds, strict=True), 1):
            final, part = index == len(self.steps), getattr(owner, name)
            if isinstance(entry, str):
                if entry not in owner.name:
                    owner.name.append(entry)
                entry = owner.name.index(entry)
            while entry is not None and len(part) <= entry:
                part.append(type(value)() if final else message_class(kind)())
            if not final:
                owner = part if entry is None else part[entry]
            elif entry is None:
                setattr(owner, name, value)
            else:
                part[entry] = value

    def _trace(self, kind: str) -> str | None:
        for index, (name, entry) in enumerate(self.steps):
            if "/" not in kind:
                return f"{self.steps[index - 1][0]} has no parts"
            fields = message_class(kind).get_fields_and_field_types()
            angles = _ANGLES if kind.replace("/msg/", "/") == _QUATERNION else ()
            if name in angles and self.steps[index:] == [(name, None)]:
                self.angle, self.steps = name, self.steps[:index]
                return None
            if name not in fields:
                return f"there is no {name!r}. {suggest(name, [*fields, *angles])}"
            array = _ARRAY.fullmatch(fields[name])
            if (array is None) != (entry is None):
                return f"{name} is an array. Write {name}[0]" if array else f"{name} is not an array"
            if isinstance(entry, str) and fields.get("name") != "sequence<string>":
                return f"the entries of {name} have no names. Write {name}[0]"
            if array and array[3] and isinstance(entry, int) and entry >= int(array[3]):
                return f"{name} has {array[3]} entries, counted from 0"
            kind = (array[1] or array[2]) if array else fields[name]
            self._kinds.append(kind)
            self.growing.append(bool(array and array[1]))
        if _NUMBER.fullmatch(kind):
            return None
        parts = message_class(kind).get_fields_and_field_types() if "/" in kind else ()
        return f"it is a {kind}" + (f". Add one of: {', '.join(parts)}" if parts else "")


def fields_to_read(kind: str, names: Sequence[str] | None) -> list[Field]:
    """Without `names`, the x, y and heading of its pose."""
    if names is not None:
        return [Field(kind, name) for name in names]
    return _first_that_fits(kind, _POSES, "pose. Name its fields in read.outputs")


def fields_to_write(kind: str, names: Sequence[str] | None) -> list[Field]:
    """Without `names`, the speed and turn rate of its twist."""
    if names is None:
        return _first_that_fits(kind, _TWISTS, "twist. Name its fields in write.inputs")
    fields = [Field(kind, name) for name in names]
    entries: dict[tuple[tuple[Step, ...], str], set[int | str | None]] = {}
    for field in fields:
        if field.angle is not None:
            raise Miswired(f"{field.text!r} can only be read. Write the quaternion's own fields")
        for index, (name, entry) in enumerate(field.steps):
            if field.growing[index]:
                entries.setdefault((tuple(field.steps[:index]), name), set()).add(entry)
    # An entry that no input fills would go out as a command of zero.
    for (before, name), filled in entries.items():
        named = {
            e for (at, _), others in entries.items() if at == before for e in others if isinstance(e, str)
        }
        if named and not filled <= named:
            raise Miswired(f"write.inputs fills {name} by name and by number. Keep to one of the two")
        if missing := [entry for entry in sorted(named) or range(len(filled)) if entry not in filled]:
            raise Miswired(f"write.inputs leaves out {name}[{missing[0]}], which would be sent as 0. Add it")
    return fields


def _first_that_fits(kind: str, choices: list[list[str]], lack: str) -> list[Field]:
    known = message_class(kind).get_fields_and_field_types()
    for names in choices:
        try:
            return [Field(kind, name) for name in names]
        except Miswired:
            continue
    raise Miswired(f"{kind} has no {lack}, from: {', '.join(known)}")


def _angle(q: Any, name: str) -> float:
    """About the fixed axes x, y and z, in that order, as in tf2."""
    w, x, y, z = q.w, q.x, q.y, q.z
    if not abs((size := w * w + x * x + y * y + z * z) - 1) < _UNIT_ERROR:
        return math.nan
    if name == "yaw":
        return math.atan2(2 * (w * z + x * y), size - 2 * (y * y + z * z))
    if name == "roll":
        return math.atan2(2 * (w * x + y * z), size - 2 * (x * x + y * y))
    return math.asin(min(max(2 * (w * y - z * x) / size, -1.0), 1.0))
