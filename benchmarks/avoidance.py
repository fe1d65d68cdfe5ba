"""Random scenes under `avoid`: contacts, arrivals and time, judged on the true places.

python benchmarks/avoidance.py [--scenes 500] [--first 2000] [--wheels | --voronoi BUFFER] [--out FILE]
python benchmarks/avoidance.py --read FILE ...
python benchmarks/avoidance.py --cost 25 256

Times are virtual. `--out` keeps a line for each scene as it ends, and `--read` tabulates such files.
`--cost` counts what a robot sends and looks at while a grid of so many, 1 m apart, moves in formation.
"""

import argparse
import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from peers.voronoi import play_voronoi

from coopreg.deploy import load_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support.fleets import write_fleet
from support.scenes import RADIUS, RATE, on_wheels, play, random_scene, scene

_WARM, _COUNTED = 6, 6  # seconds


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scenes", type=int, default=500)
    parser.add_argument("--first", type=int, default=2000, help="the first seed")
    parser.add_argument("--wheels", action="store_true", help="differential robots that learn their drives")
    parser.add_argument("--voronoi", type=float, help="buffered Voronoi cells instead, with this buffer in m")
    parser.add_argument("--out", type=Path)
    parser.add_argument("--read", type=Path, nargs="+")
    parser.add_argument("--cost", type=int, nargs="+")
    given = parser.parse_args()
    if given.read:
        tabulate([json.loads(line) for path in given.read for line in path.read_text().splitlines()])
        return
    with tempfile.TemporaryDirectory() as folder:
        for count in given.cost or ():
            cost(Path(folder), count)
        rows = []
        for seed in () if given.cost else range(given.first, given.first + given.scenes):
            rows.append(judge(Path(folder), seed, given.wheels, given.voronoi))
            if given.out:
                with given.out.open("a") as file:
                    print(json.dumps(rows[-1]), file=file)
    if rows:
        tabulate(rows)


def judge(folder: Path, seed: int, wheels: bool, buffer: float | None) -> dict:
    kind, fault, table = random_scene(seed)
    table = on_wheels(table) if wheels else table
    played = play(folder, table, keep_logs=False) if buffer is None else play_voronoi(table, buffer)
    living, plan = played.living, table["events"][0]
    return {
        "seed": seed,
        "kind": kind,
        "fault": fault or "no fault",
        "links": "bad links" if table["links"] else "good links",
        "gap": float(played.gap),
        "living": int(living.sum()),
        "arrived": int((living & played.arrived).sum()),
        "covered": int((living & played.covered() & ~played.arrived).sum()),
        "clear": int((clear := living & ~played.covered(4 * RADIUS)).sum()),
        "clear_arrived": int((clear & played.arrived).sum()),
        "late": len(played.trace) / RATE - plan["at"] - plan["formation"]["over"],
    }


def tabulate(rows: list[dict]) -> None:
    """A goal is free if no dead robot stands on it, and clear if a robot would fit between the two."""
    print(
        "| Scenes | Count | Contacts | Least gap, m | Arrived | Of free goals | Of clear goals | Median s late |"
    )
    print("|---" * 8 + "|")
    groups = {"all": rows}
    for key in ("links", "kind", "fault"):
        groups |= {
            value: [row for row in rows if row[key] == value] for value in sorted({row[key] for row in rows})
        }
    for name, own in groups.items():
        keys = ("living", "arrived", "covered", "clear", "clear_arrived")
        living, arrived, covered, clear, clear_arrived = (sum(row[key] for row in own) for key in keys)
        gaps, late = (
            [row["gap"] for row in own],
            [row["late"] for row in own if row["arrived"] == row["living"]],
        )
        print(
            f"| {name} | {len(own)} | {sum(gap <= 0 for gap in gaps)} | {min(gaps):.3f} | {arrived / living:.1%} | "
            f"{arrived / (living - covered):.1%} | {clear_arrived / clear:.1%} | {np.median(late or [math.nan]):.1f} |"
        )


def cost(folder: Path, count: int) -> None:
    places = np.array([divmod(k, math.isqrt(count)) for k in range(count)], float)
    for avoiding in (True, False):
        table = scene(places, places + np.array([4, 0]))
        if not avoiding:
            del table["avoid"]
        simulation = Simulation(load_fleet(write_fleet(folder, table)), None, None, NoViewer(), False)
        totals = []
        for seconds in (_WARM, _COUNTED):
            for _ in range(seconds * RATE):
                simulation.step()
            nodes = [simulation.agents[name].node for name in table["followers"]]
            channels = [node.places.channel for node in nodes if node.places]
            totals.append(
                [time.process_time(), sum(c.sent for c in channels), sum(c.sent_bytes for c in channels)]
            )
        cpu, letters, size = np.diff(totals, axis=0)[0] / count / _COUNTED
        print(
            f"{count} robots, {'with' if avoiding else 'without'} avoid, each in a second: "
            f"{letters:.0f} letters, {size / 1000:.1f} kB, {cpu * 1000:.2f} ms of CPU",
            flush=True,
        )


if __name__ == "__main__":
    main()
