"""How a fleet fares at one point of a sweep.

A follower adopts the first estimate that it hears, which is exact however late it comes. So a plain run
says nothing of whether the observers would recover from an error. A second run, of them alone, does.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from coopreg.agents.settings.options import Limits
from coopreg.agents.settings.plant_specs import LinearSpec
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.definition import Event, Fleet, FollowerEntry
from coopreg.deploy.fleet.schedule import all_links, timeline
from coopreg.deploy.results.outcome import FollowerRecord, absent_summary
from coopreg.deploy.results.recording import Recording
from coopreg.deploy.simulation.simulator import simulate_fleet

_PROBE_SECONDS = 6.0
_PROBE_ROUNDS = 24  # trips over the slowest link, once the news has reached everyone
_SMALLEST, _LARGEST = 1e-250, 1e250
_STANDSTILL = 1e-6  # 1/s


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

    @property
    def recovers(self) -> bool:
        return self.observer_decay is not None and self.observer_decay > _STANDSTILL


Outcome = dict[str, FollowerOutcome]


def run_trial(fleet: Fleet, tolerance: float, gains: Path | None) -> Outcome:
    """Simulate the fleet, then its observers alone. Raises Interrupted if a signal ends either."""
    recording, probe, outcome = _simulate(fleet, gains), _simulate(_observers_alone(fleet), None), {}
    bounded = fleet.settings.leader.reference is not None
    for name in fleet.followers:
        if (record := recording.follower(name)) is None and fleet.joins.get(name, 0.0) >= fleet.duration:
            continue
        summary = record.summary() if record else absent_summary()
        outcome[name] = FollowerOutcome(
            summary["state"],
            summary["reason"],
            summary["error_max"],
            summary["error_relative"],
            settling_time(record, tolerance, bounded)
            if record and summary["state"] == "regulating"
            else None,
            _observer_decay(probe.follower(name)),
        )
    return outcome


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
    recording = simulate_fleet(fleet, gains=gains, keep=False)
    if recording.manifest.end != fleet.duration:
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
    leader = msgspec.structs.replace(settings.leader, v0=[0.0] * order, C=None, known=True, reference=None)
    duration = _probe_duration(fleet, max((event.at for event in events), default=0.0))
    settings = msgspec.structs.replace(
        settings, leader=leader, events=events, duration=duration, spacing=None
    )
    return replace(fleet, settings=settings, followers=followers)


def _probe_duration(fleet: Fleet, last_event: float) -> float:
    """So long that the news has gone round, and the last event is past, by half-time."""
    changes = [c for name, senders in all_links(fleet).items() for c in timeline(fleet, name, senders)]
    slowest = max((link.model().longest_delay for c in changes for link in c.links.values()), default=0.0)
    found = assess(fleet)
    hop = slowest + 1 / fleet.settings.rate + 1 / (found["mu"] * fleet.settings.bounds.eps1)
    return float(max(_PROBE_SECONDS, 2 * last_event + (3 * found["depth"] + _PROBE_ROUNDS) * hop))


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
