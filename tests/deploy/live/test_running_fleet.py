import asyncio
import json
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from coopreg.console.report import write_report
from coopreg.deploy import attach, load_fleet, open_recording, simulate_fleet, start_fleet
from coopreg.runtime import BadInput, RunFailed
from support import coopreg
from support.fleets import fleet_table, write_fleet
from support.pages import Page

PAIR = {"a": ["leader"], "b": ["a"]}
LEADER = {"reference": {"kind": "constant", "value": [1]}}


def table(**changes):
    made = fleet_table(PAIR, rate=50, leader=LEADER, **changes)
    return made if "duration" in changes else {key: made[key] for key in made if key != "duration"}


@pytest.fixture(scope="module")
def gains(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gains")
    return simulate_fleet(load_fleet(write_fleet(folder, table(duration=3))), folder / "run").folder


def started(folder, gains, virtual=True, **changes):
    fleet = load_fleet(write_fleet(folder, table(**changes)))
    return start_fleet(fleet, folder / "run", virtual=virtual, gains=gains)


async def reach(fleet, name, level):
    async for sample in fleet.samples(name):
        if abs(sample.y[0] - level) < 1e-3:
            return sample
        assert sample.t < 30, sample
    raise AssertionError("the fleet ended")


def stopped_safe(folder):
    last = [open_recording(folder).log(name).ticks for name in PAIR]
    return all(ticks["u"][-1] == 0 and ticks["state"][-1] == 6 and ticks["u"][:-1].any() for ticks in last)


@pytest.mark.parametrize("virtual", [True, pytest.param(False, marks=pytest.mark.realtime)])
async def test_a_set_point_is_reached_a_kill_is_survived_and_the_run_replays(tmp_path, gains, virtual):
    async with started(tmp_path, gains, virtual) as fleet:
        await fleet.until_regulating(timeout=30)
        receipt = await fleet.send(goto={"to": [3], "over": "1s"})
        assert receipt["confirmed"] == ["leader"] and 0 < receipt["notice"] < 3
        assert (await reach(fleet, "b", 3)).t > receipt["at"] + 0.8
        await fleet.send(kill="a")
        while (await fleet.status())["a"]["state"] == "regulating":
            await fleet.sleep(0.02)
        await fleet.until_regulating("a", timeout=30)
        await reach(fleet, "a", 3)
        with pytest.raises(BadInput, match="Did you mean 'goto'"):
            await fleet.send(got={"to": [3]})
    summary = fleet.summary()
    assert (summary["exit_status"], summary["followers"]["a"]["restarts"]) == (0, 1)
    assert stopped_safe(fleet.folder)
    assert coopreg("replay", fleet.folder).returncode == 0
    assert "the operator sent goto" in Page(write_report(open_recording(fleet.folder))).text


async def test_a_cut_is_felt_and_healed_and_the_block_outlasts_the_default_duration(tmp_path, gains):
    async with started(tmp_path, gains) as fleet:
        await fleet.until_regulating(timeout=30)
        await fleet.send(cut={"from": "a", "to": "b"})
        with pytest.raises(TimeoutError, match="b: safe: cut off"):
            await fleet.sleep("25s")
            await fleet.until_regulating(timeout=1)
        await fleet.send(heal={})
        await fleet.until_regulating(timeout=5)
        await fleet.sleep(5)
        assert (await fleet.status())["b"]["error"] < 1e-3
    assert fleet.summary()["duration"] > 30


async def test_a_stated_duration_holds(tmp_path, gains):
    async with started(tmp_path, gains, duration=2) as fleet:
        times = [sample.t async for sample in fleet.samples("a")]
        assert np.diff(times) == pytest.approx(0.02) and 1.9 < times[-1] <= 2
        assert (await fleet.status())["a"]["state"] == "stopped"
        with pytest.raises(RunFailed, match="has ended"):
            await fleet.send(heal={})


async def test_tasks_wake_at_their_own_virtual_times(tmp_path, gains):
    async def woken(seconds):
        await fleet.sleep(seconds)
        return fleet.t

    async with started(tmp_path, gains) as fleet:
        assert await asyncio.gather(woken(7), woken(0.5), woken(3)) == pytest.approx([7, 0.5, 3])


async def test_an_event_goes_to_all_or_to_none(tmp_path, gains):
    async with started(tmp_path, gains, restart={"limit": 0}) as fleet:
        await fleet.until_regulating(timeout=30)
        await fleet.send(kill="b")
        with pytest.raises(RunFailed, match=r"No answer from b.* not sent"):
            await fleet.send(formation={"offsets": {"a": [1], "b": [2]}, "over": 1})
        await fleet.sleep(6)
        assert (await anext(fleet.samples("a"))).y == pytest.approx([1], abs=1e-3)


@pytest.mark.realtime
async def test_a_task_cancelled_twice_leaves_the_plants_safe_and_no_process(tmp_path, gains):
    async def hold():
        async with started(tmp_path, gains, virtual=False, secure=True) as fleet:
            await fleet.until_regulating(timeout=30)
            inside.set()
            await asyncio.Event().wait()

    inside, before = asyncio.Event(), set(psutil.Process().children(recursive=True))
    task = asyncio.create_task(hold())
    await asyncio.wait_for(inside.wait(), 60)
    async with attach(tmp_path / "run") as visitor:
        await visitor.send(goto={"to": [2], "over": 0.5})
        await reach(visitor, "b", 2)
    sent = await asyncio.to_thread(
        coopreg, "send", tmp_path / "run", "goto = { to = [-1], over = 0.5 }", "--json"
    )
    async with attach(tmp_path / "run") as visitor:
        assert (await reach(visitor, "b", -1)).t > json.loads(sent.stdout)["at"]
    for _ in range(2):
        task.cancel()
        await asyncio.sleep(0.01)
    with pytest.raises(asyncio.CancelledError):
        await task
    assert stopped_safe(tmp_path / "run")
    assert set(psutil.Process().children(recursive=True)) <= before


PROGRAM = """
import asyncio, sys
from coopreg.deploy import load_fleet, start_fleet
async def main():
    async with start_fleet(load_fleet("fleet.toml"), "run", gains=sys.argv[1]) as fleet:
        await fleet.until_regulating(timeout=60)
        await fleet.sleep(0.2)
        print("inside", flush=True)
        await asyncio.to_thread(sys.stdin.readline) if sys.argv[2] == "raise" else await fleet.sleep(600)
        raise ValueError("the test failed")
asyncio.run(main()) if sys.argv[2] != "bare loop" else asyncio.new_event_loop().run_until_complete(main())
"""


@pytest.mark.realtime
@pytest.mark.parametrize("way", ["raise", "ctrl-c", "bare loop"])
def test_an_exception_or_ctrl_c_leaves_the_plants_safe_and_no_process(tmp_path, gains, way):
    write_fleet(tmp_path, table())
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, gains, way], cwd=tmp_path, text=True, **pipes
    ) as program:
        assert program.stdout.readline() == "inside\n"
        agents = psutil.Process(program.pid).children(recursive=True)
        if way != "raise":
            program.send_signal(signal.SIGINT)
        errors = program.communicate("\n", timeout=60)[1]
    assert ("the test failed" if way == "raise" else "KeyboardInterrupt") in errors
    assert len(agents) >= 3 and psutil.wait_procs(agents, timeout=5)[1] == []
    assert stopped_safe(tmp_path / "run")


async def test_what_cannot_start_raises_before_the_block(tmp_path, gains):
    plant = {"kind": "serial", "port": "absent", "states": 1, "inputs": 1, "outputs": 1}
    with pytest.raises(BadInput, match="absent"):
        async with started(tmp_path, gains, virtual=False, defaults={"plant": plant}):
            pytest.fail("the block began")
    with pytest.raises(BadInput, match="simulation"):
        async with attach(gains):
            pytest.fail("the block began")


def test_send_names_what_is_wrong_with_an_event(gains):
    result = coopreg("send", gains, "goto = { to = [1")
    assert result.returncode == 2 and "the event: is not valid TOML" in result.stderr
