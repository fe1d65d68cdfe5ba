"""How a fleet fares at one point of a sweep.

A follower adopts the first estimate that it hears, which is exact however late it comes. So a plain run
says nothing of whether the observers would recover from an error. A second run, of them alone, does.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from coopreg.agents.settings.options import Limits
from coopreg.agents.settings.plant_specs import LinearSpec
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.definition import Event, Fleet, FollowerEntry, LeaderEntry
from coopreg.deploy.fleet.schedule import all_links, timeline
from coopreg.deploy.progress import catching_stop_signals
from coopreg.deploy.results.outcome import FollowerRecord
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.results.standing import LEARNING, Standing
from coopreg.deploy.results.verdict import Finding, Verdict, judge
from coopreg.deploy.results.wording import some
from coopreg.deploy.simulation.simulator import simulate_fleet

_PROBE_SECONDS = 6.0
_PROBE_ROUNDS = 24  # trips over the slowest link, once the news has reached everyone
_SMALLEST, _LARGEST = 1e-250, 1e250
_STANDSTILL = 1e-6  # 1/s
# A second try lasts so many times as long, and at least so many trips of the news longer.
_LONGER, _TRIPS = 3, 2
_STATES = {"safe": "went safe", "dead": "dead", "stopped": "stopped"}
_FOR_AN_OBSERVER = "Shorten the delay, or the cycles of the graph."


class Interrupted(Exception):
    """A signal cut a simulation short, so its figures mean nothing."""


@dataclass(frozen=True)
class FollowerOutcome:
    """One follower at one point. Errors are those of the closing window, and times in seconds."""

    state: str
    reason: str
    error_max: float | None
    error_relative: float | None
    settling_time: float | None  # None if it did not settle
    observer_decay: float | None  # 1/s, negative if the error grows; None if it never had an estimate
    problem: str = ""  # in a few words

    @property
    def recovers(self) -> bool:
        return self.observer_decay is not None and self.observer_decay > _STANDSTILL


@dataclass(frozen=True)
class Trial:
    """A fleet at one point. Its verdict is that of `simulate`, with what a sweep asks besides."""

    followers: dict[str, FollowerOutcome]
    verdict: Verdict
    problem: str  # in a few words; empty if it holds
    needs: float | None = None  # a duration with which it holds, if the run was only too short


def run_trial(fleet: Fleet, tolerance: float, gains: Path | None) -> Trial:
    """Simulate the fleet, then its observers alone. Raises Interrupted if a signal ends either.

    A fleet that was not done when the run ended gets a longer one, which tells whether time was all that it lacked.
    """
    probe = _simulate(_observers_alone(fleet), None)
    decays = {name: _observer_decay(probe.follower(name)) for name in fleet.followers}
    trial, unfinished = _judged(fleet, tolerance, gains, decays)
    if not unfinished:
        return trial
    longer = float(math.ceil(max(_LONGER * fleet.duration, fleet.duration + _TRIPS * _news_time(fleet))))
    again = replace(fleet, settings=msgspec.structs.replace(fleet.settings, duration=longer))
    if _judged(again, tolerance, gains, decays)[0].problem:
        return trial
    said = f"The run of {fleet.duration:g} s was too short: it holds with --duration {longer:g}s."
    verdict = Verdict(
        tone=trial.verdict["tone"], headline=trial.verdict["headline"], lines=[said, *trial.verdict["lines"]]
    )
    return Trial(trial.followers, verdict, f"too short: needs up to {longer:g} s", longer)


def _judged(
    fleet: Fleet, tolerance: float, gains: Path | None, decays: dict[str, float | None]
) -> tuple[Trial, bool]:
    """Also whether all who did not hold were still on their way."""
    bounded, settled = fleet.settings.leader.reference is not None, dict[str, float | None]()

    def visit(name: str, record: FollowerRecord | None, summary: dict[str, Any], standing: Standing) -> None:
        regulates = record is not None and standing.state == "regulating"
        settled[name] = settling_time(record, tolerance, bounded) if record and regulates else None

    facts = _simulate(fleet, gains).judge(visit)[1]
    outcomes, more, problems, unfinished = {}, [], defaultdict(list), []
    for name, own in facts.followers.items():
        outcome = FollowerOutcome(own.state, own.reason, own.error, own.relative, settled[name], decays[name])
        if problem := _problem(own, settled[name]):
            unfinished.append(own.state in ("waiting", *LEARNING) or (own.closing_in and not own.diverging))
            if not own.failed:
                more.append(
                    Finding("bad", f"its error did not settle within {tolerance:.3g} of the reference", name)
                )
        if not outcome.recovers:
            unfinished.append(False)
            more.append(
                Finding("bad", "its observer does not recover from an error", name, mend=_FOR_AN_OBSERVER)
            )
        own_problems = list(filter(None, (problem, "no observer convergence" * (not outcome.recovers))))
        outcomes[name] = replace(outcome, problem="; ".join(own_problems))
        for problem in own_problems:
            problems[problem].append(name)
    verdict = judge(facts, more)[0]
    said = [f"{what}: {some(names, 4)}" for what, names in problems.items()]
    said += [contact.gist.lower() for contact in facts.contacts if contact.gist]
    problem = "; ".join(said) or verdict["headline"] * (verdict["tone"] == "bad")
    return Trial(outcomes, verdict, problem), bool(unfinished) and all(unfinished)


def _problem(follower: Standing, settled: float | None) -> str:
    if follower.state != "regulating":
        return _STATES.get(follower.state, f"still {follower.state}")
    causes = {
        "not settled": settled is None,
        "diverging": follower.diverging,
        "beyond tolerance": follower.beyond_tolerance,
        "beyond path_tolerance": follower.beyond_path,
        "unsafe": follower.unsafe,
    }
    return next((cause for cause, found in causes.items() if found), "")


def settling_time(record: FollowerRecord, tolerance: float, bounded: bool = False) -> float | None:
    """From when |e| stays within `tolerance` of the largest target so far, or of its own peak if that is 0.

    A `bounded` target, which may set out from zero, counts at its largest of the whole run.
    """
    F, within = record.leader_model[1], record.t < record.end
    if F is None or not within.any():
        return None
    t, error = record.t[within], np.abs(record.e[within]).max(axis=1)
    with np.errstate(all="ignore"):
        size = np.fmax.accumulate(np.abs(record.target[within]).max(axis=1))
        if bounded:
            size[:] = size[-1]
        size = size if size[-1] > 0 else np.fmax.accumulate(error)
        outside = np.flatnonzero(~(np.isfinite(error) & (error <= tolerance * size)))
    first = outside[-1] + 1 if len(outside) else 0
    # An error that swings through zero at the last moment has not settled.
    if first == len(t) or t[first] > record.end - min(record.window, record.end / 4):
        return None
    return float(t[first])


def _simulate(fleet: Fleet, gains: Path | None) -> Recording:
    with catching_stop_signals() as stop:
        recording = simulate_fleet(fleet, gains=gains, keep=False)
    if stop.reason is not None:
        raise Interrupted
    return recording


def _observers_alone(fleet: Fleet) -> Fleet:
    """The same graph, links and observers, with v = 0 and every estimate starting wrong.

    The observer is linear, so eta is then its error, free of the rounding in a large v. Each plant is a
    stand-in that trips at once: such a follower designs nothing, and still relays.
    """
    settings, order = fleet.settings, len(fleet.settings.leader.S)
    parked = LinearSpec(A=[[0.0]], B=[[0.0]], C=[[0.0]], x0=[2.0])
    wrong = np.random.default_rng(0).uniform(0.5, 1.0, order).tolist()  # in no special direction of S
    followers = {
        name: FollowerEntry(
            hears=entry.hears,
            links=entry.links,
            F=[[0.0] * order],
            plant=parked,
            observer=msgspec.structs.replace(entry.observer, eta0=wrong),
            limits=Limits(state=[[-1.0, 1.0]], coast=entry.limits.coast),
        )
        for name, entry in fleet.followers.items()
    }
    events = [Event(e.at, hears=e.hears, cut=e.cut, heal=e.heal, degrade=e.degrade) for e in fleet.events]
    events = [event for event in events if event != Event(event.at) and event.at < fleet.duration]
    leader = LeaderEntry(S=settings.leader.S, v0=[0.0] * order)
    duration = _probe_duration(fleet, max((event.at for event in events), default=0.0))
    settings = msgspec.structs.replace(
        settings, leader=leader, events=events, duration=duration, spacing=None, avoid=None
    )
    return replace(fleet, settings=settings, followers=followers)


def _probe_duration(fleet: Fleet, last_event: float) -> float:
    """So long that the news has gone round, and the last event is past, by half-time."""
    hop, depth = _hops(fleet)
    return float(max(_PROBE_SECONDS, 2 * last_event + (3 * depth + _PROBE_ROUNDS) * hop))


def _news_time(fleet: Fleet) -> float:
    """Seconds in which news of the leader reaches everyone."""
    return math.prod(_hops(fleet))


def _hops(fleet: Fleet) -> tuple[float, int]:
    """The seconds that the slowest hop takes, and the most hops from the leader."""
    changes = [c for name, senders in all_links(fleet).items() for c in timeline(fleet, name, senders)]
    slowest = max((link.model().longest_delay for c in changes for link in c.links.values()), default=0.0)
    found = assess(fleet)
    return slowest + 1 / fleet.settings.rate + 1 / (found["mu"] * fleet.settings.bounds.eps1), found["depth"]


def _observer_decay(record: FollowerRecord | None) -> float | None:
    """How fast |eta| falls, over the second half of the time in which a float can hold it."""
    if record is None:
        return None
    error = np.abs(record.log.ticks["eta"]).max(axis=1)
    known = np.flatnonzero(~np.isnan(error))
    beyond = known[(error[known] < _SMALLEST) | (error[known] > _LARGEST)]
    usable = known[known < beyond[0]] if len(beyond) else known
    late = usable[len(usable) // 2 :]
    if not (shift := len(late) // 3):
        # With a huge mu it is gone within a few ticks: at least this fast.
        return -math.log(_SMALLEST) * record.config.rate / max(len(usable), 1) if len(beyond) else None
    # On a slow cycle the error goes round as a narrow pulse, which would mislead a fitted slope.
    # Its area under a smooth window, and under the same window later, does not.
    window = np.hanning(len(late) - shift + 2)[1:-1]
    earlier, later = window @ error[late[:-shift]], window @ error[late[shift:]]
    return (math.log(earlier) - math.log(later)) / float(record.t[late[shift]] - record.t[late[0]])
