"""The formation and platoon examples, judged by the simulated plants' own positions, and what a plan costs a tick.

python benchmarks/steering.py [--count SEEDS] [--first SEED] [--jobs N]
"""

import argparse
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from pathlib import Path

import numpy as np
import tomli_w

from coopreg.agents.core.state import State
from coopreg.deploy import load_fleet, simulate_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.vehicle_bench import simulate_truly

SETTING_OUT = 2.0  # seconds in which the last robot to learn gets to its place
EXAMPLES = Path(__file__).parents[1] / "examples"
BAD_LINKS = {"delay": "200ms", "jitter": "50ms", "loss": 0.2}


def positions(run):
    """The times, and (times, followers, axes). All of a simulation's logs have the same ticks."""
    logs = [run.log(name).ticks for name in run.manifest.followers]
    return (
        logs[0]["t"],
        np.stack([log["y"] for log in logs], axis=1),
        np.stack([log["state"] for log in logs], 1),
    )


def formation(seed, links=None):
    noise = {"plant": {"options": {"seed": seed}}}
    fleet = load_fleet(
        EXAMPLES / "formation" / "fleet.toml", {"seed": seed, "defaults": noise, "links": links or {}}
    )
    run, places = simulate_truly(fleet)
    records = [run.follower(name) for name in places]
    y, t = np.stack(list(places.values()), axis=1), records[0].t
    state = np.stack([record.log.ticks["state"] for record in records], axis=1)
    off = np.linalg.norm(y - np.stack([record.target for record in records], axis=1), axis=2)
    learning, ready = state < State.REGULATING, run.summary()["ready"]
    change, goto = fleet.events
    goal = np.add(goto.goto.to, list(change.formation.offsets.values()))
    apart = min(
        np.linalg.norm(y[:, a] - y[:, b], axis=1).min() for a, b in combinations(range(len(places)), 2)
    )
    figures = {
        "all regulating after (s)": t[learning.any(axis=1)].max(),
        "furthest from the start while learning (mm)": 1e3 * np.linalg.norm(y - y[0], axis=2)[learning].max(),
        "furthest from its target (mm)": 1e3 * off[t > ready + SETTING_OUT].max(),
        "furthest from the goal (mm)": 1e3 * np.linalg.norm(y[-1] - goal, axis=1).max(),
        "least gap between two bodies, negated (mm)": -1e3 * (apart - 2 * fleet.followers["r1"].radius),
    }
    return {f"{'bad links' if links else 'formation'}: {name}": value for name, value in figures.items()}


def platoon(seed):
    t, y, _ = positions(
        simulate_fleet(load_fleet(EXAMPLES / "platoon" / "fleet.toml", {"seed": seed}), keep=False)
    )
    return {"platoon: largest error of a gap (mm)": 1e3 * np.abs(np.diff(y[t >= 20, :, 0]) + 10).max()}


def tick_costs(leader):
    """Block after block, microseconds of CPU per tick of a two-axis follower at 1 kHz, with its plant and leader."""
    unit = np.eye(2)
    plant = {"kind": "linear", "A": (-unit).tolist(), "B": unit.tolist(), "C": unit.tolist()}
    follower = {
        "hears": {"leader": 1},
        "plant": plant,
        "experiment": {"duration": 0.5},
        "design": {"settle": 0.2},
    }
    table = {"rate": 1000, "bounds": {"followers": 1, "eps1": 1, "eps2": 1}, "followers": {"a": follower}}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "fleet.toml").write_text(tomli_w.dumps(table | {"leader": leader}))
        simulation = Simulation(load_fleet(path), None, None, NoViewer(), keep=False)
    while simulation.t < 3:
        simulation.step()
    for _ in range(100):
        start = time.process_time()
        for _ in range(50):
            simulation.step()
        cost = (time.process_time() - start) / 50
        assert simulation.agents["a"].node.state is State.REGULATING
        yield 1e6 * cost


def both(seed):
    return formation(seed) | formation(seed, BAD_LINKS) | platoon(seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = list(pool.map(both, range(options.first, options.first + options.count)))
    for name in rows[0] if rows else ():
        print(f"{name:56} worst of {len(rows)} seeds: {max(row[name] for row in rows):.3g}")
    leaders = {
        "S and F": {"S": [[0, 0], [0, 0]], "v0": [1, 1], "C": [[1, 0], [0, 1]]},
        "a reference at rest": {"reference": {"kind": "constant", "value": [1, 1]}},
        "moving": {"reference": {"kind": "waypoints", "points": [[t, t % 3, t % 2] for t in range(2, 10)]}},
    }
    blocks = list(
        zip(*map(tick_costs, leaders.values()), strict=True)
    )  # in turn, so that all meet the same noise
    for name, cost in zip(leaders, np.median(blocks, axis=0), strict=True):
        print(f"{'CPU per tick, ' + name + ' (us)':48} {cost:.0f}")


if __name__ == "__main__":
    main()
