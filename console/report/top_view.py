"""The view from above, for outputs of two or three axes: trails, the planned path, and a time slider."""

from collections.abc import Iterator
from typing import Any

from coopreg.console.report.markup import Html, tag
from coopreg.console.report.page import GREY, Trace, figure, label
from coopreg.console.report.signals import palette
from coopreg.console.report.survey import Survey, Trail
from coopreg.console.report.wording import short

TITLE = "View from above"


def top_layout(height: int) -> dict[str, Any]:
    """A metre is as long on one axis as on the other."""
    y_axis = {"title": {"text": "y2"}, "scaleanchor": "x", "scaleratio": 1}
    return {"meta": "top", "height": height, "xaxis": {"title": {"text": "y1"}}, "yaxis": y_axis}


def top_view(found: Survey) -> Iterator[Html]:
    trails = {name: agent.trail for name, agent in found.followers.items() if agent.trail is not None}
    if not trails:
        return
    colours = palette(found)
    traces = [trace for name, trail in trails.items() for trace in _traces(name, trail, colours.get(name))]
    caption = (
        "Solid: where each follower has been. Dashed: its planned path. Drag the slider to go back in time."
    )
    if any(trail.y.shape[1] == 3 for trail in trails.values()):
        caption += " y3 stands beside each name."
    yield figure("top", TITLE, caption, traces, top_layout(560))
    span = f"{found.span:.6g}"
    slider = tag("input", type="range", min="0", max=span, step="any", value=span, aria_label="Time")
    yield tag("div", tag("button", "Play"), slider, tag("output", f"{found.span:.1f} s"), id="time-slider")


def _traces(name: str, trail: Trail, colour: str | None) -> Iterator[Trace]:
    """charts.js cuts the trail, and moves the dot, to the slider's time."""
    own = {"meta": name, "name": label(name), "legendgroup": label(name), "showlegend": False}
    planned = {"color": colour or GREY, "width": 1, "dash": "5px,4px"}
    path = {"x": trail.target[:, 0], "y": trail.target[:, 1], "mode": "lines", "line": planned}
    yield own | path | {"hoverinfo": "skip", "opacity": 0.7}
    line = {"color": colour or GREY, "width": 2}
    been = {"x": trail.y[:, 0], "y": trail.y[:, 1], "mode": "lines", "line": line, "customdata": trail.t}
    yield (
        own
        | been
        | {"showlegend": bool(colour), "hovertemplate": "%{x:.4g}, %{y:.4g} at %{customdata:.2f} s"}
    )
    dot = {"x": [], "y": [], "mode": "markers+text", "marker": {"color": colour or GREY, "size": 12}}
    words = {"text": [label(short(name))], "textposition": "top center", "cliponaxis": False}
    yield own | dot | words | {"customdata": trail.y[:, 2] if trail.y.shape[1] == 3 else []}
