"""A design as one HTML page: the model over the log, its frequency response, and the closed loop."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from coopreg.console.commands.design.simulation import free_run, simulate_log, step_response
from coopreg.console.commands.design.summary import doubts, facts, headline, share_text
from coopreg.console.report.markup import Html, banner, join, note, tag
from coopreg.console.report.page import COLOURS, GREY, INK, Trace, figure, label, page
from coopreg.console.report.thinning import drawable, thin
from coopreg.console.report.wording import seconds
from coopreg.design.arrays import Array
from coopreg.design.gains import ErrorBand, Gains
from coopreg.design.problem import Trajectory
from coopreg.design.tables import Reading

_TITLE = "coopreg design: "
_POINTS = 4000  # per line
_MOST_PAIRS = 16  # of an input and an output, in the frequency response
_MOST_PIECES = 200  # of logs that were split
_MOST_SAMPLES = 400_000  # of one piece
_DEEPEST_BAND = 1e-2  # where the band reaches zero, it is drawn down to this share of the model's gain

Names = Mapping[str, list[str]]


def design_page(gains: Gains, readings: Mapping[Path, Reading], notes: list[str]) -> bytes:
    """`readings` are the logs that the gains were designed from."""
    title = ", ".join(path.name for path in readings)
    first = next(iter(readings.values())).names
    names = {group: [_plain(name) for name in first[group]] for group in ("inputs", "outputs")}
    warnings = [warning[:1].upper() + warning[1:] for warning in doubts(gains)]
    listing = (join([tag("dt", term), tag("dd", _typeset(text))]) for term, text in facts(gains))
    with np.errstate(all="ignore"):
        return page(
            _TITLE + title,
            tag("h1", title),
            banner("doubtful" if warnings else "good", headline(gains), warnings),
            tag("dl", *listing),
            *map(note, notes),
            tag("h2", "The model over the log"),
            *_over_the_log(gains, [log for one in readings.values() for log in one.trajectories], names),
            *(_frequency_response(gains.certificate.band, names) if gains.certificate.band else ()),
            *_closed_loop(gains, names),
        )


def is_design_page(path: Path) -> bool:
    """Whether `design_page` made this file. Raises OSError."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f"<title>{_TITLE}".encode() in file.read(2000)


def _over_the_log(gains: Gains, logs: list[Trajectory], names: Names) -> Iterator[Html]:
    shown = [_beginning(log) for log in logs[:_MOST_PIECES]]
    horizon = free_run(gains, max(log.t[-1] - log.t[0] for log in shown))
    t = _end_to_end(shown)
    y, u, simulated = (
        np.vstack([row for block in blocks for row in (block, block[-1:] * math.nan)])
        for blocks in zip(*((log.y, log.u, simulate_log(gains, log, horizon)) for log in shown), strict=True)
    )
    caption = "The model is driven by the logged input alone, from the initial state that fits best."
    if math.isfinite(horizon):
        caption += f" It does not come to rest by itself, so it starts afresh about every {seconds(horizon)}."
    if sum(len(log.t) for log in shown) < sum(len(log.t) for log in logs):
        caption += " Only the first part of the data is drawn."
    for k, name in enumerate(names["outputs"]):
        traces = [
            _line("measured", *thin(t, y[:, k], _POINTS), GREY, width=2.5),
            _line("simulated", *thin(t, simulated[:, k], _POINTS), COLOURS[0]),
        ]
        fit = gains.certificate.fit
        said = "" if fit is None else f" Fit on held-out data: {share_text(fit[k])}."
        layout = _layout("time (s)", name, 300) | {"meta": "time"}
        yield figure(f"log-y{k + 1}", f"Output {name}", caption * (k == 0) + said, traces, layout)
    lines = [thin(t, column, _POINTS) for column in u.T]
    traces = _inputs(names, lines, shown[0].hold)
    yield figure("log-u", "Input", "As logged.", traces, _layout("time (s)", "u", 220) | {"meta": "time"})


def _beginning(log: Trajectory) -> Trajectory:
    t, x, u, y = (signal[:_MOST_SAMPLES] for signal in (log.t, log.x, log.u, log.y))
    return Trajectory(t, x, u, y, None if log.v is None else log.v[:_MOST_SAMPLES], log.hold)


def _end_to_end(logs: list[Trajectory]) -> Array:
    """A later log follows the one before it. Each is given one more time, at which its line breaks."""
    times, shift = [np.zeros(1)], 0.0
    for log in logs:
        shift = max(shift, times[-1][-1] - log.t[0])
        times.append(np.append(log.t, log.t[-1]) + shift)
    return np.concatenate(times[1:])


