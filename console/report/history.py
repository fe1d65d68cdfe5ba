"""What happened to one agent, and to the links into it, from its ticks and events."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from coopreg.agents.core.state import State
from coopreg.console.report.wording import percent, seconds
from coopreg.deploy.results.mends import without_release
from coopreg.deploy.results.summary import silent_links
from coopreg.design.arrays import Array
from coopreg.runtime.log.reader import Log

_MOST = 200  # spells, and marks of one kind, for each agent
BUSY = "many changes"


class Spell(NamedTuple):
    start: float
    stop: float
    state: str
    reason: str


class Mark(NamedTuple):
    t: float
    kind: str
    text: str


@dataclass(frozen=True)
class LinkHealth:
    sender: str
    listener: str
    age: float | None  # the median, in seconds
    worst_age: float | None
    received: int
    lost: int
    silent: float  # seconds in which nothing came
    silent_since: float | None  # if it then never carried another message
    stalls: int  # silences long enough to matter, which is how TCP shows lost packets
    longest_stall: float
    dropped: dict[str, int]
    clock_uncertainty: float | None  # the median; None where both ends share a clock

    @property
    def loss(self) -> float | None:
        return self.lost / (self.received + self.lost) if self.received + self.lost else None


def tick_times(log: Log) -> Array:
    """Seconds from the leader's start, NaN before it. An agent that never saw it counts from its own."""
    t, clock = log.ticks["t"], log.ticks["clock"]
    return np.where(t >= 0, t, np.nan) if (t >= 0).any() else np.asarray(clock - clock[0])


def longest_pause(log: Log) -> float:
    """Seconds without a tick that count as a gap."""
    return max(0.1, 5 / float(log.header["rate"]))


