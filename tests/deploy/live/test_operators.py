"""Operators of a fleet in real time: one that is suspended, one that joins a follower, and one that steers."""

import asyncio
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

from coopreg.deploy import open_recording, start_fleet
from coopreg.deploy.fleet import event_book
from coopreg.deploy.fleet.event_book import EventBook, keep_fleet, kept_fleet
from coopreg.deploy.fleet.file import read_fleet
from coopreg.deploy.launch.joining import admit_follower
from coopreg.runtime import BadInput, RunFailed
from support import COOPREG, ROOT, coopreg
from support.fleets import write_fleet
from support.steered import REST, formation, load, stiff

pytestmark = pytest.mark.realtime
LIVE = {"kind": "live", "speed": 0.5, "acceleration": 2}
HOLDER = """
import os, pathlib, signal, sys
from coopreg.deploy.fleet.event_book import EventBook
with EventBook(pathlib.Path(sys.argv[1])).opened():
    print(flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)
"""


def test_a_send_behind_a_suspended_operator_gives_up_and_names_it(tmp_path, monkeypatch):
    keep_fleet(tmp_path, load(tmp_path, stiff(REST)))
    monkeypatch.setattr(event_book, "_PATIENCE", 0.2)
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            with (
                pytest.raises(RunFailed, match=f"process {holder.pid}.*Ctrl-Z"),
                EventBook(tmp_path).opened(),
            ):
                pass
        finally:
            holder.send_signal(signal.SIGKILL)
    with EventBook(tmp_path).opened() as (fleet, _):
        assert list(fleet.followers) == ["a", "b", "c"]


async def test_a_newcomer_is_judged_by_the_fleet_as_it_runs_and_changes_nothing_else(tmp_path):
    def join(offset, **edits):
        table = stiff(REST, names="ab", **settings) | edits
        table["followers"]["b"]["offset"] = offset
        with ExitStack() as held:
            admit_follower(run, read_fleet(write_fleet(tmp_path, table)), "b", held)

    settings = {"spacing": 0.5, "duration": 60, "bounds": {"followers": 2, "eps1": 1, "eps2": 2}}
    async with start_fleet(
        load(tmp_path, stiff(REST, names="a", **settings)), run := tmp_path / "run"
    ) as fleet:
        await fleet.send(formation={"offsets": {"a": [1, 0]}, "over": 0.2})
        await fleet.sleep(1.2)
        with pytest.raises(BadInput, match="a and b would be 0 apart"):
            join([1, 0])
        with pytest.raises(BadInput, match=r"leader\.reference: .*Set it back"):
            join([0, 0], leader={"reference": REST | {"value": [5, 5]}})
        join([0, 0], events=[formation(50, 1, a=[9, 9], b=[0, -1])])  # into the place that a has left
    (event,) = kept_fleet(run).events
    assert list(kept_fleet(run).followers) == ["a", "b"] and event.formation.offsets == {"b": [0, -1]}


async def until(fleet, name, reached):
    deadline = time.monotonic() + 20
    async for sample in fleet.samples(name):
        if reached(np.array(sample.y)):
            return
        assert time.monotonic() < deadline, sample


async def test_a_waiting_fleet_is_steered_from_python_from_lines_and_from_the_keyboard(tmp_path):
    table = stiff(LIVE | {"start": [0, 0]}, names="ab", duration=90)
    table["leader"]["wait"] = True
    async with start_fleet(load(tmp_path, table), run := tmp_path / "run") as fleet:
        await fleet.until_regulating(timeout=20)
        await fleet.steer(to=[0.1, 0])
        await until(fleet, "b", lambda y: np.allclose(y, [1.1, 0], atol=0.005))
        lines = subprocess.run(
            [COOPREG, "steer", run], input="# go\n0.2, 0.1\nnorth\n", capture_output=True, text=True
        )
        assert lines.returncode == 2 and "line 3: 'north' is no goal" in lines.stderr
        await until(fleet, "b", lambda y: np.allclose(y, [1.2, 0.1], atol=0.005))
        ours, theirs = pty.openpty()
        with subprocess.Popen([COOPREG, "steer", run], stdin=theirs, stdout=subprocess.PIPE) as keys:
            await asyncio.to_thread(keys.stdout.readline)
            os.write(ours, b"\x1b[B")
            await until(fleet, "b", lambda y: y[1] < 0 and abs(y[0] - 1.2) < 0.005)
            os.write(ours, b"q")
        os.close(ours), os.close(theirs)
        assert keys.returncode == 0
    assert coopreg("replay", run).stdout.count("replay exactly\n") == 2
    assert coopreg("report", run).returncode == 0


@pytest.mark.slow
def test_a_source_is_followed_in_real_time_and_the_duration_counts_from_the_wait(tmp_path):
    source = {"kind": "python", "factory": f"{ROOT}/tests/support/marker.py:Marker", "outputs": 3}
    table = stiff(LIVE | {"source": source}, names="a", duration=5)
    table["leader"]["wait"] = True
    assert coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run").returncode == 0
    run = open_recording(tmp_path / "run")
    assert run.end == pytest.approx(run.summary()["ready"] + 5)
    np.testing.assert_allclose(run.follower("a").y[-1], [5 + 0.2 * (run.end - 2.1), 7], atol=0.05)
