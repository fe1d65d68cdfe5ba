"""Users' TOML files as typed tables, with errors that name the key and the mend."""

import difflib
import math
import re
import types
import typing
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from coopreg.runtime.errors import BadInput

Duration = Annotated[float, "duration"]
Size = Annotated[int, "size"]  # bytes
Positive = Annotated[float, msgspec.Meta(gt=0)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]
Count = Annotated[int, msgspec.Meta(ge=1)]
Vector = Annotated[list[float], "vector"]
Matrix = Annotated[list[list[float]], "matrix"]
Ranges = Annotated[list[list[float]], "ranges"]

_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "": 1.0, "min": 60.0, "h": 3600.0}
_DURATION = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(us|ms|s|min|h|)\s*")
_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b\s*")
_SMALLEST_SIZE = 20_000
_T = TypeVar("_T")


@typing.dataclass_transform(frozen_default=True, field_specifiers=(msgspec.field,))
class Table(msgspec.Struct, frozen=True, omit_defaults=True):
    """A TOML table whose keys are its fields."""


def bad_key(key: str, problem: str) -> BadInput:
    return BadInput(f"{key}: {problem}" if key else problem)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the name of a file or an option in front of any BadInput."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{place}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """'Did you mean ...?' for a near miss, and otherwise the choices."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_case, n=1)
    if near:
        return f"Did you mean {by_case[near[0]]!r}?"
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


def parse_duration(value: object, key: str = "") -> float:
    """Seconds, from a number or a string such as "50ms"."""
    seconds = math.nan
    if isinstance(value, str) and (match := _DURATION.fullmatch(value.lower().replace("\u00b5", "u"))):
        seconds = float(match[1]) * _SECONDS[match[2]]
    elif _is_number(value):
        seconds = typing.cast(float, value)
    if not 0 <= seconds < 1e12:
        raise bad_key(key, f'{value!r} is not a duration. Give seconds, or text such as "50ms" or "2s".')
    return float(seconds)


def convert(value: object, kind: type[_T], key: str = "") -> _T:
    """Check parsed TOML against a Table. `key` is where it stands in its file."""
    return typing.cast(_T, _convert(value, kind, key))


def to_plain(table: Table) -> dict[str, Any]:
    """The inverse of `convert`, without the keys that have their default."""
    return typing.cast(dict[str, Any], msgspec.to_builtins(table))


def check_length(key: str, values: typing.Sized | None, length: int, per: str) -> None:
    if values is not None and len(values) != length:
        raise bad_key(key, f"has {len(values)} entries. Give {length}, one per {per}.")


def check_shape(key: str, matrix: list[list[float]] | None, rows: int, columns: int, meaning: str) -> None:
    if matrix is not None and (len(matrix), len(matrix[0])) != (rows, columns):
        raise bad_key(key, f"is {len(matrix)} x {len(matrix[0])}. Make it {rows} x {columns} ({meaning}).")


def _convert(value: Any, kind: Any, key: str) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _union(value, [option for option in arguments if option is not type(None)], key)
    if origin is Annotated and isinstance(arguments[1], str):
        return _READERS[arguments[1]](value, key)
    if origin is Literal:
        if value not in arguments:
            raise bad_key(key, f"{value!r} is not a choice. {suggest(str(value), map(str, arguments))}")
        return value
    if origin is dict:
        return {k: _convert(v, arguments[1], _join(key, k)) for k, v in _as_table(value, key).items()}
    if origin is list:
        if not isinstance(value, list):
            raise bad_key(key, f"{value!r} is not a list. Put it in square brackets.")
        return [_convert(item, arguments[0], f"{key}[{i}]") for i, item in enumerate(value, 1)]
    if _is_table(kind):
        return _table(_as_table(value, key), kind, key)
    return value if kind is Any else _scalar(value, kind, key)


