"""A sweep as one HTML file: its findings, heat maps and table."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coopreg.console.commands.sweep.axes import named, shown
from coopreg.console.commands.sweep.results import Results, Row, figure_text, mark_of, verdict_text
from coopreg.console.report.markup import Html, banner, note, table, tag
from coopreg.console.report.page import INK, Trace, figure, label, page
from coopreg.console.report.wording import percent, seconds, short_names
from coopreg.deploy.results.wording import counted

_MOST_FOLLOWERS = 12
_MOST_PANELS = 12
_MOST_LABELLED_COLUMNS = 14
# Light enough throughout for dark text.
_WORSE = [[0, "#f4f9fd"], [0.5, "#fbd78a"], [1, "#ec8a5c"]]
_SIGNED = [[0, "#e4655a"], [0.4999, "#f9c9c2"], [0.5, "#f4f9fd"], [1, "#6fb1de"]]
_MISSING = "#b4bac2"
_MARKS = {
    "holds": ("\u2713", "it holds", "#a8dab0"),
    "warning": ("!", "it holds, with a warning", "#fbd78a"),
    "short": ("\u2026", "the run was too short", "#cfd8e3"),
    "breaks": ("\u2717", "it breaks", "#ee8a80"),
}
_CELLS: Trace = {
    "hoverinfo": "text",
    "hoverongaps": False,
    "xgap": 2,
    "ygap": 2,
    "textfont": {"color": INK, "size": 12},
}
_DECADES = 6  # of an error below 1 that are told apart: further down all is rounding
_CELL_WIDTH, _MARGINS = 72, 200  # pixels, with which a cell's figure fits


@dataclass(frozen=True)
class _Panel:
    """One heat map's cells. Each is a row of results, a follower's part of one, or None if it was not run."""

    where: str
    y_title: str
    y_labels: list[str]
    cells: list[list[Row | None]]
    limits: list[float | None]  # the certified delay in each row


def sweep_page(results: Results) -> bytes:
    """The whole of sweep.html."""
    held = sum(row["holds"] for row in results.rows)
    marks = {mark_of(row) for row in results.rows}
    tone = "good" if marks == {"holds"} else "doubtful" if held else "bad"
    panels = list(_panels(results))
    more = [note(f"These are {_MOST_PANELS} of {len(panels)} slices.")] if len(panels) > _MOST_PANELS else []
    last = len(results.headers) - 1
    return page(
        f"{results.title} - coopreg sweep",
        tag("h1", results.title),
        note(f"Sweep in virtual time \u00b7 {seconds(results.duration)} at each point"),
        banner(tone, f"It holds at {held} of {counted(len(results.rows), 'point')}", results.findings()),
        *more,
        note(
            "Each cell is marked: " + ", ".join(f"{sign} {words}" for sign, words, _ in _MARKS.values()) + "."
        ),
        *(_verdict_map(results, panel, index) for index, panel in enumerate(panels[:_MOST_PANELS])),
        *(
            _heat_map(results, panel, key, index, *words)
            for key, words in _measures(results).items()
            for index, panel in enumerate(panels[:_MOST_PANELS])
        ),
        tag("h2", "Every point, by its worst follower"),
        table(results.headers, map(results.cells, results.rows), (last,)),
    )


def _measures(results: Results) -> dict[str, tuple[str, str]]:
    window = "in the closing window. Grey: it overflowed or was not measured."
    error = {"error_max": ("Tracking error", f"The largest |e| {window}")}
    if results.growing:
        error = {"error_relative": ("Tracking error, relative", f"The largest |e| / |v| {window}")}
    band = f"From the leader's start until |e| stays within {percent(results.tolerance)} of the reference."
    recovery = "How fast the error |\u03b7 - v| of a wrong estimate dies away. Red: it grows."
    return error | {
        "settling_time": ("Settling time", band),
        "observer_decay": ("Observer decay rate", recovery),
    }


def _panels(results: Results) -> Iterator[_Panel]:
    """The first axis runs across, and the second upwards. With only one, the followers do."""
    across, *others = results.varied
    slices: dict[str, dict[tuple[float, ...], Row]] = defaultdict(dict)
    for row in results.rows:
        where = ", ".join(f"{named(axis)} {shown(axis, row[axis])}" for axis in others[1:])
        slices[where][tuple(row[axis] for axis in results.varied[:2])] = row
    for where, rows in slices.items():
        if others:
            ys = results.axes[others[0]]
            cells = [[rows.get((x, y)) for x in results.axes[across]] for y in ys]
            limits = [next((cell["certified_delay"] for cell in line if cell), None) for line in cells]
            yield _Panel(where, others[0], [shown(others[0], y) for y in ys], cells, limits)
        else:
            line, first = [rows.get((x,)) for x in results.axes[across]], results.rows[0]
            names = list(first["followers"])[::-1] if len(first["followers"]) <= _MOST_FOLLOWERS else []
            cells = [[row and _part(row, name) for row in line] for name in names] or [line]
            labels = [label(short) for short in short_names(names).values()] or ["worst"]
            yield _Panel(where, "follower", labels, cells, [first["certified_delay"]] * len(cells))


def _part(row: Row, name: str) -> Row:
    """One follower's figures and its own problem. What is the fleet's, such as a collision, is everyone's."""
    own: Row = row["followers"][name]
    blamed = any(follower["problem"] for follower in row["followers"].values())
    if own["problem"] or not blamed:
        return row | own | {"problem": row["problem"] if row["needs"] or not blamed else own["problem"]}
    return row | own | {"holds": True, "verdict": {"tone": "good", "lines": []}}


