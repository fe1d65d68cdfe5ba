"""Who heard whom, with each link's delay and loss."""

from collections import defaultdict
from typing import Any

import numpy as np

from coopreg.agents.settings.options import LEADER
from coopreg.console.report.history import LinkHealth
from coopreg.console.report.markup import Html, join, table
from coopreg.console.report.page import GREY, INK, RED, Trace, figure, label
from coopreg.console.report.signals import palette
from coopreg.console.report.survey import Survey
from coopreg.console.report.wording import percent, seconds
from coopreg.deploy.fleet.checks import hops_from_leader
from coopreg.design.arrays import Array

_MOST_LINKS = 200
_MOST_LABELLED = 16
_COLUMNS = 10  # a deeper graph folds back on the next row
_WIDTH = 1000.0  # positions are roughly pixels, so that arrows bend evenly
_TROUBLING_LOSS = 0.05


def graph(found: Survey) -> Html:
    every = [link for agent in found.followers.values() for link in agent.links]
    links = sorted(every, key=lambda link: (link.silent, link.loss or 0, link.age or 0), reverse=True)
    links = links[:_MOST_LINKS]
    labelled = len(links) <= _MOST_LABELLED
    places, height = _places(found, links, 150.0 if labelled else 38.0)
    curves = [_curve(link, places, height / 2, found.short) for link in links]
    traces = [*map(_arrow, links, curves), _labels(links, curves, labelled)]
    hidden = {"visible": False}
    layout = {
        "height": int(height) + 50,
        "leastWidth": 700,
        "showlegend": False,
        "annotations": _boxes(found, places),
        "margin": {"l": 16, "t": 10, "b": 10},
        "xaxis": hidden | {"range": [-15, _WIDTH + 15]},
        "yaxis": hidden | {"range": [height + 15, -15]},
    }
    caption = (
        "Arrows point from speaker to listener. Delay is a message's age when it was used, which includes "
        f"the wait for the next tick. Red links lost over {percent(_TROUBLING_LOSS)} or were silent."
    )
    if len(found.followers) < len(found.summaries):
        caption += " Only the links into the worst followers are drawn."
    if len(links) < len(every):
        caption += f" These are the worst {len(links)} of {len(every)} links."
    return join([figure("graph", "The graph, with delay and loss", caption, traces, layout), _table(links)])


