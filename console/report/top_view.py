"""The view from above, for outputs of two or three axes: trails, plans, detours, bodies and obstacles."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coopreg.console.report.markup import Html, tag
from coopreg.console.report.page import GREY, Trace, figure, label
from coopreg.console.report.signals import palette
from coopreg.console.report.survey import Survey, Trail

TITLE = "View from above"


def top_layout(height: int) -> dict[str, Any]:
    """A metre is as long on one axis as on the other, and a map's coordinates are written out."""
    x_axis = {"title": {"text": "y1"}, "exponentformat": "none"}
    y_axis = {"title": {"text": "y2"}, "exponentformat": "none", "scaleanchor": "x", "automargin": True}
    return {"meta": "top", "height": height, "xaxis": x_axis, "yaxis": y_axis}


def top_view(found: Survey) -> Iterator[Html]:
    trails = {name: agent.trail for name, agent in found.followers.items() if agent.trail is not None}
    if not trails:
        return
    colours = palette(found)
    traces = [
        trace
        for name, trail in trails.items()
        for trace in _traces(name, found.short[name], trail, colours.get(name))
    ]
    detours = [_detour(name, trail, colours.get(name)) for name, trail in trails.items() if _strayed(trail)]
    caption = "Solid: where each follower has been. Dashed: its planned path."
    caption += " Dotted: the detour that it aimed along." * bool(detours)
    caption += " Bodies are to scale." * any(trail.radius for trail in trails.values())
    caption += " Grey shapes are obstacles." * bool(found.obstacles)
    caption += " y3 stands beside each name." * any(trail.y.shape[1] == 3 for trail in trails.values())
    layout = top_layout(560) | {"obstacles": found.obstacles}
    yield figure("top", TITLE, f"{caption} Drag the slider to go back in time.", [*traces, *detours], layout)
    span = f"{found.span:.6g}"
    slider = tag("input", type="range", min="0", max=span, step="any", value=span, aria_label="Time")
    yield tag("div", tag("button", "Play"), slider, tag("output", f"{found.span:.1f} s"), id="time-slider")


def _own(name: str, role: str) -> Trace:
    return {"meta": name, "role": role, "name": label(name), "legendgroup": label(name), "showlegend": False}


def _traces(name: str, short: str, trail: Trail, colour: str | None) -> Iterator[Trace]:
    """above.js cuts the trail to the slider's time, and moves the dot and the body."""
    planned = {"color": colour or GREY, "width": 1, "dash": "5px,4px"}
    path = {"x": trail.planned[:, 0], "y": trail.planned[:, 1], "mode": "lines", "line": planned}
    yield _own(name, "plan") | path | {"hoverinfo": "skip", "opacity": 0.7}
    line = {"color": colour or GREY, "width": 2}
    been = {"x": trail.y[:, 0], "y": trail.y[:, 1], "mode": "lines", "line": line, "customdata": trail.t}
    hover = "%{x:.10~g}, %{y:.10~g}" if np.nanmax(np.abs(trail.y), initial=0) > 1e3 else "%{x:.4g}, %{y:.4g}"
    yield (
        _own(name, "trail")
        | been
        | {"showlegend": bool(colour), "hovertemplate": hover + " at %{customdata:.2f} s"}
    )
    dot = {"x": [], "y": [], "mode": "markers+text", "marker": {"color": colour or GREY, "size": 12}}
    words = {"text": [label(short)], "textposition": "top center", "cliponaxis": False}
    body = {
        "radius": trail.radius,
        "headings": trail.heading,
        "heights": trail.y[:, 2] if trail.y.shape[1] == 3 else None,
    }
    yield _own(name, "dot") | dot | words | {"body": body}


def _strayed(trail: Trail) -> bool:
    return bool(np.isfinite(trail.detour).any())


def _detour(name: str, trail: Trail, colour: str | None) -> Trace:
    line = {"color": colour or GREY, "width": 3, "dash": "1px,4px"}
    aimed = {"x": trail.detour[:, 0], "y": trail.detour[:, 1], "mode": "lines", "line": line}
    return _own(name, "detour") | aimed | {"hoverinfo": "skip"}
