"""The monitor on seeded random loops: trips while healthy, and how soon each injected fault is caught."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np

from support.random_loops import judge, judge_dropouts, random_design

Verdict = tuple[str | None, dict[str, tuple[float | None, str | None]]]


def one(dropouts: bool, seed: int) -> Verdict | None:
    """None if the plant was refused gains."""
    design = random_design(seed)
    return None if design is None else (judge_dropouts if dropouts else judge)(seed, design)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--dropouts", action="store_true", help="inject dropouts, and jumps behind them")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.jobs) as pool:
        verdicts = pool.map(partial(one, options.dropouts), seeds)
        loops = {seed: found for seed, found in zip(seeds, verdicts, strict=True) if found}
    trips = {seed: trip for seed, (trip, _) in loops.items() if trip}
    print(f"{len(seeds)} plants, {len(loops)} given gains, {len(trips)} tripped while healthy")
    for seed, trip in trips.items():
        print(f"  seed {seed}: {trip}")
    print("fault      injected  caught   median s  90 % s  longest s  seeds missed")
    failed = bool(trips)
    for fault in dict.fromkeys(fault for _, caught in loops.values() for fault in caught):
        times = {seed: caught[fault][0] for seed, (_, caught) in loops.items() if fault in caught}
        missed = [seed for seed, seconds in times.items() if seconds is None]
        caught = [seconds for seconds in times.values() if seconds is not None]
        median, most, longest = np.percentile(caught or [np.nan], [50, 90, 100])
        print(
            f"{fault:10} {len(times):8} {len(caught):7} {median:10.2f} {most:7.2f} {longest:10.2f} ", *missed
        )
        failed |= bool(missed) and fault != "dead" and not options.dropouts
    sys.exit(failed)
