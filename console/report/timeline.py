"""Every agent's states and faults against time, as a plot and as a list."""

import textwrap

from coopreg.agents.settings.options import LEADER
from coopreg.console.report.history import BUSY, Mark, Spell
from coopreg.console.report.markup import Html, join, note, table
from coopreg.console.report.page import INK, RED, Trace, figure, label
from coopreg.console.report.signals import time_layout
from coopreg.console.report.survey import Agent, Survey

_MOST_LISTED = 200
_STATES = {
    "waiting": "#d5d9de",
    "synchronising": "#9ccbea",
    "exciting": "#f2c45a",
    "designing": "#b9a0d6",
    "regulating": "#7cc49a",
    "leading": "#a9c4b4",
    "safe": "#ee8a80",
    "stopped": "#8a929c",
    "dead": "#6b2020",
    "no ticks": "#c9a98a",
    BUSY: "#d55e00",
}
_MARKS = {
    "fault": ("x", RED),
    "warning": ("triangle-down", "#c77700"),
    "restart": ("triangle-right", INK),
    "change": ("diamond", "#0072b2"),
    "move": ("triangle-up", "#0072b2"),
    "formation": ("square", "#e69f00"),
    "silent link": ("circle", "#d55e00"),
}


def timeline(found: Survey) -> Html:
    names = list(found.agents)
    traces = [*(_bars(found, state) for state in _STATES), *(_marks(found, kind) for kind in _MARKS)]
    yaxis = {
        "tickvals": list(range(len(names))),
        "ticktext": [label(found.short[name]) for name in names],
        "range": [len(names) - 0.4, -0.6],
        "tickfont": {"size": 12},
        "fixedrange": True,
        "showgrid": False,
    }
    height = 100 + len(names) * (30 if len(names) <= 12 else 18)
    layout = time_layout(found, yaxis, height) | {"barmode": "overlay", "bargap": 0.25, "shapes": []}
    caption = "Point at a bar or a mark for its reason."
    shown = [trace for trace in traces if trace["x"]]
    return join([figure("timeline", "States and faults", caption, shown, layout), _listing(found)])


def _moments(agent: Agent) -> list[Mark]:
    return [*agent.marks, *(Mark(move.start, move.kind, move.text) for move in agent.moves)]


def _state(name: str, spell: Spell) -> str:
    return "leading" if (name, spell.state) == (LEADER, "regulating") else spell.state


def _hover(headline: str, text: str) -> str:
    return "<br>".join(map(label, [headline, *textwrap.wrap(text, 70, max_lines=6)]))


def _bars(found: Survey, state: str) -> Trace:
    bars = [
        (row, name, spell)
        for row, (name, agent) in enumerate(found.agents.items())
        for spell in agent.spells
        if _state(name, spell) == state and spell.start < found.span
    ]
    return {
        "type": "bar",
        "orientation": "h",
        "name": state,
        "width": 0.72,
        "y": [row for row, _, _ in bars],
        "base": [spell.start for _, _, spell in bars],
        "x": [spell.stop - spell.start for _, _, spell in bars],
        "marker": {"color": _STATES[state], "line": {"width": 0}},
        "hoverinfo": "text",
        "hovertext": [
            _hover(f"{name}: {state}, {spell.start:.2f} to {spell.stop:.2f} s", spell.reason)
            for _, name, spell in bars
        ],
    }


def _marks(found: Survey, kind: str) -> Trace:
    marks = [
        (row, name, mark)
        for row, (name, agent) in enumerate(found.agents.items())
        for mark in _moments(agent)
        if mark.kind == kind
    ]
    symbol, colour = _MARKS[kind]
    return {
        "name": kind,
        "mode": "markers",
        "x": [mark.t for _, _, mark in marks],
        "y": [row for row, _, _ in marks],
        "marker": {"symbol": symbol, "color": colour, "size": 11, "line": {"color": "white", "width": 1}},
        "hoverinfo": "text",
        "hovertext": [_hover(f"{name} at {mark.t:.2f} s", mark.text) for _, name, mark in marks],
    }


def _listing(found: Survey) -> Html:
    events = {(m.t, name, m.kind, m.text) for name, agent in found.agents.items() for m in _moments(agent)}
    for name, agent in found.agents.items():
        gaps = (spell for spell in agent.spells if spell.state in ("dead", "no ticks"))
        events |= {(s.start, name, s.state, s.reason or f"until {s.stop:.2f} s") for s in gaps}
    if not events:
        return note("There was no fault, restart, move or change.")
    rows = [(f"{t:.2f} s", *rest) for t, *rest in sorted(events)[:_MOST_LISTED]]
    more = [note(f"These are the first {len(rows)} events.")] if len(rows) < len(events) else []
    return join([table(("time", "agent", "event", "what happened"), rows, (0, 1, 2, 3)), *more])
