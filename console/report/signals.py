"""The report's plots of signals against time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coopreg.console.report.markup import Html, note
from coopreg.console.report.page import COLOURS, GREY, INK, RED, SOFT, Trace, figure, label
from coopreg.console.report.survey import MOST_CHANNELS, Survey
from coopreg.console.report.thinning import Series

# An unseen point. With 1 on the axis, rounding noise looks as small as it is.
_ONE_IN_VIEW = {"x": [0], "y": [1], "opacity": 0, "hoverinfo": "skip", "showlegend": False}
_BANDS = {"move": "rgba(0, 114, 178, 0.06)", "formation": "rgba(230, 159, 0, 0.12)"}
_MOST_BANDS = 24


def palette(found: Survey) -> dict[str, str]:
    """The followers that get a colour and a place in the legend. The rest are grey."""
    worst = [name for name in found.worst_first if name in found.followers][: len(COLOURS)]
    return dict(zip((name for name in found.followers if name in worst), COLOURS, strict=False))


def time_layout(found: Survey, yaxis: dict[str, Any], height: int = 310) -> dict[str, Any]:
    xaxis = {"title": {"text": "time (s)"}, "range": [0, found.span], "exponentformat": "none"}
    return {"meta": "time", "height": height, "xaxis": xaxis, "yaxis": yaxis, "shapes": _bands(found)}


def outputs(found: Survey) -> Iterator[Html]:
    for k, suffix in _channels(found, "y"):
        references, plans = (
            _references(found, f"r{k}", "reference", INK),
            _references(found, f"p{k}", "plan", GREY),
        )
        limits = _limits(found, "y", k)
        traces = [*plans, *_lines(found, f"y{k}"), *references, *limits]
        caption = "The dashed line is the target that the follower aimed at." * bool(references)
        caption += " The grey one is its plan, where it made a detour." * bool(plans)
        caption += " Dotted lines are the output limits that it came near." * bool(limits)
        layout = time_layout(found, _axis(f"y{suffix}"))
        yield figure(f"output{suffix}", f"Output y{suffix} against the reference", caption, traces, layout)


def errors(found: Survey) -> Iterator[Html]:
    zero = "Near 1e-16 of |v| it is exact, to rounding."
    known = found.recording.reference is not None
    against = "the leader's true v" if known else "each follower's own estimate of v"
    plots = {
        "error": ("Tracking error", "|e|", f"The largest entry of e = y + F v, with {against}."),
        "relative": ("Tracking error, relative", "|e| / |v|", "The leader grows, so judge by this one."),
        "observer": ("Observer error", "|\u03b7 - v|", f"The largest entry of the estimate's error. {zero}"),
    }
    for key, (title, symbol, caption) in plots.items():
        if traces := _lines(found, key):
            name = title.lower().replace(",", "").replace(" ", "-")
            layout = time_layout(found, _axis(symbol, log=True))
            yield figure(name, title, caption, [*traces, _ONE_IN_VIEW], layout)


def inputs(found: Survey) -> Iterator[Html]:
    for k, suffix in _channels(found, "u"):
        limits = _limits(found, "u", k)
        caption = "Dotted lines are the input limits." if limits else "No input limits were set."
        if any("meta" in trace for trace in limits):
            caption += " They differ between followers: pick one above to see it against its own."
        traces, layout = [*_lines(found, f"u{k}"), *limits], time_layout(found, _axis(f"u{suffix}"))
        yield figure(f"input{suffix}", f"Input u{suffix} against its limits", caption, traces, layout)


def monitor(found: Survey) -> Iterator[Html]:
    if traces := _lines(found, "ratio"):
        traces.append(_line(Series(np.array([0.0, found.span]), np.ones(2)), "suspect", RED, dash="dot"))
        caption = (
            "Above 1, a sample stepped further than the model explains, or the plant was far from its plan. "
            "The monitor then looks for a fault. A load alone is none."
        )
        layout = time_layout(found, _axis("test ratio", log=True))
        yield figure("test-ratio", "The monitor's test ratio", caption, traces, layout)


def lateness(found: Survey) -> Html:
    if found.recording.manifest.kind == "simulate":
        return note("This run was in virtual time, where no tick is late.")
    traces = _lines(found, "late")
    if found.leader is not None:
        traces.append(_line(found.leader.lines["late"], "leader", INK))
    traces = [x | {"mode": "markers", "marker": {"color": x["line"]["color"], "size": 4}} for x in traces]
    period = 1e6 / (found.rate or 1.0)
    level = Series(np.array([0.0, found.span]), np.full(2, period))
    traces.append(_line(level, "one period", RED, dash="dot"))
    misses = [
        (t, f"{label(name)} missed {count:.0f}")
        for name, agent in found.agents.items()
        for t, count in zip(*agent.lines.get("missed", ((), ())), strict=True)
    ]
    if misses:
        t, texts = zip(*misses, strict=True)
        look = {"mode": "markers", "marker": {"symbol": "x-thin", "line": {"color": RED, "width": 1.5}}}
        traces.append({"x": np.array(t), "y": np.full(len(t), period), "name": "missed ticks"} | look)
        traces[-1] |= {"hovertext": texts, "hoverinfo": "x+text"}
    caption = "How long after the first deadline due a tick began: the worst of each short stretch."
    layout = time_layout(found, _axis("lateness (\u00b5s)", log=True) | {"dtick": 1})
    layout["legend"] = {"itemsizing": "constant"}
    return figure("lateness", "Tick lateness", caption, traces, layout)


def _bands(found: Survey) -> list[dict[str, Any]]:
    """A shaded stretch of time for each planned move."""
    spans = sorted({(m.start, m.stop, m.kind) for agent in found.agents.values() for m in agent.moves})
    across = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    words = {"textposition": "top left", "font": {"size": 11, "color": SOFT}}
    return [
        across
        | {"x0": start, "x1": min(stop, found.span), "fillcolor": _BANDS[kind]}
        | {"label": words | {"text": kind, "textposition": "top left" if kind == "move" else "bottom left"}}
        for start, stop, kind in (spans if len(spans) <= _MOST_BANDS else ())
    ]


def _axis(title: str, log: bool = False) -> dict[str, Any]:
    return {"title": {"text": title}, "type": "log" if log else "linear", "hoverformat": ".4g"}


def _channels(found: Survey, symbol: str) -> list[tuple[int, str]]:
    """The entries of y or u that some follower has, each with its number as a suffix if there are several."""
    agents = found.followers.values()
    present = [k for k in range(1, MOST_CHANNELS + 1) if any(f"{symbol}{k}" in a.lines for a in agents)]
    return [(k, str(k) if len(present) > 1 else "") for k in present]


def _line(series: Series, name: str, colour: str, width: float = 1.4, dash: str = "solid") -> Trace:
    line = {"color": colour, "width": width, "dash": dash}
    return {"x": series.t, "y": series.values, "name": label(name), "mode": "lines", "line": line}


def _lines(found: Survey, key: str) -> list[Trace]:
    """One line for each follower, with the grey ones at the back."""
    colours, traces = palette(found), []
    for name in sorted(found.followers, key=lambda name: name in colours):
        if (series := found.followers[name].lines.get(key)) is not None:
            line = _line(series, name, colours[name]) if name in colours else _line(series, name, GREY, 1)
            traces.append(line | {"meta": name, "showlegend": name in colours})
    return traces


def _references(found: Survey, key: str, title: str, colour: str) -> list[Trace]:
    """Followers with the same target share a line. It is that of the one who ran longest."""
    lines: list[tuple[Series, list[str]]] = []
    for name, agent in sorted(found.followers.items(), key=lambda item: -item[1].ticks):
        if (own := agent.lines.get(key)) is None:
            continue
        if (shared := next((names for line, names in lines if _covers(line, own)), None)) is None:
            lines.append((own, [name]))
        else:
            shared.append(name)
    return [
        _line(series, title, colour, dash="6px,5px")
        | {"legendgroup": title, "showlegend": not index, "of": names}
        for index, (series, names) in enumerate(lines)
    ]


def _covers(line: Series, other: Series) -> bool:
    """Whether `other` would be drawn on top of `line`. The two are thinned at different times."""
    known, own = np.isfinite(line.values), np.isfinite(other.values)
    if not (known.any() and own.any()):
        return not own.any()
    gap = np.abs(np.interp(other.t[own], line.t[known], line.values[known]) - other.values[own])
    size = np.ptp(line.values[known]) + 1e-6 * np.abs(line.values[known]).max()
    return bool(np.quantile(gap, 0.9) <= 0.005 * size)


def _limits(found: Survey, symbol: str, k: int) -> list[Trace]:
    """One pair of lines if all followers have the same limits, and otherwise a pair in each one's colour."""
    driven = {name: agent for name, agent in found.followers.items() if f"{symbol}{k}" in agent.lines}
    ranges = {name: tuple(limits[k - 1]) for name, a in driven.items() if (limits := a.limits[symbol])}
    if symbol == "y":
        ranges = {name: near for name in ranges if (near := _near(ranges[name], driven[name].lines[f"y{k}"]))}

    def pair(low: float, high: float, name: str, colour: str) -> Trace:
        levels = np.array([low, low, np.nan, high, high])
        series = Series(found.span * np.array([0, 1, 1, 0, 1]), np.where(np.isinf(levels), np.nan, levels))
        return _line(series, name, colour, dash="dot")

    if len(ranges) == len(driven) and len(set(ranges.values())) == 1:
        low, high = next(iter(ranges.values()))
        return [pair(low, high, "limits", INK)]
    colours = palette(found)
    return [
        pair(low, high, f"limits of {name}", colours.get(name, GREY)) | {"meta": name, "showlegend": False}
        for name, (low, high) in ranges.items()
    ]


def _near(ends: tuple[float, ...], output: Series) -> tuple[float, ...]:
    """The limits that an output came within its own range of, or none. One far off would flatten the plot."""
    values = output.values[np.isfinite(output.values)]
    if not len(values):
        return ()
    low, high, span = values.min(), values.max(), np.ptp(values)
    near = (ends[0] if ends[0] >= low - span else -np.inf, ends[1] if ends[1] <= high + span else np.inf)
    return near if np.isfinite(near).any() else ()
