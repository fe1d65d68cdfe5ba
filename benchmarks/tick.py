"""coopreg beside rclpy, dora-rs, plain asyncio and a bare timer: five processes on graph G1, interleaved and repeated.

It moves itself into a network namespace that has only loopback, because DDS discovery multicasts.
The peers' Python needs: pip install numpy ros-rclpy ros-rmw-fastrtps-cpp ros-std-msgs dora-rs dora-rs-cli
"""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from measuring import (
    MQTT,
    SEALED_UDP,
    ages_by_neighbour,
    demo_table,
    family_cpu_seconds,
    isolate,
    learn_gains,
    machine,
    megabytes,
    regulating_fleet,
    start_broker,
)
from peers.workload import GRAPH

from coopreg.deploy.results.outcome import lateness
from coopreg.runtime import read_log

PEERS = Path(__file__).with_name("peers")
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
    """CPU counts for all that a contender runs: launcher, broker or daemon too."""
    time.sleep(1.5)
    parents = [
        pid for pid in pids.values() if not {*pids.values()} & {p.pid for p in psutil.Process(pid).parents()}
    ]
    psutil.cpu_times_percent()
    start, before = time.monotonic(), sum(map(family_cpu_seconds, parents))
    time.sleep(seconds)
    cpu, end = sum(map(family_cpu_seconds, parents)) - before, time.monotonic()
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


def ticking(folder: Path, started) -> dict[str, int]:
    """Waits for a peer's five agents, and returns their process ids."""
    while len(list(folder.glob("*.pid"))) < len(GRAPH):
        assert all(process.poll() is None for process in started), "a peer did not start"
        time.sleep(0.2)
    time.sleep(2)  # discovery
    return {name: int((folder / f"{name}.pid").read_text()) for name in GRAPH}


def peer(
    python: str, script: str, *extra: str, folder: Path, rate: float, seconds: float
) -> dict[str, float]:
    folder.mkdir()
    with ExitStack() as stack:
        agents = {}
        for name in GRAPH:
            agents[name] = subprocess.Popen([python, PEERS / script, name, str(rate), folder, *extra])
            stack.callback(agents[name].kill)
        watched = watch(ticking(folder, agents.values()), seconds)
        (folder / "end").touch()
        for agent in agents.values():
            agent.wait(20)
    return peer_figures(watched, rate, folder)


def dora(program: Path, python: str, *, folder: Path, rate: float, seconds: float) -> dict[str, float]:
    folder.mkdir()
    nodes = [
        {
            "id": name,
            "path": python,
            "args": shlex.join([str(PEERS / "dora_agent.py"), name, str(rate), str(folder)]),
            "inputs": {
                key: {"source": source, "queue_size": 1}
                for key, source in (
                    {"tick": f"dora/timer/hz/{rate:g}"} | {n: f"{n}/eta" for n in heard}
                ).items()
            },
            "outputs": ["eta"],
        }
        for name, heard in GRAPH.items()
    ]
    (folder / "flow.yml").write_text(json.dumps({"nodes": nodes}))
    daemon = psutil.Popen([program, "run", "flow.yml"], cwd=folder, stdout=subprocess.DEVNULL)
    try:
        watched = watch(ticking(folder, [daemon]) | {"daemon": daemon.pid}, seconds)
        (folder / "end").touch()
        daemon.wait(30)
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*daemon.children(True), daemon]:
                process.kill()
    return peer_figures(watched, rate, folder)


def peer_figures(watched: dict, rate: float, folder: Path) -> dict[str, float]:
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
    return np.c_[log.ticks["clock"], np.mean(ages_by_neighbour(log), axis=0)]


def contenders(ros_python: str) -> dict:
    ros_python = str(Path(ros_python).absolute())
    dora_program = Path(ros_python).with_name("dora")
    found = {
        "coopreg": partial(coopreg, {}),
        "coopreg, CURVE": partial(coopreg, {"secure": True}),
        "coopreg, UDP encrypted": partial(coopreg, SEALED_UDP),
        "coopreg, MQTT": partial(coopreg, MQTT),
        "rclpy": partial(peer, ros_python, "ros_agent.py"),
        "rclpy, events executor": partial(peer, ros_python, "ros_agent.py", "events"),
        "dora-rs": partial(dora, dora_program, ros_python),
        "asyncio": partial(peer, sys.executable, "asyncio_agent.py"),
        "bare timer": partial(peer, sys.executable, "bare_timer.py"),
    }
    if shutil.which("mosquitto") is None:
        print("Mosquitto is not installed, so MQTT is left out.")
        del found["coopreg, MQTT"]
    if not dora_program.exists():
        print(f"There is no {dora_program}, so dora-rs is left out.")
        del found["dora-rs"]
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
    for own, other in product(
        ("coopreg", "coopreg, UDP encrypted"), ("rclpy, events executor", "bare timer")
    ):
        if {own, other} <= medians.keys():
            ratios = (
                f"{key} {medians[own][key] / medians[other][key]:.2f}"
                for key in ("kept", "p50", "cpu", "memory")
            )
            print(f"{own} / {other}: {', '.join(ratios)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ros-python", default=".venv-ros/bin/python", help="the peers' Python")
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
                    folder = Path(scratch, f"{list(chosen).index(name)}-{rate}-{repeat}")
                    runs[name].append(run(folder=folder, rate=rate, seconds=options.seconds))
            print_table(rate, runs)


if __name__ == "__main__":
    main()
