"""Seeded schedules of sends, re-aims, joins, cuts, bursty loss and kills, and what the targets must do."""

import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.live.sending import send_event
from coopreg.deploy.live.virtual_time import VirtualTime
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.runtime import BadInput, RunFailed
from support.fleets import own_controller
from support.steered import load, stiff, waypoints

KEPT = {}  # by follower: each tick's time and target, with its derivatives
RATE, BUSY, DURATION = 25, 6, 12
# Goals lie within 1 of the origin, and offsets within 0.5 of each follower's first. A move takes 0.8 s or more.
STEP = 2e-3  # what a target's own rate and acceleration may leave unexplained in a tick
# At its peak acceleration, the move of least jerk stops from its peak speed in this share of its way.
STOPPING = (15 / 8) ** 2 / (2 * 10 / np.sqrt(3))


@dataclass
class Verdict:
    faults: list = field(default_factory=list)
    step: float = 0.0
    beyond: float = 0.0  # the range of the goals, as a share of it
    counts: Counter = field(default_factory=Counter)


def schedule(seed):
    """A fleet's table, and the events to send at each tick."""
    draw = np.random.default_rng(seed)
    axes, names = int(draw.integers(1, 7)), "abc"[: draw.integers(2, 4)]
    times = 1 + np.cumsum(draw.uniform(0.8, 1.5, draw.integers(1, 5)))
    points = np.c_[[0, *times], np.vstack([np.zeros(axes), draw.uniform(-1, 1, (len(times), axes))])]
    table = stiff(waypoints(points), axes, names, rate=RATE, duration=DURATION)
    table["defaults"]["limits"] = {"coast": 2}
    table["restart"] = {"limit": 100, "backoff": 0.01}
    table["events"] = [{"at": draw.uniform(0, 3), "join": names[-1]}] * int(draw.random() < 0.3)
    for name in names:
        table["followers"][name]["controller"] = own_controller("Exact", keeps=__name__, key=name)
    sends, tick, pace = {}, 0, draw.choice([2, 6, 20])
    while (tick := tick + 1 + int(draw.exponential(pace))) < BUSY * RATE and len(sends) < 16:
        name, over = str(draw.choice(list(names))), float(draw.choice([0.8, 1.5, 3]))
        place = table["followers"][name]["offset"] + draw.uniform(-0.5, 0.5, axes)
        goto = {"goto": {"to": draw.uniform(-1, 1, axes), "over": over}}
        formation = {"formation": {"offsets": {name: place}, "over": over}}
        events = [goto] * 5 + [formation] * 2 + [{"cut": {"to": name}}, {"heal": {}}]
        events += [{"degrade": {"loss": 0.5, "burst": 6}}, goto | {"cut": {"to": name}}]
        events += [
            {"kill": str(draw.choice(["leader", name]))},
            goto | {"kill": "leader"},
            formation | {"kill": name},
        ]
        sends[tick] = events[draw.integers(len(events))]
    return table, sends


def judge(seed):
    table, sends = schedule(seed)
    table["leader"]["notice"] = 0.7  # too short for the bursts, so that news also comes late
    KEPT.clear()
    with tempfile.TemporaryDirectory() as folder:
        fleet = load(Path(folder), table)
    simulation = Simulation(fleet, None, None, NoViewer(), False)
    agents, book, confirmed, verdict = VirtualTime(fleet, simulation), EventBook(None, fleet), [], Verdict()
    healed = False
    while not simulation.over:
        tick = round(simulation.t * RATE)
        absent = any(at >= simulation.t for at in fleet.joins.values())
        with suppress(RunFailed, *[BadInput] * absent):  # one who is needed is down, or has yet to join
            if tick in sends:
                confirmed.append((send_event(agents, book, sends[tick])["at"], sends[tick]))
                verdict.counts.update(sends[tick].keys())
            if tick >= BUSY * RATE and not healed:
                healed = bool(send_event(agents, book, {"heal": {}}))
        simulation.step()
    run = simulation.finish("the run ended")
    points = np.array(table["leader"]["reference"]["points"])
    gotos = [(at, event["goto"]["to"], event["goto"]["over"]) for at, event in confirmed if "goto" in event]
    goals, axes = np.vstack([points[:, 1:], *(to for _, to, _ in gotos)]), points.shape[1] - 1
    leader = run.log("leader").ticks
    _arrivals(verdict, "leader", leader["t"], leader["v"][:, axes : 2 * axes], gotos)
    for name, follower in table["followers"].items():
        changes = [
            (at, e["formation"]) for at, e in confirmed if name in e.get("formation", {}).get("offsets", ())
        ]
        shifts = [(at, change["offsets"][name], change["over"]) for at, change in changes]
        offsets, ticks = np.array([follower["offset"], *(to for _, to, _ in shifts)]), run.log(name).ticks
        _arrivals(verdict, name, ticks["t"], ticks["target"] - ticks["eta"][:, axes : 2 * axes], shifts)
        t, motion = map(np.array, zip(*KEPT[name], strict=True))
        _smooth_and_bounded(verdict, name, t, motion, goals, offsets)
        if np.abs(motion[-1, 0] - goals[-1] - offsets[-1]).max() > 1e-9:
            verdict.faults.append(f"{name} does not end at its goal")
    return verdict


def _arrivals(verdict, name, t, position, moves):
    """Each confirmed move that no later one replaces is at its goal from its end on, and not half-way through."""
    for (at, to, over), following in zip(moves, [*(move[0] for move in moves[1:]), np.inf], strict=False):
        away = np.abs(position - to).max(axis=1)
        verdict.counts["arrivals"] += bool((after := (t >= at + over) & (t <= following)).any())
        early = (np.abs(t - at - over / 2) < 1 / RATE) & (t <= following)
        if (away[after] > 1e-9).any() or (away[early] < 1e-9).any():
            verdict.faults.append(f"{name}'s move of {at:.2f} s did not happen at its time")


def _smooth_and_bounded(verdict, name, t, motion, goals, offsets):
    h, (position, velocity, acceleration) = 1 / RATE, motion.transpose(1, 0, 2)
    explained = h * (velocity[1:] + velocity[:-1]) / 2 - h**2 * np.diff(acceleration, axis=0) / 12
    step = np.abs(np.diff(position, axis=0) - explained)[np.diff(t) < 1.5 * h].max()
    low, high = goals.min(axis=0) + offsets.min(axis=0), goals.max(axis=0) + offsets.max(axis=0)
    beyond = np.maximum(low - position, position - high).max() / np.linalg.norm(high - low)
    verdict.step, verdict.beyond = max(verdict.step, step), max(verdict.beyond, beyond)
    if step > STEP:
        verdict.faults.append(f"{name}'s target steps by {step:.3g}")
    if beyond > STOPPING:
        verdict.faults.append(f"{name}'s target leaves the range of the goals by {beyond:.3g} of it")
