"""Random sends, re-aims, joins, cuts, bursty loss and kills, on up to six axes. Exits with 1 if a target misbehaves."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.move_schedules import judge


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=100_000, help="the first seed")
    options = parser.parse_args()
    failed, step, beyond, counts = 0, 0.0, 0.0, Counter[str]()
    for done, seed in enumerate(range(options.first, options.first + options.count), 1):
        verdict = judge(seed)
        failed, counts = failed + bool(verdict.faults), counts + verdict.counts
        step, beyond = max(step, verdict.step), max(beyond, verdict.beyond)
        if verdict.faults:
            print(f"seed {seed}: {'; '.join(verdict.faults)}", flush=True)
        if done % 500 == 0 or done == options.count:
            print(
                f"{failed} of {done} failed. Largest step {step:.2g}; beyond the goals by {beyond:.1%} of their range."
            )
            print(f"Confirmed: {dict(counts)}", flush=True)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
