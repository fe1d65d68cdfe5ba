"""The design spec: the goal, and where its signals stand in the logs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from coopreg.agents.settings import schema
from coopreg.agents.settings.design_options import DesignOptions, make_goal
from coopreg.agents.settings.schema import Count, Duration, Matrix, Positive, Table, bad_key
from coopreg.agents.settings.toml_file import read_toml
from coopreg.design.checks import MOST_CHANNELS, MOST_STATES
from coopreg.design.problem import Goal
from coopreg.design.tables import Columns
from coopreg.design.tables.columns import Key, TimeUnit

_N = TypeVar("_N", int, float)


class _Columns(Table, frozen=True):
    time: Any = None
    states: Any = None
    inputs: Any = None
    outputs: Any = None
    exo: Any = None
    time_unit: TimeUnit | None = None
    sheet: str | None = None
    period: Duration | None = None
    rows: list[Count] | None = None
    span: list[Duration] | None = None


class _Spec(DesignOptions, frozen=True, kw_only=True):
    S: Matrix
    F: Matrix
    E: Matrix | Literal["unknown"] | None = None
    rate: Positive | None = None
    v_size: Positive | None = None
    hold: bool = True
    basis: Literal["weak", "chebyshev"] = "weak"
    design: DesignOptions | None = None
    columns: _Columns | None = None


@dataclass(frozen=True)
class Spec:
    path: Path
    goal: Goal
    hold: bool
    columns: Columns | None  # coopreg's own logs need none

    @property
    def names_signals(self) -> bool:
        return self.columns is not None and bool(self.columns.inputs)

    @property
    def needs_v(self) -> bool:
        E = self.goal.E
        return E is not None and (isinstance(E, str) or bool(E.any()))


def read_spec(path: Path) -> Spec:
    with schema.naming(path):
        document = read_toml(path)
        _refuse_misplaced(document)
        table = schema.convert(document, _Spec)
        q = len(table.S)
        schema.check_shape("S", table.S, q, q, "square")
        schema.check_shape("F", table.F, len(table.F), q, "outputs x the size of S")
        goal = make_goal(_options(document), table.S, table.F, table.E, table.rate)
        spec = Spec(
            path,
            replace(goal, basis=table.basis, v_size=table.v_size),
            table.hold,
            _columns(table.columns) if table.columns else None,
        )
        if spec.needs_v and spec.names_signals and spec.columns and not spec.columns.exo:
            raise bad_key("columns.exo", "is needed, because E is not zero. Name the columns that hold v.")
    return spec


def _refuse_misplaced(document: dict[str, Any]) -> None:
    """A key typed at the end of the file falls into the last table."""
    columns = document.get("columns")
    for key in columns if isinstance(columns, dict) else ():
        if key in _Spec.__struct_fields__:
            raise bad_key(f"columns.{key}", "is not a column. Move it above the line [columns].")
    for key in document.keys() & set(_Columns.__struct_fields__):
        raise bad_key(key, "belongs to the columns. Move it below the line [columns].")


def _options(document: dict[str, Any]) -> DesignOptions:
    """The keys of the `design` table may also stand at the top."""
    top = {key: value for key, value in document.items() if key in DesignOptions.__struct_fields__}
    nested = document.get("design", {})
    if twice := sorted(top.keys() & nested.keys()):
        raise bad_key(twice[0], "stands both at the top and in the design table. Remove one.")
    return schema.convert(top | nested, DesignOptions)


def _columns(table: _Columns) -> Columns:
    if table.period == 0:
        raise bad_key("columns.period", 'is zero. Give the time between rows, such as "20ms".')
    part = Columns(
        rows=_ends(table.rows, "rows", "[600, 2000]"), span=_ends(table.span, "span", '["5s", "1min"]')
    )
    if table == _Columns(rows=table.rows, span=table.span):
        return part  # enough for a run's own log
    for group in ("inputs", "outputs"):
        if getattr(table, group) is None:
            raise bad_key(f"columns.{group}", "is missing. Add it.")
    return replace(
        part,
        time=None if table.time is None else _key(table.time, "time"),
        states=[] if table.states in (None, []) else _keys(table.states, "states", MOST_STATES),
        inputs=_keys(table.inputs, "inputs", MOST_CHANNELS),
        outputs=_keys(table.outputs, "outputs", MOST_CHANNELS),
        exo=[] if table.exo in (None, []) else _keys(table.exo, "exo", MOST_CHANNELS),
        time_unit=table.time_unit,
        sheet=table.sheet,
        period=table.period,
    )


def _ends(pair: list[_N] | None, key: str, example: str) -> tuple[_N, _N] | None:
    if pair is not None and not (len(pair) == 2 and pair[0] < pair[1]):
        raise bad_key(f"columns.{key}", f"is {pair}. Give the first and the last, like {example}.")
    return None if pair is None else (pair[0], pair[1])


def _keys(value: object, group: str, most: int) -> list[Key]:
    keys = value if isinstance(value, list) else [value]
    if not 1 <= len(keys) <= most:
        raise bad_key(f"columns.{group}", f"has {len(keys)} entries. Give from 1 to {most}.")
    return [_key(key, group) for key in keys]


def _key(value: object, group: str) -> Key:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise bad_key(
        f"columns.{group}", f"{value!r} is not a column. Give a name in quotes, or a position from 1."
    )
