"""Small fleets that follow a reference, as the tables of a fleet file."""

from types import SimpleNamespace

import numpy as np

from coopreg.agents.core.state import State
from coopreg.deploy import load_fleet
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.live.sending import send_event
from coopreg.deploy.live.virtual_time import VirtualTime
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support.fleets import own_controller, write_fleet

CIRCLE = {"kind": "circle", "centre": [0, 0], "radius": 0.5, "period": 8}
REST = {"kind": "constant", "value": [0, 0]}


def planar(reference, axes=2, names="abc", **settings):
    """A chain of first-order followers, at 0, 1, -1, 2, ... along the first axis."""
    unit = np.eye(axes)
    plant = {"kind": "linear", "A": (-unit).tolist(), "B": unit.tolist(), "C": unit.tolist()}
    followers = {
        name: {"hears": {heard: 1}, "offset": ((index % 2 * 2 - 1) * ((index + 1) // 2) * unit[0]).tolist()}
        for index, (heard, name) in enumerate(zip(["leader", *names], names, strict=False))
    }
    return {
        "rate": 50,
        "duration": 8,
        "bounds": {"followers": len(names), "eps1": 1, "eps2": 2},
        "leader": {"reference": reference},
        "defaults": {"plant": plant, "experiment": {"duration": 1}, "design": {"settle": 0.5}},
        "followers": followers,
    } | settings


def waypoints(points):
    return {"kind": "waypoints", "points": np.asarray(points, float).tolist()}


def goto(at, to, over):
    return {"at": at, "goto": {"to": to, "over": over}}


def formation(at, over, **offsets):
    return {"at": at, "formation": {"offsets": offsets, "over": over}}


def load(folder, table, overrides=None):
    return load_fleet(write_fleet(folder, table), overrides)


def steer(fleet, sent, out=None, gains=None):
    """Simulate, and send each (time, event) of `sent` as an operator would. Returns the run and the receipts."""
    simulation = Simulation(fleet, out, gains, NoViewer(), out is not None)
    agents, book, waiting, receipts = VirtualTime(fleet, simulation), EventBook(None, fleet), list(sent), []
    while not simulation.over:
        while waiting and waiting[0][0] <= simulation.t:
            receipts.append(SimpleNamespace(**send_event(agents, book, waiting.pop(0)[1])))
        simulation.step()
    return simulation.finish("the run ended"), receipts


def stiff(reference, axes=2, names="abc", **settings):
    """As `planar`, with integrators under a controller that tracks exactly, and so has nothing to learn."""
    table = planar(reference, axes, names, **settings)
    plant = table["defaults"]["plant"] | {"A": np.zeros((axes, axes)).tolist()}
    table["defaults"] = {"plant": plant, "controller": own_controller("Exact")}
    for follower in table["followers"].values():
        follower["plant"] = {"x0": follower["offset"]}
    return table


def motion(record, start=0, end=np.inf):
    """The times at which it regulates between these, and its target then."""
    rows = (record.t >= start) & (record.t < end) & (record.log.ticks["state"] == State.REGULATING)
    return record.t[rows], record.log.ticks["target"][rows]


def peak(t, target, derivative):
    """The largest size of the target's derivative, from differences."""
    return np.linalg.norm(np.diff(target, derivative, axis=0), axis=1).max() / (t[1] - t[0]) ** derivative
