"""coopreg beside rclpy, plain asyncio and a bare timer: five processes on graph G1, interleaved and repeated.

It moves itself into a network namespace that has only loopback, because DDS discovery multicasts.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from measuring import cpu_seconds, demo_table, learn_gains, machine, megabytes, regulating_fleet
from peers.workload import GRAPH

from coopreg.deploy.results.outcome import lateness
from coopreg.runtime import read_log

PEERS = Path(__file__).with_name("peers")
BROKER_PORT = 18830
COLUMNS = {
    "kept": ("ticks kept", "{:.1%}"),
    "p50": ("late p50, us", "{:.0f}"),
    "p99": ("late p99, us", "{:.0f}"),
    "max": ("late max, us", "{:.0f}"),
    "cpu": ("CPU per tick, us", "{:.0f}"),
    "memory": ("memory, MB", "{:.0f}"),
    "age": ("message age, us", "{:.0f}"),
    "stolen": ("CPU stolen", "{:.1%}"),
}


def watch(pids: dict[str, int], seconds: float) -> dict:
    time.sleep(1.5)
    psutil.cpu_times_percent()
    start, before = time.monotonic(), sum(map(cpu_seconds, pids.values()))
    time.sleep(seconds)
    cpu, end = sum(map(cpu_seconds, pids.values())) - before, time.monotonic()
    stolen = psutil.cpu_times_percent().steal / 100  # by the hypervisor, which costs every contender ticks
    memory = np.mean([megabytes(pids[name]) for name in GRAPH if name != "leader"])
    return {"start": start, "end": end, "cpu": cpu, "memory": memory, "stolen": stolen}


def figures(watched: dict, rate: float, ticks: np.ndarray, ages: np.ndarray) -> dict[str, float]:
    """`ticks` has rows of (time, lateness), and `ages` of (time, age), from all five processes."""
    late, age = (
        rows[(rows[:, 0] >= watched["start"]) & (rows[:, 0] < watched["end"]), 1] for rows in (ticks, ages)
    )
    age = age[~np.isnan(age)]
    return {
        "kept": min(len(late) / (len(GRAPH) * rate * (watched["end"] - watched["start"])), 1.0),
        **dict(zip(("p50", "p99", "max"), np.percentile(late, [50, 99, 100]) * 1e6, strict=True)),
        "cpu": watched["cpu"] / len(late) * 1e6,
        "memory": watched["memory"],
        "stolen": watched["stolen"],
        "age": np.median(age) * 1e6 if len(age) else np.nan,
    }


def peer(
    python: str, script: str, *extra: str, folder: Path, rate: float, seconds: float
) -> dict[str, float]:
    folder.mkdir()
    with ExitStack() as stack:
        agents = {}
        for name in GRAPH:
            agents[name] = subprocess.Popen([python, PEERS / script, name, str(rate), folder, *extra])
            stack.callback(agents[name].kill)
        time.sleep(4)  # imports and discovery
        watched = watch({name: agent.pid for name, agent in agents.items()}, seconds)
        (folder / "end").touch()
        for agent in agents.values():
            agent.wait(20)
    rows = np.vstack([np.fromfile(folder / f"{name}.rows").reshape(-1, 3) for name in GRAPH])
    return figures(watched, rate, rows[:, :2], rows[:, ::2])


def coopreg(settings: dict, *, folder: Path, rate: float, seconds: float) -> dict[str, float]:
    table, gains = demo_table(rate=rate, **settings), folder.parent / f"gains-{rate}" / "learned"
    if not gains.exists():
        learn_gains(gains.parent, demo_table(rate=rate))
    with ExitStack() as stack:
        others = {"broker": start_broker(folder, stack)} if "broker" in settings else {}
        with regulating_fleet(folder, table, gains) as pids:
            watched = watch(pids | others, seconds)
    ticks, ages = [], []
    for name in GRAPH:
        log = read_log(folder / "run" / f"{name}.log")
        ticks.append(np.c_[log.ticks["clock"], lateness(log)])
        if log.messages:
            ages.append(held_ages(log))
    return figures(watched, rate, np.vstack(ticks), np.vstack(ages))


def held_ages(log) -> np.ndarray:
    """At each tick, the mean age of the newest message from each neighbour, as the peers measure it."""
    clock, messages, ages = log.ticks["clock"], log.messages, []
    for neighbour in np.unique(messages["neighbour"]):
        own = messages["neighbour"] == neighbour
        newest = np.searchsorted(messages["tick"][own], log.ticks["tick"], side="right") - 1
        ages.append(clock - messages["sent"][own][newest])
    return np.c_[clock, np.mean(ages, axis=0)]


def start_broker(folder: Path, stack: ExitStack) -> int:
    folder.mkdir()
    (folder / "broker.conf").write_text(
        f"listener {BROKER_PORT} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nuser root\nlog_dest none\n"
    )
    broker = stack.enter_context(
        subprocess.Popen(["mosquitto", "-c", folder / "broker.conf"], stderr=subprocess.DEVNULL)
    )
    stack.callback(broker.terminate)
    return broker.pid


def contenders(ros_python: str) -> dict:
    found = {
        "coopreg": partial(coopreg, {}),
        "coopreg, CURVE": partial(coopreg, {"secure": True}),
        "coopreg, MQTT": partial(coopreg, {"transport": "mqtt", "broker": f"mqtt://127.0.0.1:{BROKER_PORT}"}),
        "rclpy": partial(peer, ros_python, "ros_agent.py"),
        "rclpy, events executor": partial(peer, ros_python, "ros_agent.py", "events"),
        "asyncio": partial(peer, sys.executable, "asyncio_agent.py"),
        "bare timer": partial(peer, sys.executable, "bare_timer.py"),
    }
    if shutil.which("mosquitto") is None:
        print("Mosquitto is not installed, so MQTT is left out.")
        del found["coopreg, MQTT"]
    return found


def print_table(rate: float, runs: dict[str, list[dict[str, float]]]) -> None:
    medians = {
        name: {key: np.median([run[key] for run in own]) for key in COLUMNS} for name, own in runs.items()
    }
    print(
        f"\n| {rate:g} Hz | {' | '.join(title for title, _ in COLUMNS.values())} |\n|{'---|' * (len(COLUMNS) + 1)}"
    )
    for name, row in medians.items():
        print(f"| {name} | {' | '.join(form.format(row[key]) for key, (_, form) in COLUMNS.items())} |")
    for other in ("rclpy", "rclpy, events executor", "bare timer"):
        if {"coopreg", other} <= medians.keys():
            ratios = (
                f"{key} {medians['coopreg'][key] / medians[other][key]:.2f}"
                for key in ("p50", "cpu", "memory")
            )
            print(f"coopreg / {other}: {', '.join(ratios)}")


def isolate() -> None:
    if "COOPREG_BENCH_ISOLATED" not in os.environ:
        unshare = ["unshare", "--net", *([] if os.geteuid() == 0 else ["--map-root-user"])]
        settings = {
            "COOPREG_BENCH_ISOLATED": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "PATH": os.environ["PATH"] + ":/usr/sbin",
        }
        os.execvpe(unshare[0], [*unshare, sys.executable, *sys.argv], os.environ | settings)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ros-python", default=".venv-ros/bin/python")
    parser.add_argument("--rates", type=float, nargs="+", default=[100, 1000])
    parser.add_argument("--seconds", type=float, default=4)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", help="names of contenders")
    options = parser.parse_args()
    isolate()
    print(f"{machine()}. Medians of {options.repeats} runs of {options.seconds:g} s.")
    chosen = {
        name: run for name, run in contenders(options.ros_python).items() if name in (options.only or [name])
    }
    with tempfile.TemporaryDirectory() as scratch:
        for rate in options.rates:
            runs = defaultdict(list)
            for repeat in range(options.repeats):
                for name, run in chosen.items():
                    folder = Path(scratch, f"{name}-{rate}-{repeat}")
                    runs[name].append(run(folder=folder, rate=rate, seconds=options.seconds))
            print_table(rate, runs)


if __name__ == "__main__":
    main()
