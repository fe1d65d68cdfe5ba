"""Puts the report together."""

from collections.abc import Iterator
from pathlib import Path

from coopreg.console.report import signals
from coopreg.console.report.designs import designs
from coopreg.console.report.graph import graph
from coopreg.console.report.markup import Html, banner, join, note, tag
from coopreg.console.report.page import COLOURS, page
from coopreg.console.report.scoreboard import scoreboard
from coopreg.console.report.survey import MOST_CHANNELS, Survey, survey
from coopreg.console.report.timeline import timeline
from coopreg.console.report.top_view import top_view
from coopreg.console.report.wording import seconds
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.run_folder import REPORT
from coopreg.deploy.results.wording import counted
from coopreg.runtime.errors import BadInput, RunFailed
from coopreg.runtime.log.disk_writer import replace_file

_KINDS = {"run": "Real-time run", "simulate": "Simulation in virtual time", "deploy": "Deployed fleet"}


def write_report(recording: Recording) -> Path:
    """Write report.html in the run's folder, in place of an earlier one, and return its path."""
    if recording.folder is None:
        raise BadInput("this run has no folder to hold a report. Simulate it with keep=True.")
    found, path = survey(recording), recording.folder / REPORT
    content = page(f"{recording.manifest.title} - coopreg report", *_body(found))
    try:
        replace_file(path, content)
    except OSError as error:
        raise RunFailed(f"cannot write {path}: {error.strerror}. Copy the folder to where you can.") from None
    return path


def _body(found: Survey) -> Iterator[Html]:
    yield tag("h1", found.recording.manifest.title)
    yield note(_facts(found))
    yield banner(**found.verdict)
    yield scoreboard(found)
    if not any(agent.ticks for agent in found.agents.values()):
        return
    yield _controls(found)
    yield from top_view(found)
    yield from signals.outputs(found)
    yield from signals.errors(found)
    yield from signals.inputs(found)
    if any(f"{symbol}{MOST_CHANNELS}" in a.lines for a in found.followers.values() for symbol in "yu"):
        yield note(f"At most {MOST_CHANNELS} outputs and inputs are drawn; `coopreg export` gives all.")
    yield from signals.monitor(found)
    yield graph(found)
    yield timeline(found)
    yield signals.lateness(found)
    yield tag("h2", "Gains and certificates")
    yield designs(found)


def _facts(found: Survey) -> str:
    facts = [_KINDS[found.recording.manifest.kind], counted(len(found.summaries), "follower")]
    if found.rate is not None:
        facts.append(f"{found.rate:g} Hz")
    if found.recording.end is not None:
        facts.append(seconds(found.recording.end))
    return " \u00b7 ".join(facts)


def _controls(found: Survey) -> Html:
    choices = [
        tag("option", "All followers", value=""),
        *(tag("option", n, value=n) for n in found.followers),
    ]
    hint = "Drag on a plot with a mouse, or give the times in seconds, to zoom: all time axes follow."
    if len(found.followers) > len(COLOURS):
        hint += f" The worst {len(COLOURS)} followers are in colour, and the others grey."
    if any(agent.thinned for agent in found.followers.values()):
        hint += " Lines are thinned, with their peaks kept."
    picker = tag("select", *choices, id="only", aria_label="Follower to show")
    ends = [
        tag("label", f"{word} ", tag("input", type="number", step="any", value=f"{t:.6g}", id=f"time-{word}"))
        for word, t in (("from", 0.0), ("to", found.span))
    ]
    return join([tag("nav", picker, *ends, tag("button", "Whole run", id="whole-run")), note(hint)])