def _frequency_response(band: ErrorBand, names: Names) -> Iterator[Html]:
    yield tag("h2", "Frequency response")
    pairs = [(i, j) for i in range(len(names["outputs"])) for j in range(len(names["inputs"]))]
    if len(pairs) > _MOST_PAIRS:
        yield note(
            f"The first {_MOST_PAIRS} pairs are drawn. The gains file has all, under certificate.band."
        )
    caption = "The log places the plant within the band. Where it is wide, the log says little."
    for i, j in pairs[:_MOST_PAIRS]:
        gain, phase, radius = (values[:, i, j] for values in (band.magnitude, band.phase, band.radius))
        ends = np.maximum(gain - radius, _DEEPEST_BAND * gain), gain + radius
        turn = np.where(radius < gain, np.degrees(np.arcsin(np.minimum(radius / gain, 1))), 180)
        phase = np.unwrap(phase, period=360)
        traces = _banded(band.frequencies, *(20 * np.log10(values) for values in (gain, *ends)))
        for trace in _banded(band.frequencies, phase, phase - turn, phase + turn):
            traces.append(trace | {"yaxis": "y2", "showlegend": False})
        layout = _layout("frequency (rad/s)", "gain (dB)", 420)
        layout["xaxis"] |= {"type": "log", "anchor": "y2", "exponentformat": "none"}
        layout["yaxis"] |= {"domain": [0.45, 1]}
        layout["yaxis2"] = {"title": {"text": "phase (degrees)"}, "domain": [0, 0.39]}
        title = f"From {names['inputs'][j]} to {names['outputs'][i]}"
        yield figure(f"frequency-y{i + 1}-u{j + 1}", title, caption * (i == j == 0), traces, layout)


def _banded(x: Array, centre: Array, low: Array, high: Array) -> list[Trace]:
    outline = _line("error band", np.append(x, x[::-1]), np.append(low, high[::-1]), COLOURS[0], width=0)
    shade = {"fill": "toself", "fillcolor": "rgba(0, 114, 178, 0.2)", "hoverinfo": "skip"}
    return [outline | shade, _line("model", x, centre, COLOURS[0])]


def _closed_loop(gains: Gains, names: Names) -> Iterator[Html]:
    t, reference, y, u = step_response(gains)
    traces = []
    for k, name in enumerate(names["outputs"]):
        traces.append(_line("reference", t, reference[:, k], INK, dash="dot") | {"showlegend": k == 0})
        traces.append(_line(name, t, y[:, k], COLOURS[k % len(COLOURS)]))
    is_step = np.allclose(reference, reference[0], rtol=1e-9, atol=0)
    title = "Step response" if is_step else "Response to the reference, switched on as a step"
    caption = (
        f"Of the model, from rest, with |v| = {gains.certificate.v_size:.3g} at first and no limit on the "
        "input. Both plots show the change from the operating point."
    )
    yield tag("h2", "The closed loop, as predicted")
    yield figure("step-y", title, caption, traces, _layout("time (s)", "y", 300))
    peaks = ", ".join(f"{peak:.3g}" for peak in np.abs(u).max(axis=0))
    traces = _inputs(names, [(t, column) for column in u.T], gains.rate is not None)
    yield figure(
        "step-u", "Its input", f"The largest change: {peaks}.", traces, _layout("time (s)", "u", 220)
    )


def _inputs(names: Names, lines: list[Any], held: bool) -> list[Trace]:
    return [
        _line(name, t, u, COLOURS[(k + 1) % len(COLOURS)], shape="hv" if held else "linear")
        for k, (name, (t, u)) in enumerate(zip(names["inputs"], lines, strict=True))
    ]


def _line(name: str, x: Array, y: Array, colour: str, **style: object) -> Trace:
    line = {"color": colour, "width": 1.5} | style
    return {"x": x, "y": drawable(y), "name": label(name), "mode": "lines", "line": line}


def _layout(x: str, y: str, height: int) -> dict[str, Any]:
    return {"height": height, "xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": label(y)}}}


def _plain(name: str) -> str:
    """A reading's names are quoted, or else positions."""
    return f"column {name}" if name.isdecimal() else name[1:-1]


def _typeset(text: str) -> str:
    return tag("pre", text) if text.startswith("[") else text
