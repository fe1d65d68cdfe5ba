"""Random drives of robots and cars, judged on their true poses: learning, tracking, parking and the monitor.

python benchmarks/vehicles.py [--count DRIVES] [--first SEED] [--faults DRIVES]
"""

import argparse
import cmath
import copy
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.vehicle_bench import FAULTS, random_bench, slalom, still


def path_for(bench, seed, car, **options):
    """A car starts along its path, and a robot at any angle to it."""
    if car:
        return slalom(bench.start, bench.plant.pose[2], speed=0.3, wavelength=5, **options)
    return slalom(bench.start, float(seed), speed=0.22, **options)


def healthy(bench, seed, car):
    bench.follow(still(bench.start), 6)
    errors = bench.follow(path_for(bench, seed, car, stop=15), 22)
    parked = bench.follow(still(bench.place + cmath.rect([0.1, 0.4, 2][seed % 3], 2.0 * seed)), 20)
    if bench.reason:
        return None
    resting = not np.any(bench.inputs[-2 * round(bench.config.rate) :])
    return {"worst on the path (mm)": 1e3 * errors.max(), "parked (mm)": 1e3 * parked[-1]}, resting


def faulty(bench, seed, car, found):
    path = path_for(bench, seed, car)
    bench.follow(still(bench.start), 6)
    bench.follow(path, 7)
    for name, (spoil, says) in FAULTS.items():
        spoil(other := copy.deepcopy(bench))
        other.follow(lambda t: path(t + 7), 15)
        found[name].append((bool(other.reason), says in other.reason, other.t - bench.t))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=5000)
    parser.add_argument("--faults", type=int, default=10)
    options, found = parser.parse_args(), defaultdict(list)
    for car in (False, True):
        figures, counts = defaultdict(list), defaultdict(int)
        for seed in range(options.first, options.first + options.count):
            bench = random_bench(seed, car)
            used = bench.learn() / bench.config.experiment.room
            counts["left the room"] += used > 1
            if bench.controller.gains is None:
                counts["refused"] += 1
                print(f"  seed {seed}: {bench.reason}")
                continue
            figures["regulating after (s)"].append(bench.t)
            figures["share of the room used"].append(used)
            if seed < options.first + options.faults:
                faulty(copy.deepcopy(bench), seed, car, found)
            if (result := healthy(bench, seed, car)) is None:
                counts["tripped"] += 1
                print(f"  seed {seed}: {bench.reason}")
                continue
            counts["within 3 cm"] += result[0]["worst on the path (mm)"] < 30
            counts["at rest"] += result[1]
            for name, value in result[0].items():
                figures[name].append(value)
        print(f"{options.count} {'cars' if car else 'robots'}:", {name: int(n) for name, n in counts.items()})
        for name, values in figures.items():
            print(f"  {name:28} median, 90 %, worst: {np.round(np.percentile(values, [50, 90, 100]), 2)}")
    for name, rows in found.items():
        caught, named, seconds = np.transpose(rows)
        after = np.round(np.percentile(seconds[caught > 0], [50, 100]), 1)
        print(
            f"{name:20} of {len(rows)}: {caught.sum():.0f} trip, {named.sum():.0f} named; median, worst: {after} s"
        )


if __name__ == "__main__":
    main()