def spells(log: Log, t: Array, dead_until: float | None) -> list[Spell]:
    """Each stretch in one state, and each gap. `dead_until` is the run's end, if the agent did not see it."""
    dated = np.flatnonzero(np.isfinite(t))
    t, state, life, tick = t[dated], *(log.ticks[key][dated] for key in ("state", "life", "tick"))
    period = 1 / log.header["rate"]
    gaps = (np.diff(t) > longest_pause(log)) | (np.diff(life) != 0)
    firsts = np.flatnonzero(np.r_[True, gaps | (np.diff(state) != 0)]).tolist()
    reasons = [event for event in log.events if event["kind"] == "state"][::-1]
    found, told = [], {}
    for first, after in zip(firsts, [*firsts[1:], len(t)], strict=True):
        while reasons and (reasons[-1]["life"], reasons[-1]["tick"]) <= (life[first], tick[first]):
            told = reasons.pop()
        name, stop = State(int(state[first])).label, float(t[after - 1] + period)
        reason = without_release(told["reason"]) if told.get("state") == name else ""
        found.append(Spell(float(t[first]), stop, name, reason))
        if after < len(t) and gaps[after - 1]:
            same = life[after] == life[after - 1]
            why = ("no ticks", "it stalled, or this part of its log is lost") if same else ("dead", "")
            found.append(Spell(stop, float(t[after]), *why))
    if dead_until is not None and dead_until > found[-1].stop:
        found.append(Spell(found[-1].stop, dead_until, "dead", "its process was gone"))
    if len(found) > _MOST:
        head, middle, tail = found[: _MOST // 2], found[_MOST // 2 : -_MOST // 2], found[-_MOST // 2 :]
        states = ", ".join(dict.fromkeys(spell.state for spell in middle))
        return [*head, Spell(middle[0].start, middle[-1].stop, BUSY, f"{len(middle)} of {states}"), *tail]
    return found


def marks(log: Log, t: Array) -> list[Mark]:
    """Single moments. Of a kind that is very frequent, an even selection."""
    by_kind = defaultdict(list)
    for mark in _marks(log, t):
        if np.isfinite(mark.t):
            by_kind[mark.kind].append(mark)
    return [mark for kind in by_kind.values() for mark in kind[:: -(-len(kind) // _MOST)]]


def link_health(name: str, log: Log) -> list[LinkHealth]:
    """From the readings that a follower logs once a second."""
    found, silences = [], silent_links(log, np.inf)
    for sender, steps in _link_steps(log).items():
        ages = [step.age for step in steps if step.received and step.age is not None]
        doubts = [step.clock_uncertainty for step in steps if step.clock_uncertainty is not None]
        dropped: dict[str, int] = defaultdict(int)
        for step in steps:
            for why, count in step.dropped.items():
                dropped[why] += count
        # A gap in the sequence shows only once it is over.
        quiet = takewhile(lambda step: not step.received, reversed(steps) if sender in silences else ())
        unseen = round(sum(step.seconds for step in quiet) * log.header["rate"])
        found.append(
            LinkHealth(
                sender,
                name,
                age=float(np.median(ages)) if ages else None,
                worst_age=max(ages, default=None),
                received=sum(step.received for step in steps),
                lost=max(sum(step.lost for step in steps), 0) + unseen,
                silent=sum(step.seconds for step in steps if not step.received),
                silent_since=silences[sender].since if sender in silences else None,
                stalls=sum(step.stalls for step in steps),
                longest_stall=max((step.longest_stall for step in steps), default=0.0),
                dropped={why: count for why, count in dropped.items() if count},
                clock_uncertainty=float(np.median(doubts)) if doubts else None,
            )
        )
    return found


class _Step(NamedTuple):
    """What one link's counters gained since the reading before."""

    t: float | None
    seconds: float
    age: float | None
    received: int
    lost: int
    dropped: dict[str, int]
    clock_uncertainty: float | None
    stalls: int
    longest_stall: float


def _link_steps(log: Log) -> dict[str, list[_Step]]:
    steps: dict[str, list[_Step]] = {sender: [] for sender in log.header.get("neighbours", [])}
    fresh: dict[str, Any] = {"received": 0, "lost": 0, "dropped": {}}
    before: dict[str, Any] = {"life": None}
    for event in (event for event in log.events if event["kind"] == "links"):
        if event["life"] != before["life"]:
            before = {"links": {}, "t": None}
        for sender, link in event["links"].items():
            last = before["links"].get(sender, fresh)
            last = last if last["received"] <= link["received"] else fresh  # the link was made anew
            timed = last is not fresh and event["t"] is not None and before["t"] is not None
            received, lost = (link[key] - last[key] for key in ("received", "lost"))
            dropped = {why: count - last["dropped"].get(why, 0) for why, count in link["dropped"].items()}
            lasted = event["t"] - before["t"] if timed else 0.0
            stalls = link.get("stalls", 0) - last.get("stalls", 0), link.get("longest_stall", 0.0)
            steps.setdefault(sender, []).append(
                _Step(
                    event["t"],
                    lasted,
                    link["age"],
                    received,
                    lost,
                    dropped,
                    link["clock_uncertainty"],
                    *stalls,
                )
            )
        before = event
    return steps


def _marks(log: Log, t: Array) -> Iterator[Mark]:
    life, tick = log.ticks["life"], log.ticks["tick"]
    for row in np.flatnonzero(np.diff(life)) + 1:
        yield Mark(float(t[row]), "restart", "its process was started again")
    stride = float(tick.max()) + 2
    order = life * stride + tick
    for event in log.events:
        kept = event["life"] * stride + event["tick"] >= order[0] or not log.trimmed
        if kept and (said := _describe(event)) is not None:
            nearest = np.searchsorted(order[:-1], event["life"] * stride + event["tick"])
            yield Mark(float(t[nearest]), *said)
    for sender, steps in _link_steps(log).items():
        for before, step in pairwise(steps):
            if before.received and step.seconds and not step.received and before.t is not None:
                yield Mark(before.t, "silent link", f"nothing came from {sender} in the next second")
    leader = log.header.get("leader", {})
    for move in leader.get("moves", []):
        # Moves that are announced are the pieces of a path, and are drawn as that.
        if move["at"] <= np.nanmax(t) and not leader.get("horizon"):
            yield Mark(move["at"], "change", f"the reference moved to v = {move['v']}")


def _describe(event: dict[str, Any]) -> tuple[str, str] | None:
    match event:
        case {"kind": "fault", "fault": str(text)} | {"kind": "trouble", "trouble": str(text)}:
            return "fault", text
        case {"command": "trip" | "refused", "reason": str(text)}:
            return "fault", text
        case {"kind": "state", "state": "safe", "reason": str(text)}:
            return "fault", without_release(text)
        case {"kind": "warning", "warning": str(text)}:
            return "warning", text
        case {"kind": "ready"}:
            return "change", "every follower regulated, so the wait was over"
        case {"kind": "event", "event": dict(sent)}:
            return "change", f"the operator sent {_event_text(sent)}"
        case {"command": "clear"}:
            return "change", "cleared by the operator"
        case {"kind": "change", "hears": dict(hears), "links": dict(links)}:
            heard = (f"{name}{_emulation(links.get(name, {}))}" for name in hears)
            return "change", f"now hears {', '.join(heard) or 'nobody'}"
    return None


def _event_text(event: dict[str, Any]) -> str:
    actions = ", ".join(f"{key} = {json.dumps(value)}" for key, value in event.items() if key != "at")
    return f"{actions}, for {event['at']:.2f} s"


def _emulation(link: dict[str, Any]) -> str:
    if link.get("loss") == 1:
        return " (cut)"
    forms = {"delay": seconds, "jitter": seconds, "loss": percent, "packet_loss": percent, "reorder": percent}
    parts = [f"{key} {forms[key](value) if key in forms else value}" for key, value in link.items()]
    return f" ({', '.join(parts)})" if parts else ""
