"""A live reference and live sends, in virtual time: lag and error under sensor noise, and whether a call's cost grows.

Costs are CPU times of early and late calls, taken in turns from two fleets in one process, so the host's speed cancels.
"""

import argparse
import asyncio
import math
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from itertools import product
from pathlib import Path

import numpy as np
from measuring import write_fleet

from coopreg.deploy import RunningFleet, load_fleet, start_fleet

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.lead_robot import follow

NOISE, AMPLITUDE = 0.001, 0.3
LIVE = {"kind": "live", "start": [0, 0], "speed": 0.5, "acceleration": 1}
DRIVE = {  # two axes, each a speed that lags its command by 0.1 s
    "kind": "linear",
    "A": np.kron(np.eye(2), [[0, 1], [0, -10]]).tolist(),
    "B": np.kron(np.eye(2), [[0], [10]]).tolist(),
    "C": np.kron(np.eye(2), [[1, 0]]).tolist(),
}


def table(reference: dict, seed: int = 0, **defaults: object) -> dict:
    limits = {"input": [[-1, 1]] * 2, "output": [[-5, 5]] * 2}
    return {
        "rate": 50,
        "seed": seed,
        "bounds": {"followers": 2, "eps1": 1, "eps2": 1},
        "leader": {"reference": reference},
        "links": {"delay": "20ms"},
        "defaults": {"plant": DRIVE | {"noise": NOISE}, "limits": limits, "experiment": {"room": 0.1}}
        | defaults,
        "followers": {"a": {"hears": {"leader": 1}}, "b": {"hears": {"a": 1}}},
    }


def goal(t: np.ndarray | float) -> np.ndarray:
    return AMPLITUDE * np.stack([np.sin(t), np.sin(0.6 * t)], axis=-1)


async def lag_and_error(folder: Path, seed: int) -> tuple[float, float]:
    """Of the second follower's true position, for a goal that is streamed at 20 Hz."""
    async with start_fleet(
        load_fleet(write_fleet(folder, table(LIVE, seed))), folder / f"{seed}", virtual=True
    ) as fleet:
        await fleet.until_regulating(timeout=120)
        plant, began, rows = fleet._timeline._simulation.agents["b"]._plant, fleet.t, []
        for k in range(1, 600):
            await fleet.steer(to=goal(fleet.t - began))
            await fleet.sleep(began + k / 20 - fleet.t)
            rows.append([fleet.t - began, plant._z[0], plant._z[2]])
    t, y = np.array(rows)[100:, 0], np.array(rows)[100:, 1:]
    errors = {lag: np.abs(y - goal(t - lag)).max() for lag in np.arange(0, 0.5, 0.002)}
    return min(errors.items(), key=lambda pair: pair[1])


async def growth(
    folder: Path,
    reference: dict,
    call: Callable[[RunningFleet], Awaitable[object]],
    early: int,
    late: int,
    pause: float,
) -> tuple[float, float]:
    """The median cost of the calls from the `early`th on, and of as many from the `late`th on."""
    pid = {"kind": "pid", "kp": [4, 4]}
    loaded, costs = load_fleet(write_fleet(folder, table(reference, controller=pid))), ([], [])
    async with (
        start_fleet(loaded, tempfile.mktemp(dir=folder), virtual=True) as young,
        start_fleet(loaded, tempfile.mktemp(dir=folder), virtual=True) as old,
    ):
        for fleet, count in ((young, early), (old, late)):
            for k in range(count):
                await call(fleet)
                await fleet.sleep(pause if k % max(count // 2000, 1) == 0 else 0)
        for _ in range(early):
            for fleet, own in zip((young, old), costs, strict=True):
                began = time.thread_time()
                await call(fleet)
                own.append(time.thread_time() - began)
                await fleet.sleep(pause)
    return float(np.median(costs[0])), float(np.median(costs[1]))


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=500, help="the first seed")
    parser.add_argument("--count", type=int, default=5)
    parser.add_argument(
        "--lead", action="store_true", help="four ir-sim robots behind a fifth, and nothing else"
    )
    options = parser.parse_args()
    if options.lead:
        for seed, frame in product(range(options.first, options.first + options.count), ("world", "path")):
            _, lag, error = follow(seed, frame)
            print(
                f"seed {seed}, {frame}: a lag of {lag:.2f} s, and beyond it {100 * error:.1f} cm", flush=True
            )
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for seed in range(options.first, options.first + options.count):
            lag, error = await lag_and_error(folder, seed)
            print(
                f"seed {seed}: a lag of {lag:.3f} s, and beyond it {error / AMPLITUDE:.2%} of the amplitude",
                flush=True,
            )
        rest = {"kind": "constant", "value": [0, 0]}
        for name, reference, call, early, late in (
            ("goto", rest, lambda f: f.send(goto={"to": goal(f.t), "over": 1}), 20, 2000),
            (
                "formation",
                rest,
                lambda f: f.send(formation={"offsets": {"b": goal(f.t)}, "over": 1}),
                20,
                2000,
            ),
            ("degrade", rest, lambda f: f.send(degrade={"delay": 0.02 + 0.01 * math.sin(f.t)}), 20, 2000),
            ("steer", LIVE, lambda f: f.steer(to=goal(f.t)), 100, 100_000),
        ):
            first, last = await growth(folder, reference, call, early, late, pause=0.06)
            print(
                f"{name}: {first * 1e3:.3g} ms at call {early}, and {last / first:.2f} times that at {late:,}",
                flush=True,
            )


if __name__ == "__main__":
    asyncio.run(main())
