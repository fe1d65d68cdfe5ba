"""Each follower's gains, poles and certificate."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from coopreg.agents.core.vehicle.drive import Drive
from coopreg.agents.core.vehicle.gains import drive_of
from coopreg.agents.settings.controller_specs import ClassSpec, ControllerSpec, PidSpec
from coopreg.agents.settings.schema import to_plain
from coopreg.console.report.markup import Html, badge, join, note, tag
from coopreg.console.report.page import GREY, RED, figure, label
from coopreg.console.report.signals import palette
from coopreg.console.report.survey import Survey
from coopreg.console.report.wording import decay_text, seconds
from coopreg.deploy.results.wording import some
from coopreg.design.gains_document import gains_from_dict

_MOST_ENTRIES = 12  # rows or columns of a matrix
_OPEN_CARDS = 8
_POOR_FIT = 0.5  # as where a design warns of it
_SYMBOLS = ["x-thin", "cross-thin", "circle-open", "square-open"]
_GUARANTEES = {
    "worst-case": "worst-case, for the stated noise bound",
    "statistical": "statistical, with the noise estimated from the data",
}


def designs(found: Survey) -> Html:
    cards = [_card(found, name) for name in found.followers]
    return join([_poles(found), tag("div", *cards, class_="cards")])


def _poles(found: Survey) -> Html:
    colours, traces = palette(found), []
    for index, name in enumerate(sorted(found.followers, key=lambda name: name in colours)):
        if (gains := found.followers[name].gains) is not None:
            poles, colour = gains["certificate"]["poles"], colours.get(name, GREY)
            outline = {"color": colour, "width": 2}
            traces.append(
                {
                    "x": [real for real, _ in poles],
                    "y": [imaginary for _, imaginary in poles],
                    "name": label(name),
                    "meta": name,
                    "showlegend": name in colours,
                    "mode": "markers",
                    # Like plants have like poles, and unlike symbols show through each other.
                    "marker": {"symbol": _SYMBOLS[index % 4], "size": 11, "color": colour, "line": outline},
                }
            )
    if not traces:
        return note("No follower had gains.")
    edge = {"zeroline": True, "zerolinecolor": RED, "rangemode": "tozero"}
    layout = {
        "height": 320,
        "margin": {"r": 30},
        "xaxis": {"title": {"text": "real part (1/s)"}} | edge,
        "yaxis": {"title": {"text": "imaginary part (1/s)"}, "zeroline": True, "zerolinecolor": GREY},
    }
    caption = "Of the model at the centre of those that fit the data. The red line is the edge of stability."
    return figure("poles", "Closed-loop poles", caption, traces, layout)


def _own_facts(controller: ControllerSpec) -> list[tuple[str, str]]:
    if isinstance(controller, ClassSpec):
        return [("controller", Path(controller.factory).name)]
    if isinstance(controller, PidSpec):
        gains = {key: values for key, values in to_plain(controller).items() if key != "kind"}
        return [
            ("controller", "PID"),
            *((key, ", ".join(f"{a:g}" for a in row)) for key, row in gains.items()),
        ]
    return [("gains", "none")]


def _card(found: Survey, name: str) -> Html:
    summary, gains = found.summaries[name], found.followers[name].gains
    facts = [] if summary["mu"] is None else [("\u03bc", f"{summary['mu']:.6g}")]
    if gains and found.followers[name].vehicle:
        facts += _drive_facts(drive_of(gains_from_dict(gains)), gains["certificate"])
    else:
        facts += _facts(name, gains) if gains else _own_facts(found.followers[name].controller)
    listing = tag("dl", *(join([tag("dt", term), tag("dd", value)]) for term, value in facts))
    opened = {"open": ""} if len(found.followers) <= _OPEN_CARDS else {}
    return tag("details", tag("summary", name, " ", badge(summary["state"])), listing, **opened)


def _drive_facts(drive: Drive, proof: dict[str, Any]) -> Iterator[tuple[str, str]]:
    turn = "turn rate" if drive.wheelbase is None else "steering"
    for term, channel in (("speed", drive.speed), (turn, drive.turn)):
        band = max(channel.offset, channel.least)
        yield (
            term,
            f"gain {channel.gain:.3g}, lag {seconds(channel.lag)}" + f", dead band {band:.2g}" * bool(band),
        )
    yield "delay", seconds(round(drive.delay, 3))
    yield "sensor's noise", f"{drive.position_noise:.2g} in place, {drive.heading_noise:.2g} rad in heading"
    yield "bandwidth", f"{drive.bandwidth:.2g} rad/s in heading"
    yield "margin", f"its linearised loops bear {proof['margin']:g} times the fit's uncertainty"
    yield from (("warning", warning) for warning in proof["warnings"])


def _facts(name: str, gains: dict[str, Any]) -> Iterator[tuple[str, str]]:
    proof = gains["certificate"]
    if gains.get("estimator"):
        yield "feedback", f"from the outputs, through an estimator of {len(gains['model']['A'])} states"
    yield "K1", _matrix(name, gains["K1"])
    yield "K2", _matrix(name, gains["K2"])
    if gains.get("internal_model"):
        yield "K3", _matrix(name, gains["internal_model"]["K3"])
    if any(gains["u0"]):
        yield "u0", _matrix(name, [gains["u0"]])
    poles = [f"{a:.4g} \u00b1 {b:.4g}j" if b else f"{a:.4g}" for a, b in proof["poles"] if b >= 0]
    yield "poles", some(poles, _MOST_ENTRIES)
    yield "certificate", _GUARANTEES[proof["guarantee"]]
    if margins := proof.get("margins"):
        low, high, phase, delay = (
            math.inf if m is None else m for m in (*margins["gain"], margins["phase"], margins["delay"])
        )
        yield (
            "classical margins",
            f"gain x {low:.2g} to x {high:.2g}, phase {phase:.0f}\u00b0, delay {delay:.3g} s",
        )
    if proof.get("fit"):
        yield "fit on held-out data", _fit(proof["fit"])
    yield "decay", decay_text(proof["decay"], bool(gains.get("estimator")))
    yield "margin", f"the uncertainty could be {proof['margin']:.3g} times as large"
    if proof["error_bound"] is not None:
        yield "steady error", f"at most {proof['error_bound']:.2e} while |v| \u2264 {proof['v_size']:.3g}"
    yield "actuation delay", f"checked with {seconds(proof['delay'])}"
    yield from (("warning", warning) for warning in proof["warnings"])


def _fit(shares: list[float]) -> str:
    said = ", ".join(f"{share:.0%}" for share in shares)
    if min(shares) >= _POOR_FIT:
        return f"{said}, where 100% is exact"
    return (
        f"{said}. That is poor: 100% is exact, and below 0% the mean of the data does better. The model ran without "
        "feedback for this test, so a small error adds up, most of all in a position. The certificate holds only "
        "as far as the plant is like its model: judge by the tracking error above, or learn from more data."
    )


def _matrix(name: str, rows: list[list[float]]) -> str:
    if max(len(rows), len(rows[0])) > _MOST_ENTRIES:
        return f"{len(rows)} x {len(rows[0])}: see {name}.gains.json"
    cells = [[f"{entry:.5g}" for entry in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return tag("pre", "\n".join(f"[ {'  '.join(map(str.rjust, row, widths))} ]" for row in cells))
