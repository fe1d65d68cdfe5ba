"""A fleet on a terminal: a live table, or plain lines where there is no terminal, and the summary."""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from coopreg.deploy.results.tracking import closing_text
from coopreg.deploy.results.verdict import Verdict
from coopreg.runtime.errors import printable

_REDRAW_INTERVAL = 0.25
_PLAIN_INTERVAL = 5.0
_ROWS_OF_SUMMARY = 40
_STARTING = "loading the solvers and opening the plants"
_COLOURS = {
    "regulating": "green",
    "leading": "green",
    "safe": "red",
    "dead": "red",
    "silent": "red",
    "stopped": "dim",
}
_TONES = {"good": "green", "doubtful": "yellow", "bad": "red"}
_LINES_WHILE_RUNNING = 4

Statuses = dict[str, dict[str, Any]]


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


class LiveView:
    def __init__(self, duration: float, to_stderr: bool) -> None:
        self._console = _console(to_stderr)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._interactive = self._console.is_terminal and not self._console.is_dumb_terminal
        self._duration, self._due = duration, 0.0
        self._line_due = time.monotonic() + _PLAIN_INTERVAL
        self._shown: dict[str, tuple[str, str]] = {}
        self._t: float | None = None
        self._warned: dict[str, list[str]] = {}
        self._headline = ""
        self.verdict: Verdict | None = None  # on the fleet as it is now, from whoever has one

    def __enter__(self) -> Self:
        if self._interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._live.stop()

    def show(self, t: float | None, statuses: Callable[[], Statuses]) -> None:
        self._t = t
        if (now := time.monotonic()) < self._due:
            return
        self._due, current = now + _REDRAW_INTERVAL, statuses()
        if not self._interactive:
            self._print_changes(now, current)
            return
        for name, status in current.items():
            self._pass_on_warnings(name, status)
        title = _STARTING if t is None else f"t = {t:.1f} s"
        if t is not None and math.isfinite(self._duration):
            title += f" of {self._duration:g} s"
        said = [] if self.verdict is None else _verdict_texts(self.verdict, _LINES_WHILE_RUNNING)
        table = status_table(title, current, self._console.height - 6 - 2 * len(said))
        with suppress(OSError):
            self._live.update(Group(table, *said), refresh=True)

    def changed(self, t: float | None, name: str, status: dict[str, Any]) -> None:
        """A simulation calls this at the very tick, since it runs through many between two redraws."""
        self._t = t
        if self._shown.get(name) != (shown := (_state(name, status), _note(status))):
            self._shown[name] = shown
            self.tell(f"{name}: {' - '.join(filter(None, shown))}")
        self._pass_on_warnings(name, status)

    def tell(self, news: str) -> None:
        when = "   start" if self._t is None else f"{self._t:6.2f} s"
        with suppress(OSError):  # a closed terminal is no reason to stop supervising
            self._console.print(printable(f"{when}  {news}"), soft_wrap=True)

    def _pass_on_warnings(self, name: str, status: dict[str, Any]) -> None:
        if warnings := status.get("watch", {}).get("warnings"):
            for warning in warnings:
                if warning not in self._warned.get(name, ()):
                    self.tell(f"{name}: warning: {warning}")
            self._warned[name] = warnings

    def _print_changes(self, now: float, statuses: Statuses) -> None:
        if self._t is None:
            statuses = {"fleet": {"state": _STARTING, "reason": ""}}
        for name, status in statuses.items():
            self.changed(self._t, name, status)
        if self.verdict is not None and self._headline != self.verdict["headline"]:
            self._headline = self.verdict["headline"]
            for text in _verdict_texts(self.verdict, _LINES_WHILE_RUNNING * (self.verdict["tone"] != "good")):
                self.tell(text.plain)
        errors = [status["error"] for status in statuses.values() if status.get("error") is not None]
        if now >= self._line_due and errors:
            self._line_due = now + _PLAIN_INTERVAL
            learning = [
                f"{name}: {status['progress']}" for name, status in statuses.items() if status.get("progress")
            ]
            self.tell("; ".join(learning[:3]) or f"largest |e| = {max(errors):.2e}")


