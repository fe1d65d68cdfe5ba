"""Throws random sequences of process-level faults at real fleets, and judges them by what each motor was given.

A sequence passes if each motor ends at its safe input, or it was unplugged and the run exits non-zero and names
it; no input stands for long; nothing is driven after the end; the summary is true; and no process is left.
"""

import argparse
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.process_faults import draw_sequence, learn_gains, play


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=4, help="fleets at once")
    options = parser.parse_args()
    root, seeds = (
        Path(tempfile.mkdtemp(prefix="faults-")),
        range(options.first, options.first + options.count),
    )
    gains = learn_gains(root)

    def attempt(seed: int) -> tuple[bool, object]:
        try:
            wrong, status = play(root / str(seed), gains, seed)
        except Exception as error:
            wrong, status = [f"the sequence broke off: {error!r}"], None
        if wrong:
            steps, end, limit = draw_sequence(seed)
            faults = ", ".join(f"{name} {fault}" for _, fault, name in steps)
            print(f"seed {seed} ({faults}; end by {end}; {limit} restarts): {'; '.join(wrong)}", flush=True)
        return not wrong, status

    with ThreadPoolExecutor(options.jobs) as pool:
        results = list(pool.map(attempt, seeds))
    passed, faults = sum(ok for ok, _ in results), sum(len(draw_sequence(seed)[0]) for seed in seeds)
    print(f"{passed} of {len(results)} sequences passed, with {faults} faults")
    for status, count in Counter(status for _, status in results).most_common():
        print(f"  {count:4} runs exited with {status}")
    if passed < len(results):
        sys.exit(f"Their folders are in {root}")
    shutil.rmtree(root)


if __name__ == "__main__":
    main()