def _places(found: Survey, links: list[LinkHealth], pitch: float) -> tuple[dict[str, Array], float]:
    """Columns by hops from the leader. Within one, agents stand in the order of those whom they hear."""
    heard: dict[str, list[str]] = {name: [] for name in (LEADER, *found.followers)}
    for link in links:
        heard[link.listener].append(link.sender)
        heard.setdefault(link.sender, [])
    # Where only part of a fleet is drawn, the way from the leader may be missing.
    hops = hops_from_leader({name: senders or [LEADER] for name, senders in heard.items() if name != LEADER})
    layers = defaultdict(list)
    for name in heard:
        layers[hops.get(name, 1)].append(name)
    columns = min(max(layers) + 1, _COLUMNS)
    places: dict[str, Array] = {}
    top = 0.0
    for band in range(max(layers) // columns + 1):
        depths = range(band * columns, (band + 1) * columns)
        tall = max(pitch * max(len(layers.get(depth, ())) for depth in depths), 90.0)
        for column, depth in enumerate(depths):
            x = _WIDTH * ((columns - 1 - column if band % 2 else column) + 0.5) / columns
            names = sorted(layers.get(depth, ()), key=lambda name: _level(heard[name], places))
            places |= {n: np.array([x, top + tall * (i + 0.5) / len(names)]) for i, n in enumerate(names)}
        top += tall
    return places, top


def _level(senders: list[str], places: dict[str, Array]) -> float:
    levels = [float(places[sender][1]) for sender in senders if sender in places]
    return sum(levels) / len(levels) if levels else 0.0


def _curve(link: LinkHealth, places: dict[str, Array], middle: float, short: dict[str, str]) -> Array:
    """Bent, so that two links between the same agents, or along one row, stay apart."""
    start, stop = places[link.sender], places[link.listener]
    along, share = stop - start, np.linspace(0, 1, 201)[:, None]
    length = float(np.hypot(*along))
    bend = min(0.06 * length + (45 if along[0] == 0 else 12 if along[0] < 0 else 0), 70.0)
    if along[0] > 0 and start[1] + stop[1] > 2 * middle + 1:
        bend = -bend  # outwards, where there is room for a label
    curve = start + share * along + 4 * share * (1 - share) * bend * np.array([along[1], -along[0]]) / length
    for name in (link.sender, link.listener):
        outside = (np.abs(curve - places[name]) > (4.0 * len(short[name]) + 10, 15)).any(axis=1)
        curve = curve[outside] if outside.sum() > 1 else curve
    return np.asarray(curve[np.unique(np.linspace(0, len(curve) - 1, 15).astype(int))])


def _colour(link: LinkHealth) -> str:
    return (
        RED
        if not link.received or link.silent or link.stalls or (link.loss or 0) > _TROUBLING_LOSS
        else "#6c7580"
    )


def _arrow(link: LinkHealth, curve: Array) -> Trace:
    sizes = [0] * (len(curve) - 1) + [11]
    return {
        "x": curve[:, 0],
        "y": curve[:, 1],
        "mode": "lines+markers",
        "line": {"color": _colour(link), "width": 1.2},
        "marker": {
            "symbol": "arrow",
            "angleref": "previous",
            "size": sizes,
            "opacity": 1,
            "line": {"width": 0},
        },
        "hoverinfo": "text",
        "hovertext": label(f"{link.sender} \u2192 {link.listener}: {_figures(link)}"),
    }


def _figures(link: LinkHealth) -> str:
    if link.silent_since is not None:
        return f"silent, from {link.silent_since:.0f} s on"
    silent = f", silent for {link.silent:.0f} s" * bool(link.silent)
    return f"{seconds(link.age)}, {link.loss or 0:.0%} lost{silent}" if link.received else "never heard"


def _labels(links: list[LinkHealth], curves: list[Array], labelled: bool) -> Trace:
    middles = [curve[len(curve) // 2] for curve in curves]
    sides = []
    for curve, middle in zip(curves, middles, strict=True):
        dx, dy = middle - (curve[0] + curve[-1]) / 2  # the way it bends
        row = "middle" if abs(dy) < 0.2 * abs(dx) else "top" if dy < 0 else "bottom"
        sides.append(f"{row} {'center' if abs(dx) < 0.2 * abs(dy) else 'left' if dx < 0 else 'right'}")
    return {
        "x": [float(x) for x, _ in middles],
        "y": [float(y) for _, y in middles],
        "mode": "markers+text",
        "marker": {"size": 6, "opacity": 0},
        "visible": labelled,
        "text": [_figures(link).replace(", ", "<br>") for link in links],
        "textposition": sides,
        "textfont": {"size": 12, "color": [_colour(link) for link in links]},
        "hoverinfo": "skip",
    }


def _boxes(found: Survey, places: dict[str, Array]) -> list[dict[str, Any]]:
    colours, boxes = palette(found) | {LEADER: INK}, []
    for name, (x, y) in places.items():
        state = found.summaries.get(name, {}).get("state", "")
        place = {"x": float(x), "y": float(y), "showarrow": False}
        frame = {"bordercolor": colours.get(name, GREY), "borderwidth": 2, "borderpad": 3}
        words = {"text": label(found.short[name]), "hovertext": label(f"{name} {state}")}
        boxes.append(
            place | frame | words | {"bgcolor": "white" if state in ("", "regulating") else "#fadcdc"}
        )
    return boxes


def _table(links: list[LinkHealth]) -> Html:
    synchronised = any(link.clock_uncertainty is not None for link in links)
    headers = ["link", "median delay", "worst seen", "lost", "received", "silent for"]
    headers += ["clock uncertainty"] * synchronised + ["stalls"]
    rows = [
        (
            f"{link.sender} \u2192 {link.listener}",
            seconds(link.age),
            seconds(link.worst_age),
            percent(link.loss),
            f"{link.received:,}",
            seconds(link.silent or None) + ", to the end" * (link.silent_since is not None),
            *[seconds(link.clock_uncertainty)] * synchronised,
            f"{link.stalls:,}, up to {seconds(link.longest_stall)}" if link.stalls else "",
            ", ".join(f"{count:,} {why}" for why, count in link.dropped.items()),
        )
        for link in links
    ]
    return table([*headers, "dropped"], rows, (0, len(headers)))
