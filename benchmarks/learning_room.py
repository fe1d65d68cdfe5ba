"""Does a self-sizing experiment keep seeded random stable and integrating plants within their room?"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np

from coopreg.agents.core.lifecycle import Designed
from coopreg.agents.node.designer import run_job
from support.learning_bench import learn, random_rig


def one(seed: int, designs: int) -> tuple[str, float, int, bool | None]:
    """The plant's kind, the largest share of its room that it truly used, the samples, and the first design's fate."""
    rig = random_rig(seed)
    outcome = learn(rig, seed)
    used = float(np.abs(outcome.y / rig.table["experiment"]["room"]).max())
    certified = isinstance(run_job(outcome.job), Designed) if designs and seed % designs == 0 else None
    return rig.kind, used, outcome.samples, certified


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--designs", type=int, default=0, metavar="N", help="also design for every Nth plant")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = list(pool.map(partial(one, designs=options.designs), seeds, chunksize=5))
    print(
        "kind               plants  left  room used: median  largest  samples: median  largest  certified at once"
    )
    for kind in [*sorted({row[0] for row in rows}), "all"]:
        _, used, samples, fates = zip(*(row for row in rows if kind in (row[0], "all")), strict=True)
        tried = [fate for fate in fates if fate is not None]
        print(
            f"{kind:18} {len(used):6} {sum(share > 1 for share in used):5} {np.median(used):18.2f} {max(used):8.2f}"
            f" {np.median(samples):16.0f} {max(samples):8}  {f'{sum(tried)} of {len(tried)}' if tried else ''}"
        )
    left = [seed for seed, row in zip(seeds, rows, strict=True) if row[1] > 1]
    if left:
        print("seeds that left their room:", *left)
    sys.exit(bool(left))
