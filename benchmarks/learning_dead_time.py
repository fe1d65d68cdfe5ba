"""Are seeded random plants with dead time kept within their room, and given gains that are truly stable?"""

import argparse
import os
import sys
from collections import Counter, defaultdict
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np

from coopreg.agents.core.lifecycle import Designed
from coopreg.design.gains_document import gains_from_dict
from support.learning_bench import dead_time_rig, growth, learn

COLUMNS = ("plants", "left the room", "passed twice the room", "stable", "unstable", "no gains")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--room-only", action="store_true", help="stop at the first design")
    options = parser.parse_args()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in range(options.first, options.first + options.count):
        rig = dead_time_rig(seed)
        outcome = learn(rig, seed, wait=2 * rig.delay, designs=not options.room_only)
        used, fate = float(np.abs(outcome.y / rig.table["experiment"]["room"]).max()), "no gains"
        if isinstance(outcome.answer, Designed):
            fate = "stable" if growth(rig, gains_from_dict(outcome.answer.gains)) < 1 else "unstable"
        for kind in (rig.kind, "all"):
            counts[kind].update(["plants", fate, *COLUMNS[1:2] * (used > 1), *COLUMNS[2:3] * (used > 2)])
        print(
            f"{seed} {rig.kind}, {rig.delay} late: {used:.2f} of the room, {outcome.samples} samples, {fate}"
        )
    print(f"{'kind':18}", *COLUMNS, sep="  ")
    for kind, count in sorted(counts.items()):
        print(f"{kind:18}", *(f"{count[column]:{len(column)}}" for column in COLUMNS), sep="  ")
    sys.exit(bool(counts["all"]["left the room"] or counts["all"]["unstable"]))