def _hover(cell: Row | None, text: str = "") -> str:
    if cell is None:
        return ""
    reason = cell.get("reason") or (cell["verdict"]["lines"][0] if mark_of(cell) != "holds" else "")
    return "<br>".join(
        map(label, filter(None, (text, verdict_text(cell), *textwrap.wrap(reason, 50, max_lines=6))))
    )


def _layout(results: Results, panel: _Panel) -> dict[str, Any]:
    across, rows = results.varied[0], len(panel.cells)
    xs = results.axes[across]
    return {
        "height": 110 + max(44 * rows if rows <= 12 else 24 * rows, 110),
        "leastWidth": min(_MARGINS + _CELL_WIDTH * len(xs), 1100),
        "margin": {"r": 100},
        "narrow": {
            "margin": {"l": 76, "r": 0, "t": 10},
            "leastWidth": 76 + _CELL_WIDTH * min(len(xs), _MOST_LABELLED_COLUMNS),
        },
        "xaxis": _cell_axis(across, [shown(across, x) for x in xs]),
        "yaxis": _cell_axis(panel.y_title, panel.y_labels),
    }


def _verdict_map(results: Results, panel: _Panel, index: int) -> Html:
    kinds, labelled = list(_MARKS), len(panel.cells[0]) <= _MOST_LABELLED_COLUMNS

    def text(cell: Row) -> str:
        cause = "too short" if cell["needs"] else cell["problem"].partition(";")[0].partition(":")[0]
        words = textwrap.wrap(cause * (labelled and not cell["holds"]), 11, max_lines=2, placeholder="\u2026")
        return f"{_MARKS[mark_of(cell)][0]} " + "<br>".join(map(label, words))

    trace = {
        "type": "heatmap",
        "z": [[cell and kinds.index(mark_of(cell)) for cell in line] for line in panel.cells],
        "text": [[text(cell) if cell else "" for cell in line] for line in panel.cells],
        "hovertext": [[_hover(cell) for cell in line] for line in panel.cells],
        "colorscale": [[k / (len(kinds) - 1), _MARKS[kind][2]] for k, kind in enumerate(kinds)],
        "zmin": 0,
        "zmax": len(kinds) - 1,
        "showscale": False,
        "texttemplate": "%{text}",
    }
    title = f"Verdict, with {panel.where}" if panel.where else "Verdict"
    name, caption = "holds" + (f"-{index + 1}" if index else ""), "Point at a cell for its cause."
    return figure(name, title, caption, [trace | _CELLS], _layout(results, panel))