def _scalar(value: Any, kind: Any, key: str) -> Any:
    try:
        result = msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        wanted = str(error).removeprefix("Expected ").partition(", got")[0]
        for name, words in (("float", "a number"), ("int", "a whole number"), ("str", "text in quotes")):
            wanted = wanted.replace(f"`{name}`", words)
        raise bad_key(
            key, f"{value!r} does not fit. Give {wanted.replace('`bool`', 'true or false')}."
        ) from None
    if isinstance(result, float) and not math.isfinite(result):
        raise bad_key(key, f"is {value}. Give a finite number.")
    return result


def _union(value: Any, options: list[Any], key: str) -> Any:
    if len(options) > 1 and all(map(_is_table, options)):
        by_kind = {option.__struct_config__.tag: option for option in options}
        table = dict(_as_table(value, key))
        tag = str(table.pop("kind", ""))
        if tag not in by_kind:
            problem = f"{tag!r} is not a kind" if tag else "is missing"
            raise bad_key(_join(key, "kind"), f"{problem}. {suggest(tag, by_kind)}")
        return _table(table, by_kind[tag], key)
    errors = []
    for option in options:
        try:
            return _convert(value, option, key)
        except BadInput as error:
            errors.append(error)
    words = [word for o in options if typing.get_origin(o) is Literal for word in typing.get_args(o)]
    raise BadInput(f'{errors[0]} It may also be "{words[0]}".') if words else errors[-isinstance(value, list)]


@cache
def _fields(kind: Any) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def _table(table: dict[str, Any], kind: Any, key: str) -> Any:
    fields = _fields(kind)
    for name in table:
        if name not in fields:
            raise bad_key(_join(key, name), f"unknown key. {suggest(name, fields)}")
    for name, field in fields.items():
        if field.required and name not in table:
            raise bad_key(_join(key, name), "is missing. Add it.")
    return kind(**{fields[k].name: _convert(v, fields[k].type, _join(key, k)) for k, v in table.items()})


def _as_table(value: object, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise bad_key(key, f"{value!r} is not a table. Write it as {{ key = value }}.")
    return value


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Table)


def _is_number(value: object) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)


def _join(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


def _vector(value: Any, key: str) -> list[float]:
    if not (isinstance(value, list) and value and all(_is_number(a) and math.isfinite(a) for a in value)):
        raise bad_key(key, f"{value!r} is not a list of finite numbers. Write it like [1, 0.5].")
    return [float(number) for number in value]


def _matrix(value: Any, key: str) -> list[list[float]]:
    if not (isinstance(value, list) and value and all(isinstance(row, list) for row in value)):
        raise bad_key(key, f"{value!r} is not a matrix. Write a list of rows, like [[0, 1], [-1, 0]].")
    if len({len(row) for row in value}) > 1:
        raise bad_key(key, f"its rows have {[len(row) for row in value]} entries. Give them one length.")
    return [_vector(row, key) for row in value]


def _ranges(value: Any, key: str) -> list[list[float]]:
    for pair in value if isinstance(value, list) and value else [None]:
        if not (
            isinstance(pair, list) and len(pair) == 2 and all(map(_is_number, pair)) and pair[0] < pair[1]
        ):
            raise bad_key(key, f"{value!r} is not a list of [low, high] pairs. Write it like [[-5, 5]].")
    return [[float(low), float(high)] for low, high in value]


def _size(value: Any, key: str) -> int:
    size = value if _is_number(value) else math.nan
    if isinstance(value, str) and (match := _SIZE.fullmatch(value.lower())):
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if not 0 <= size < 2**62:
        raise bad_key(key, f'{value!r} is not a size. Give bytes, or text such as "500MB" or "2GB".')
    if size < _SMALLEST_SIZE:
        raise bad_key(key, f'{value!r} is only {size:g} bytes. Give at least "20kB", such as "500MB".')
    return round(size)


_READERS: dict[str, typing.Callable[[Any, str], Any]] = {
    "duration": parse_duration,
    "size": _size,
    "vector": _vector,
    "matrix": _matrix,
    "ranges": _ranges,
}
