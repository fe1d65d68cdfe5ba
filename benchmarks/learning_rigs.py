"""The examples' heater, servo and quadrotor, over seeds, judged by what their simulators truly did.

Needs tclab, mujoco and rotorpy. The quadrotor is cut off near the end, and must hover.
"""

import argparse
import math
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.public_rigs import BOUNDS, fly


def one(case: tuple[str, int]) -> dict[str, float]:
    began = time.process_time()
    return fly(*case).figures() | {"CPU, s": time.process_time() - began}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=list(BOUNDS))
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options, failed = parser.parse_args(), False
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.jobs) as pool:
        for rig in options.rigs:
            rows = list(pool.map(one, product([rig], seeds)))
            print(f"{rig:34}    least     most    bound  seeds beyond it")
            for figure in rows[0]:
                values, bound = [row[figure] for row in rows], BOUNDS[rig].get(figure, math.inf)
                beyond = [seed for seed, value in zip(seeds, values, strict=True) if not value <= bound]
                failed |= bool(beyond)
                shown = f"{bound:g}" if math.isfinite(bound) else ""
                print(f"  {figure:32} {min(values):8.3g} {max(values):8.3g} {shown:>8} ", *beyond)
    sys.exit(failed)