def status_table(title: str, statuses: Statuses, rows: int) -> Group:
    """At most `rows` agents; if there are more, those in trouble come first."""
    table = _table("agent", "state", "|e|", "hears", "age", "lost", "stalls", "missed", "note")
    names = _worst_first(statuses, rows)
    for name in names:
        status = statuses[name]
        links = list(status.get("links", {}).values())
        ages = [link["age"] for link in links if link["age"] is not None and link["counted"]]
        sent = sum(link["received"] + link["lost"] for link in links)
        table.add_row(
            Text(name),
            _coloured(_state(name, status)),
            _number(status.get("error"), ".1e"),
            f"{sum(link['counted'] for link in links)}/{len(links)}" if links else "",
            f"{max(ages) * 1e3:.0f} ms" if ages else "",
            f"{sum(link['lost'] for link in links) / sent:.0%}" if sent else "",
            str(sum(link.get("stalls", 0) for link in links)) if links else "",
            _number(status.get("missed"), "d"),
            Text(printable(_note(status) or status.get("progress") or "")),
        )
    more = [Text(f"and {len(statuses) - len(names)} more")] if len(names) < len(statuses) else []
    return Group(Text(title, "bold"), table, *more)


def print_summary(summary: dict[str, Any], to_stderr: bool) -> None:
    console, followers = _console(to_stderr), summary["followers"]
    closing = f"|e|, last {closing_text(followers)}"
    table = _table("follower", "state", closing, "/ |v|", "on path", "ticks", "missed", "late p50/99")
    names = list(followers)
    if len(names) > _ROWS_OF_SUMMARY:
        names = sorted(names, key=lambda name: _is_fine(followers[name]))[:_ROWS_OF_SUMMARY]
    for name in names:
        f = followers[name]
        late = "" if f["late_p50_us"] is None else f"{f['late_p50_us']:.0f}/{f['late_p99_us']:.0f} us"
        errors = (
            _number(f["error_max"], ".2e"),
            _number(f["error_relative"], ".1e"),
            _number(f["error_path"], ".3g"),
        )
        table.add_row(Text(name), _coloured(f["state"]), *errors, str(f["ticks"]), str(f["missed"]), late)
    verdict, remarks = summary["verdict"], defaultdict(list)  # what holds for several followers is said once
    for name in names:
        for text in _remarks(followers[name]):
            if not any(text.rstrip(".") in line for line in verdict["lines"]):
                remarks[text].append(name)
    with suppress(OSError):
        console.print(table)
        for text, who in remarks.items():
            console.print(printable(f"{', '.join(who)}: {text}"), soft_wrap=True)
        print_verdict(verdict, to_stderr)
        console.print(printable(f"Logs: {summary['out']}"), soft_wrap=True)


def print_verdict(verdict: Verdict, to_stderr: bool) -> None:
    console = _console(to_stderr)
    for text in (Text(), *_verdict_texts(verdict, None)):
        console.print(text, soft_wrap=True)


def _verdict_texts(verdict: Verdict, most: int | None) -> list[Text]:
    """Its tone stands in words too, for where there is no colour. One that is cut to `most` lines is not final."""
    word = {"good": "OK", "doubtful": "WARNING", "bad": "FAILED" if most is None else "FAULT"}[
        verdict["tone"]
    ]
    headline = Text(printable(f"{word}: {verdict['headline']}."), f"bold {_TONES[verdict['tone']]}")
    lines = verdict["lines"][:most]
    return [
        headline,
        *(Text(printable(f"  {x}"), "bold red" * x.startswith("CHECK THE PLANT")) for x in lines),
    ]


def _is_fine(follower: dict[str, Any]) -> bool:
    missed = False in (follower["within_tolerance"], follower["within_path_tolerance"])
    troubled = missed or follower["unsafe"] or follower["diverging"] or follower["interruptions"]
    return follower["state"] == "regulating" and not troubled


def _remarks(follower: dict[str, Any]) -> Iterable[str]:
    if follower["reason"]:
        yield follower["reason"]
    if follower["feedback"] == "output":
        yield "output feedback"
    yield from follower["warnings"]


def _console(to_stderr: bool) -> Console:
    console = Console(stderr=to_stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200  # a file or a pipe has no edge at which to cut names off
    return console


def _table(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, header in enumerate(headers):
        table.add_column(
            header, justify="left" if index < 2 or header == "note" else "right", no_wrap=header != "note"
        )
    return table


def _worst_first(statuses: Statuses, rows: int) -> list[str]:
    if len(statuses) <= rows:
        return list(statuses)
    return sorted(statuses, key=lambda name: statuses[name]["state"] == "regulating")[: max(rows, 1)]


def _state(name: str, status: dict[str, Any]) -> str:
    return "leading" if (name, status["state"]) == ("leader", "regulating") else str(status["state"])


def _note(status: dict[str, Any]) -> str:
    foreign = [name for name, link in status.get("links", {}).items() if link["dropped"].get("version")]
    version = f"{', '.join(foreign)} sent another wire version: install the same coopreg everywhere"
    return "; ".join(filter(None, (status["reason"], status.get("trouble") or version * bool(foreign))))


def _coloured(state: str) -> Text:
    return Text(printable(state), _COLOURS.get(state, "yellow"))


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
