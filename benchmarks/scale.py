"""Fleets of many followers, in real and in virtual time."""

import argparse
import os
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import psutil
from measuring import (
    COOPREG,
    SEALED_UDP,
    demo_table,
    family_cpu_seconds,
    learn_gains,
    machine,
    regulating_fleet,
    write_fleet,
)

from coopreg.agents.core.jobs import DesignJob
from coopreg.agents.core.state import State
from coopreg.agents.node.designer import run_job
from coopreg.deploy import load_fleet, open_recording, simulate_fleet


def fleet_of(count: int, rate: float, duration: float) -> dict:
    return {
        "rate": rate,
        "duration": duration,
        "bounds": {"followers": count, "eps1": 2, "eps2": 4},
        "leader": {"S": [[0, 1], [-1, 0]], "v0": [0, 1], "C": [[1, 0]]},
        "groups": {
            "bot": {
                "count": count,
                "graph": "random",
                "plant": {
                    "kind": "linear",
                    "A": [[0, 1], [-1, -1]],
                    "B": [[0], [1]],
                    "C": [[1, 0]],
                    "x0": [1, 0],
                },
                "design": {"settle": 2},
            }
        },
    }


def family_megabytes(launcher: psutil.Process) -> float:
    """Proportional set size, which counts a shared library once."""
    total = 0
    for process in [launcher, *launcher.children(recursive=True)]:
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def real_time(count: int, folder: Path) -> str:
    path, started, peak = write_fleet(folder, fleet_of(count, 50, 20 + count // 3)), time.monotonic(), 0.0
    with psutil.Popen([COOPREG, "run", path, "--out", folder / "run"], stdout=subprocess.DEVNULL) as launcher:
        while launcher.poll() is None:
            if not any(folder.glob("run/*.gains.json")):  # measuring costs CPU, so stop once the peak is past
                peak = max(peak, family_megabytes(launcher))
            time.sleep(1)
    run = open_recording(folder / "run")
    leader, kept, missed, learned = run.log("leader").ticks, 0, 0, 0.0
    for record in map(run.follower, run.manifest.followers):
        regulating = record.log.ticks["state"] == State.REGULATING
        kept, missed = kept + regulating.sum(), missed + record.log.ticks["missed"][regulating].sum()
        learned = max(learned, record.t[regulating].min(initial=np.inf))
    start_up = leader["clock"][-1] - leader["t"][-1] - started
    return f"{verdict(run)} | {kept / (kept + missed):.2%} | {start_up:.1f} | {learned:.1f} | {peak:.0f}"


def over_udp(count: int, folder: Path, seconds: float) -> str:
    """Encrypted, with gains from a simulation. Ticks count from when all regulate."""
    table = fleet_of(count, 50, 20) | SEALED_UDP
    with regulating_fleet(folder, table, learn_gains(folder / "gains", table, 10)) as pids:
        start, before = time.monotonic(), family_cpu_seconds(pids["launcher"])
        time.sleep(seconds)
        cpu, end = family_cpu_seconds(pids["launcher"]) - before, time.monotonic()
        memory = family_megabytes(psutil.Process(pids["launcher"]))
    run = open_recording(folder / "run")
    clocks = (run.log(name).ticks["clock"] for name in run.manifest.followers)
    kept = np.array([((clock >= start) & (clock < end)).sum() for clock in clocks]) / (50 * (end - start))
    kept = np.minimum(kept, 1.0)
    return f"{verdict(run)} | {kept.mean():.2%} | {kept.min():.2%} | {cpu / (end - start):.2f} | {memory:.0f}"


def virtual_time(table: dict, folder: Path) -> str:
    fleet, designing, design = load_fleet(write_fleet(folder, table)), [], run_job

    def timed_design(job: DesignJob):
        start = time.perf_counter()
        answer = design(job)
        designing.append(time.perf_counter() - start)
        return answer

    start = time.perf_counter()
    with mock.patch("coopreg.deploy.simulation.virtual_agent.run_job", timed_design):
        run = simulate_fleet(fleet, folder / "run")
    seconds = time.perf_counter() - start - sum(designing)
    per_tick = seconds / (len(fleet.followers) * fleet.duration * fleet.settings.rate) * 1e6
    memory = psutil.Process().memory_info().rss / 1e6
    return f"{verdict(run)} | {fleet.duration / seconds:.3g} | {per_tick:.0f} | {sum(designing):.1f} | {memory:.0f}"


def verdict(run) -> str:
    followers = run.summary()["followers"].values()
    regulating = sum(follower["state"] == "regulating" for follower in followers)
    return f"{regulating} of {len(followers)} | {max(follower['error_max'] for follower in followers):.1e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=int, nargs="*", default=[4, 16, 32, 64])
    parser.add_argument("--virtual", type=int, nargs="*", default=[10, 100, 1000])
    parser.add_argument("--udp", type=int, nargs="*", default=[100])
    parser.add_argument("--seconds", type=float, default=20, help="for which a UDP fleet is watched")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        print(
            "| real time, 50 Hz | regulating | error | ticks kept | start-up, s | all regulating at, s | peak MB |"
        )
        for count in options.real:
            print(f"| {count} | {real_time(count, Path(scratch, f'real{count}'))} |", flush=True)
        print("| UDP, 50 Hz | regulating | error | ticks kept | by the worst | cores busy | MB |")
        for count in options.udp:
            print(
                f"| {count} | {over_udp(count, Path(scratch, f'udp{count}'), options.seconds)} |", flush=True
            )
        print(
            "| virtual time, 100 Hz | regulating | error | x real time | us per follower-tick | design, s | MB |"
        )
        tables = {"demo": demo_table(duration=60)} | {
            count: fleet_of(count, 100, 12) for count in options.virtual
        }
        for name, table in tables.items() if options.virtual else ():
            print(f"| {name} | {virtual_time(table, Path(scratch, f'virtual{name}'))} |", flush=True)


if __name__ == "__main__":
    main()
