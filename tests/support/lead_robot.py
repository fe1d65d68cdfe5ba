"""Four robots in the ir-sim example follow a scripted fifth round a corner. The judge is ir-sim's true poses."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from coopreg.deploy import load_fleet, simulate_fleet
from support import ROOT
from support.fleets import write_fleet

FLOOR = ROOT / "examples" / "irsim" / "floor.py"
TRACE = []  # rows of the time, and then each robot's true pose, the lead's first
SETS_OUT, SPEED, RADIUS, STRAIGHT = 16.0, 0.2, 1.2, 6.0
START = np.array([-0.3, -1.6])
OFFSETS = {"a": [-0.6, 0.35], "b": [-0.6, -0.35], "c": [-1.2, 0.35], "d": [-1.2, -0.35]}
CORNER = np.pi / 2 * RADIUS / SPEED
END = SETS_OUT + 2 * STRAIGHT + CORNER


def lead(floor, **options):
    """A `source`: a robot of the example's kind that drives itself."""
    robot = sys.modules[type(floor).__module__].Robot(floor, **options)
    read = robot.read

    def drive():
        t = floor.env.time if floor.env else 0.0
        speed = SPEED * np.clip(min(t - SETS_OUT, END - t) / 2, 0, 1)
        turning = np.clip(t - SETS_OUT - STRAIGHT, 0, 1) - np.clip(t - SETS_OUT - STRAIGHT - CORNER, 0, 1)
        robot.write([speed, turning * SPEED / RADIUS])
        TRACE.append([t, *np.ravel([each.true_pose() for each in floor.robots])])
        return read()

    robot.read = drive
    return robot


def follow(seed, frame):
    """The run, the lag that fits best, and the largest distance from a place, given that lag."""
    draw, world = np.random.default_rng(seed), {"kind": "python", "world": f"{FLOOR}:Floor", "outputs": 3}
    source = world | {
        "factory": "support.lead_robot:lead",
        "options": {"start": [*START.tolist(), 0], "seed": seed},
    }
    live = {"kind": "live", "speed": 0.4, "acceleration": 0.8, "source": source}
    table = {
        "rate": 50,
        "seed": seed,
        "duration": END,
        "bounds": {"followers": 4, "eps1": 1, "eps2": 1},
        "avoid": {"speed": 0.3, "acceleration": 0.6},
        "leader": {"reference": live, "frame": frame, "wait": True},
        "defaults": {
            "plant": world | {"factory": f"{FLOOR}:Robot", "inputs": 2},
            "vehicle": {"kind": "differential"},
            "radius": 0.15,
            "limits": {"input": [[-0.5, 0.5], [-2.5, 2.5]]},
            "experiment": {"room": 0.15},
        },
        "followers": {},
    }
    # In the world's frame, places behind the lead would sweep through the example's pillar.
    offsets = OFFSETS if frame == "path" else {name: [x + 2.6, y] for name, (x, y) in OFFSETS.items()}
    for heard, (name, offset) in zip(["leader", *offsets], offsets.items(), strict=False):
        options = {"start": [*(START + offset).tolist(), draw.uniform(-3, 3)], "seed": seed}
        table["followers"][name] = {"hears": {heard: 1}, "offset": offset, "plant": {"options": options}}
    TRACE.clear()
    with tempfile.TemporaryDirectory() as folder:
        run = simulate_fleet(load_fleet(write_fleet(Path(folder), table)), keep=False)
    t, poses = np.array(TRACE)[:, 0], np.array(TRACE)[:, 1:].reshape(len(TRACE), -1, 3)
    where, places = poses[:, :, 0] + 1j * poses[:, :, 1], np.array(list(offsets.values())) @ [1, 1j]
    wanted = where[:, :1] + places * np.exp(1j * poses[:, :1, 2] * (frame == "path"))
    rows = np.flatnonzero(t > SETS_OUT)
    errors = {lag / 50: np.abs(where[rows, 1:] - wanted[rows - lag]).max() for lag in range(40)}
    return run, *min(errors.items(), key=lambda pair: pair[1])
