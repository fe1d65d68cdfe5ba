"""A sweep's cells as rows, each judged by its worst follower, and what they add up to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from coopreg.console.commands.sweep.axes import Axes, named, shown
from coopreg.console.report.wording import number, seconds
from coopreg.deploy.results.wording import some
from coopreg.deploy.simulation.sweep import Cell

Row = dict[str, Any]

FIGURES = ("error_max", "error_relative", "settling_time", "observer_decay")
_MOST_FINDINGS = 12
_MOST_REASONS = 4


@dataclass(frozen=True)
class Results:
    """A sweep's rows, with what is needed to word them. `duration` is in seconds."""

    title: str
    axes: Axes
    tolerance: float
    duration: float
    growing: bool  # the leader grows exponentially
    rows: list[Row]  # of the cells that were finished

    @property
    def varied(self) -> list[str]:
        return [axis for axis, values in self.axes.items() if len(values) > 1] or list(self.axes)[:1]

    @property
    def headers(self) -> list[str]:
        return [*map(named, self.axes), "|e|", "/ |v|", "settles", "observer", "verdict"]

    def cells(self, row: Row) -> list[str]:
        return [
            *(shown(axis, row[axis]) for axis in self.axes),
            *(figure_text(key, row[key]) for key in FIGURES),
            verdict_text(row),
        ]

    def where(self, row: Row) -> str:
        return ", ".join(f"{named(axis)} {shown(axis, row[axis])}" for axis in self.varied)

    def findings(self) -> list[str]:
        """Where the fleet first breaks along the first axis, for each setting of the others."""
        axis, *others = self.varied
        lines = defaultdict(list)
        for row in self.rows:
            lines[", ".join(f"{named(other)} {shown(other, row[other])}" for other in others)].append(row)
        found = [
            f"With {where}, it {_limit(axis, rows)}" if where else f"It {_limit(axis, rows)}"
            for where, rows in lines.items()
        ]
        return [*found[:_MOST_FINDINGS], *self._reasons(), *self._certificates()]

    def _reasons(self) -> Iterator[str]:
        """The verdict's own words, at the first point with each problem and at the first with a warning."""
        firsts: dict[str, Row] = {}
        for row in self.rows:
            if row["verdict"]["tone"] != "good" and not row["needs"]:
                firsts.setdefault(row["problem"], row)
        for row in list(firsts.values())[:_MOST_REASONS]:
            yield f"At {self.where(row)}: {row['verdict']['lines'][0]}"

    def _certificates(self) -> Iterator[str]:
        limits = {row.get("rate"): row["certified_delay"] for row in self.rows}
        if set(limits.values()) == {None}:
            yield "For this leader and these bounds the observers are certified under any delay."
            return
        each = [seconds(limit) + (f" at {rate:g} Hz" if rate else "") for rate, limit in limits.items()]
        yield f"The certified delay limit, for every admissible graph and no loss, is {some(each)}."


def rows_of(cells: Sequence[Cell]) -> list[Row]:
    """One for each cell that was finished."""
    return [
        cell.point
        | {"holds": not cell.outcome.problem, "problem": cell.outcome.problem}
        | {"needs": cell.outcome.needs, "verdict": cell.outcome.verdict}
        | {key: _worst(key, [getattr(f, key) for f in cell.outcome.followers.values()]) for key in FIGURES}
        | {"certified_delay": cell.certified_delay}
        | {"followers": {name: asdict(follower) for name, follower in cell.outcome.followers.items()}}
        for cell in cells
        if cell.outcome is not None
    ]


def mark_of(row: Row) -> str:
    """How a point is marked: holds, warning, short or breaks."""
    if row["holds"]:
        return "holds" if row["verdict"]["tone"] == "good" else "warning"
    return "short" if row["needs"] else "breaks"


def verdict_text(row: Row) -> str:
    return str({"holds": "holds", "warning": "holds, with a warning"}.get(mark_of(row), row["problem"]))


def figure_text(key: str, value: float | None) -> str:
    """One of `FIGURES`, with its unit."""
    if key == "settling_time":
        return "never" if value is None else seconds(value)
    if key == "observer_decay":
        return "-" if value is None else f"{round(value, 6) + 0.0:+.3g}/s"
    return number(value, ".1e")


def _worst(key: str, values: list[Any]) -> float | None:
    """None if any follower has none."""
    return None if None in values else (min if key == "observer_decay" else max)(values, default=None)


def _limit(axis: str, rows: list[Row]) -> str:
    """Walks from the mildest setting to the harshest."""
    rows = sorted(rows, key=lambda row: row[axis], reverse=axis == "rate")
    way, at = "down to" if axis == "rate" else "up to", [shown(axis, row[axis]) for row in rows]
    if (first := next((index for index, row in enumerate(rows) if not row["holds"]), None)) is None:
        return f"holds at every {named(axis)} tried, {way} {at[-1]}."
    parts = [f"holds {way} {named(axis)} {at[first - 1]}"] * bool(first)
    if short := [at[index] for index, row in enumerate(rows) if row["needs"]]:
        longest = max(row["needs"] or 0 for row in rows)
        parts.append(f"needs a longer run at {some(short)} (--duration {longest:g}s)")
    if (
        broke := next((index for index, row in enumerate(rows) if mark_of(row) == "breaks"), None)
    ) is not None:
        where = f"at {at[broke]}" if broke else f"already at {named(axis)} {at[broke]}"
        again = [at[index] for index in range(broke, len(rows)) if rows[index]["holds"]]
        parts.append(
            f"breaks {where} ({rows[broke]['problem']})" + f", though it holds at {some(again)}" * bool(again)
        )
    return f"{', and '.join(parts)}."
