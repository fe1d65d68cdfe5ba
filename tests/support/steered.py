"""Small fleets that follow a reference, as the tables of a fleet file."""

import numpy as np

from coopreg.deploy import load_fleet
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