def _heat_map(results: Results, panel: _Panel, key: str, index: int, title: str, caption: str) -> Html:
    across = results.varied[0]
    xs = results.axes[across]
    texts = [[figure_text(key, cell[key]) if cell else "" for cell in line] for line in panel.cells]
    z = [[_shade(key, cell[key]) if cell else None for cell in line] for line in panel.cells]
    common = _CELLS | {"type": "heatmap"}
    common["hovertext"] = [
        [_hover(*pair) for pair in zip(*both, strict=True)] for both in zip(panel.cells, texts, strict=True)
    ]
    signs = [[_MARKS[mark_of(cell)][0] if cell else "" for cell in line] for line in panel.cells]
    if len(xs) <= _MOST_LABELLED_COLUMNS:
        signs = [[f"{a} {b}" for a, b in zip(*both, strict=True)] for both in zip(signs, texts, strict=True)]
    common["texttemplate"], texts = "%{text}", signs
    blank = [[0 if cell and cell[key] is None else None for cell in line] for line in panel.cells]
    traces = [
        common | _only(texts, z) | _colours(key, results),
        common | _only(texts, blank) | {"colorscale": [[0, _MISSING], [1, _MISSING]], "showscale": False},
        *(_limit_line(xs, panel.limits) if across == "delay" else []),
    ]
    layout = _layout(results, panel)
    name = key.replace("_", "-") + (f"-{index + 1}" if index else "")
    return figure(name, f"{title}, with {panel.where}" if panel.where else title, caption, traces, layout)


def _only(texts: list[list[str]], z: list[list[Any]]) -> Trace:
    lines = zip(texts, z, strict=True)
    return {"z": z, "text": [["" if b is None else a for a, b in zip(*line, strict=True)] for line in lines]}


def _cell_axis(title: str, labels: list[str]) -> dict[str, Any]:
    every = -(-len(labels) // 25)
    ticks = {"tickvals": list(range(0, len(labels), every)), "ticktext": labels[::every]}
    return ticks | {"title": {"text": named(title)}, "range": [-0.5, len(labels) - 0.5], "showgrid": False}


def _shade(key: str, value: float | None) -> float | None:
    if value is None or key == "settling_time":
        return value
    return math.asinh(value) if key == "observer_decay" else math.log10(max(value, 1e-16))


def _colours(key: str, results: Results) -> Trace:
    """One scale for all slices, and wide enough that differences in rounding do not look like something."""
    values = [_shade(key, follower[key]) for row in results.rows for follower in row["followers"].values()]
    known = [value for value in values if value is not None] or [0.0]
    low, high = min(known), max(known)
    if key == "settling_time":
        scale, low, high, bar = _WORSE, 0.0, high or 1.0, {"ticksuffix": " s"}
    elif key == "observer_decay":
        scale, high, rates = _SIGNED, max(high, -low, 3.0), (-1000, -100, -10, 0, 10, 100, 1000)
        low, bar = -high, _ticks({math.asinh(rate): f"{rate}/s" for rate in rates})
    else:
        scale, high = _WORSE, math.ceil(max(high, 0))
        low = max(math.floor(min(low, -2)), -_DECADES)
        powers = range(int(high), int(low) - 1, -math.ceil((high - low) / 4))
        bar = _ticks({power: f"10<sup>{power}</sup>" for power in powers})
    return {
        "colorscale": scale,
        "zmin": low,
        "zmax": high,
        "colorbar": bar | {"thickness": 14, "outlinewidth": 0},
    }


def _ticks(labels: dict[float, str]) -> dict[str, Any]:
    return {"tickvals": list(labels), "ticktext": list(labels.values())}


def _limit_line(delays: list[float], limits: list[float | None]) -> list[Trace]:
    """Drawn between the last column that is certified and the first that is not."""
    x: list[float | None] = []
    y: list[float] = []
    for row, limit in enumerate(limits):
        edge = None if limit is None else float(np.searchsorted(delays, limit, "right") if limit else 0) - 0.5
        x, y = [*x, edge, edge], [*y, row - 0.5, row + 0.5]
    if not (known := sorted({limit for limit in limits if limit is not None})):
        return []
    span = seconds(known[0]) + (f" to {seconds(known[-1])}" if len(known) > 1 else "")
    name = f"certified delay limit, {span}: columns to its left are certified if no message is lost"
    line = {"color": INK, "width": 3, "dash": "8px,4px"}
    return [{"x": x, "y": y, "mode": "lines", "line": line, "name": name, "hoverinfo": "skip"}]
