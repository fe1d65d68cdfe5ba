"""Small fleets that follow a reference, as the tables of a fleet file."""

import itertools

import numpy as np

from coopreg.agents.settings.schema import to_plain
from coopreg.deploy import load_fleet
from coopreg.deploy.fleet.orders import dispatch
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support.fleets import write_fleet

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
    """Simulate, and send each (time, event) of `sent` as an operator would. Returns the run and the dispatches."""
    simulation, waiting, dispatches = (
        Simulation(fleet, out, gains, NoViewer(), out is not None),
        list(sent),
        [],
    )
    while not simulation.over:
        simulation.step()
        while waiting and waiting[0][0] <= simulation.t:
            earlier = [event for made in dispatches for event in made.events]
            dispatches.append(made := dispatch(fleet, earlier, waiting.pop(0)[1], simulation.t))
            for commit, (name, order) in itertools.product((False, True), made.orders.items()):
                assert simulation.agents[name].node.schedule.offer(to_plain(order), commit) is None
            if made.kill is not None:
                simulation.kill(made.kill)
    return simulation.finish("the run ended"), dispatches
