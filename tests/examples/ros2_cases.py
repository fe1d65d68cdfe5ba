"""examples/ros2 on real DDS, each robot a process. test_ros2.py runs this in a network of its own."""

import asyncio
import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from coopreg.deploy import load_fleet, start_fleet
from support import ROOT
from support.ros import require_isolation, robot

require_isolation()

EXAMPLE = ROOT / "examples" / "ros2"
SEED = int(os.environ.get("COOPREG_SEED", "0"))
# A plain Twist; a best-effort TwistStamped with a clock that is ahead; and the example's own stand-in.
FLAGS = {"r1": [], "r2": ["--stamped", "--best-effort", "--ahead", 100]}


def true_place(base, origin):
    place = complex(*origin[:2]) + np.exp(1j * origin[2]) * complex(*base.rows()[-1, 1:3])
    return [place.real, place.imag]


async def test_the_formation(tmp_path):
    fleet = load_fleet(EXAMPLE / "fleet.toml", {"duration": "120s"})
    with ExitStack() as alive:
        bases = {
            name: alive.enter_context(
                robot(tmp_path, f"/stand_in/{name}", *flags, "--noise", 0.002, "--seed", SEED + i)
            )
            for i, (name, flags) in enumerate(FLAGS.items())
        }
        command, logs = (
            [sys.executable, EXAMPLE / "stand_in.py", "/stand_in/r3"],
            {"ROS_LOG_DIR": str(tmp_path)},
        )
        third = alive.enter_context(subprocess.Popen(command, env=os.environ | logs))
        alive.callback(third.kill)
        async with start_fleet(fleet, tmp_path / "run") as running:
            await running.until_regulating(timeout=90)
            await asyncio.sleep(5)
            moving = await running.status()
            assert all(
                moving[name]["error"] < 0.03 and not moving[name]["at_rest"] for name in fleet.followers
            )
            await running.send(kill="r2")
            await asyncio.sleep(3)
            await running.until_regulating(timeout=30)
            third.kill()
            await asyncio.sleep(18)
            states = {name: status["state"] for name, status in (await running.status()).items()}
            assert [states[name] for name in ("r1", "r2", "r3")] == ["regulating", "regulating", "safe"]
        for name, base in bases.items():
            entry = fleet.followers[name]
            goal = np.add([2, 1.4], entry.offset)
            assert true_place(base, entry.plant.origin) == pytest.approx(goal, abs=0.03) and not base.driven
    assert len(running.log("r2").headers) == 2
    assert not running.log("r3").ticks["u"][-100:].any()
