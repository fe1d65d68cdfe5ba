"""The time that `simulate` takes per follower and tick, in turns with another install, such as an earlier release.

Each install learns its gains once, and is then timed with them, writing its logs to a folder. A whole run includes
the start and the approach. The steady cost is that of the ticks by which a longer run exceeds a shorter one.
A shared host's speed can halve from one second to the next, so figures are means over all rounds, and the last
column gives the range of the rounds' own ratios.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import machine, write_fleet
from scale import fleet_of

from coopreg.console.running import DEMO

TIMING = """
import sys, tempfile, time
from coopreg.deploy import load_fleet, simulate_fleet
path, gains, *durations = sys.argv[1:]
if not durations:
    simulate_fleet(load_fleet(path, {"duration": 4}), gains)
for duration in durations:
    fleet = load_fleet(path, {"duration": float(duration)})
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        simulate_fleet(fleet, out + "/run", gains=gains)
        print(time.process_time() - began)
"""


def run(python: str, *arguments: object) -> list[float]:
    command = [python, "-P", "-c", TIMING, *map(str, arguments)]
    output = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, text=True)
    return [float(line) for line in output.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", help="the Python of each other install")
    parser.add_argument("--repeats", type=int, default=6)
    options = parser.parse_args()
    pythons = [sys.executable, *options.others]
    print(f"{machine()}\n| Fleet | Install | Whole run, us | Steady, us | Whole run of the first, to this |")
    with tempfile.TemporaryDirectory() as scratch:
        many = write_fleet(Path(scratch), fleet_of(100, 100, 1))
        for name, path, followers, short, long in (("demo", DEMO, 4, 15, 120), ("100", many, 100, 6, 20)):
            gains = [Path(scratch, f"{name}-{index}") for index in range(len(pythons))]
            for python, folder in zip(pythons, gains, strict=True):
                run(python, path, folder)
            installs = list(zip(pythons, gains, strict=True))
            rounds = [[run(p, path, g, short, long) for p, g in installs] for _ in range(options.repeats)]
            shorter, longer = np.transpose(rounds) * 1e6 / (100 * followers)  # each by install and round
            for python, first, whole in zip(pythons, shorter, longer, strict=True):
                steady, ratios = (whole - first).mean() / (long - short), longer[0] / whole
                print(
                    f"| {name}, {long} s | {python} | {whole.mean() / long:.1f} | {steady:.1f} | "
                    f"{longer[0].sum() / whole.sum():.2f} ({ratios.min():.2f} to {ratios.max():.2f}) |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
