"""Faults of processes, signals and drivers, for real."""

import os
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from coopreg.deploy import load_fleet, open_recording, simulate_fleet
from coopreg.runtime import read_log
from support import COOPREG, coopreg
from support.fleets import fleet_table, reasons, rig, states, write_fleet
from support.live import LiveFleet, gone, live_agents, live_fleet, wait_for

pytestmark = pytest.mark.realtime
CHAIN = {"a": ["leader"], "b": ["a"], "c": ["b"]}
SAFE = {"safe_input": [0.125]}


@pytest.fixture(scope="module")
def gains(tmp_path_factory):
    """With these, followers skip the solver and the experiment."""
    folder = tmp_path_factory.mktemp("gains")
    return "--gains", simulate_fleet(
        load_fleet(write_fleet(folder, fleet_table(CHAIN, 2))), folder / "run"
    ).folder


def rigs(folder, faults=None, **settings):
    table = fleet_table(CHAIN, defaults={"limits": SAFE}, **settings)
    for name, follower in table["followers"].items():
        options = {"fault": faults[name]} if name in (faults or {}) else {}
        follower["plant"] = rig(diary=str(folder / f"{name}.diary"), switch=str(folder / "switch"), **options)
    return table


def diary(folder, name):
    return (folder / f"{name}.diary").read_text().split()


@pytest.mark.slow
def test_killed_agents_come_back_in_phase_and_the_run_replays(tmp_path, gains):
    table = fleet_table(CHAIN, links={"delay": "20ms", "loss": 0.1}, events=[{"at": 2, "kill": "a"}])
    with live_fleet(tmp_path, table, *gains) as fleet:
        wait_for(lambda: (fleet.status("c").get("t") or 0) > 3, "the scheduled kill")
        for name in ("b", "leader"):
            fleet.tracks("b")
            victim = fleet.process(name)
            assert not [m for m in victim.memory_maps() if "/cvxpy/" in m.path or "/scipy/" in m.path]
            last_seen = fleet.status(name)["t"]
            victim.kill()
            fleet.reaches(name, "regulating", anew=lambda status, old=victim.pid: status["pid"] != old)
            ticks = read_log(fleet.folder / f"{name}.log").ticks
            assert ticks["t"][ticks["life"] == 0][-1] > last_seen - 0.5
        fleet.tracks("c")
        status, summary = fleet.finish(signal.SIGINT)
    assert (status, [f["restarts"] for f in summary["followers"].values()]) == (0, [1, 1, 0])
    run = open_recording(fleet.folder)
    leader, c = run.log("leader").ticks, run.follower("c").log.ticks
    since_start = leader["clock"] - leader["t"]
    assert np.ptp(since_start) < 1e-6
    assert np.abs(c["y"][-50:-1, 0] - np.sin(c["clock"][-50:-1] - since_start[0])).max() < 5e-3
    assert "exciting" not in states(run.follower("b"), 0, 200)
    replay = coopreg("replay", fleet.folder)
    assert (replay.returncode, replay.stdout.count("replay exactly")) == (0, 3)


def test_each_signal_applies_the_safe_input_and_logs_why(tmp_path, gains):
    signals = {"c": signal.SIGINT, "b": signal.SIGTERM, "a": signal.SIGHUP}
    with live_fleet(tmp_path, rigs(tmp_path), *gains) as fleet:
        for name, number in signals.items():
            fleet.reaches(name, "regulating")
            wait_for(lambda name=name: set(diary(tmp_path, name)) - {"0.125"}, f"{name} to drive its plant")
            process = fleet.process(name)
            process.send_signal(number)
            wait_for(lambda process=process: gone(process), f"{name} to exit")
            assert diary(tmp_path, name)[-2:] == ["0.125", "closed"]
            assert set(diary(tmp_path, name)) > {"0.125", "closed"}
        _, summary = fleet.finish(signal.SIGTERM)
    for name, number in signals.items():
        assert f"received {number.name}" in reasons(open_recording(fleet.folder).follower(name))
        assert summary["followers"][name]["restarts"] == 0


def test_a_killed_launcher_leaves_no_process_and_every_plant_safe(tmp_path):
    table = rigs(tmp_path)
    table["defaults"]["experiment"] = {"duration": 100}
    with live_fleet(tmp_path, table) as fleet:
        fleet.reaches("c", "exciting")
        family = psutil.Process(fleet.launcher.pid).children(recursive=True)
        assert len(family) == 5, "four agents, and one solver server for all"
        fleet.launcher.kill()
        wait_for(lambda: all(map(gone, family)), "all to exit")
    for name in CHAIN:
        assert diary(tmp_path, name)[-2:] == ["0.125", "closed"]
        assert "the launcher is gone" in reasons(open_recording(fleet.folder).follower(name))


def test_hung_drivers_trip_until_cleared_and_stop_halts_the_fleet(tmp_path, gains):
    table = rigs(tmp_path, {"a": "hang", "b": "stuck", "c": "write_hang"}, secure=True)
    table["followers"]["c"]["limits"] = {"safe_input": [0]}
    with live_fleet(tmp_path, table, *gains) as fleet:
        fleet.reaches("c", "regulating")
        stuck = fleet.process("b")
        (tmp_path / "switch").touch()
        assert "hung in read()" in fleet.reaches("a", "safe")["reason"]
        assert "hung in write()" in fleet.reaches("c", "safe")["reason"]
        wait_for(lambda: gone(stuck), "b to give up")
        assert (diary(tmp_path, "a")[-1], diary(tmp_path, "c")[-1]) == ("0.125", "0.0")
        assert diary(tmp_path, "b")[diary(tmp_path, "b").index("closed") - 1] == "0.125"
        (tmp_path / "switch").unlink()
        assert "could not be interrupted" in fleet.reaches("b", "safe")["reason"]
        fleet.reaches("c", "safe", relayed=lambda status: status["links"]["b"]["counted"])
        assert coopreg("stop", fleet.folder, "--clear").returncode == 0
        for name in CHAIN:
            fleet.tracks(name)
        assert coopreg("stop", fleet.folder).returncode == 0
        status, summary = fleet.finish()
    assert (status, {f["state"] for f in summary["followers"].values()}) == (0, {"regulating"})
    assert diary(tmp_path, "a")[-2:] == ["0.125", "closed"]
    keys = list((fleet.folder / "keys").iterdir())
    assert {key.stat().st_mode & 0o777 for key in keys} == {0o600}
    secrets = [key.read_bytes().strip() for key in keys] + [
        p.key.encode() for p in fleet.control.manifest.peers.values()
    ]
    for path in [*fleet.folder.glob("*.log"), *fleet.folder.glob("*.out"), *fleet.folder.glob("*.html")]:
        assert not [secret for secret in secrets if secret in path.read_bytes()]


def test_a_frozen_peer_is_dropped_and_on_waking_skips_its_backlog(tmp_path, gains):
    with live_fleet(tmp_path, fleet_table(CHAIN, skew={"offset": "5h", "ppm": 100}), *gains) as fleet:
        fleet.tracks("c")
        assert 0 < fleet.status("c")["links"]["b"]["clock_uncertainty"] < 0.05
        frozen = fleet.process("b")
        frozen.suspend()
        try:
            fleet.reaches("c", "regulating", alone=lambda status: not status["links"]["b"]["counted"])
            time.sleep(1.5)  # long enough for c to give up on the connection, which b never closed
        finally:
            frozen.resume()
        fleet.reaches("c", "regulating", rejoined=lambda status: status["links"]["b"]["counted"])
        fleet.finish(signal.SIGINT)
    log = read_log(fleet.folder / "b.log")
    woke = int(np.argmax(log.ticks["missed"]))
    assert log.ticks["missed"][woke] > 200
    later = log.messages["tick"] > woke
    assert log.messages["sent"][later].min() > log.ticks["clock"][woke] - 0.5


def test_agents_start_by_hand_in_any_order_and_outlive_a_full_disk(tmp_path, gains):
    earlier = coopreg(
        "run", write_fleet(tmp_path, fleet_table(CHAIN, 0.1)), "--out", tmp_path / "run", *gains
    )
    assert earlier.returncode in (0, 1)
    folder = tmp_path / "run"
    if os.path.exists("/dev/full"):
        (folder / "b.log").unlink()
        (folder / "b.log").symlink_to("/dev/full")
    with live_agents(folder) as (start, fleet):
        for name in ("c", "a", "b"):
            start(name)
            fleet.reaches(name, "waiting")
        start("leader")
        fleet.tracks("c")
        assert "No space left" in fleet.status("b")["trouble"] or not os.path.exists("/dev/full")
        twin = subprocess.run(
            [COOPREG, "agent", folder / "a.toml"], capture_output=True, text=True, timeout=60
        )
        assert (twin.returncode, "a.toml: network.port: " in twin.stderr) == (2, True)


@pytest.mark.slow
def test_a_follower_joins_unplanned_and_a_dead_solver_is_survived(tmp_path, gains):
    table = fleet_table(CHAIN, secure=True, bounds={"followers": 4, "eps1": 1, "eps2": 3})
    with live_fleet(tmp_path, table, *gains) as fleet:
        fleet.reaches("c", "regulating")
        table["followers"]["d"] = {"hears": {"c": 1, "leader": 1}, "experiment": {"duration": 2}}
        join = ["join", fleet.folder, write_fleet(tmp_path, table | {"rate": 50}), "d"]
        assert "rate: is 50.0, but the fleet is running with 100.0" in coopreg(*join).stderr
        write_fleet(tmp_path, table)
        with psutil.Popen([COOPREG, *join]) as joiner:
            try:
                wait_for((fleet.folder / "d.log").exists, "d to start")
                larger = LiveFleet(fleet.folder)
                with larger.control:
                    larger.reaches("d", "exciting")
                    joiner.children()[0].kill()
                    larger.tracks("d")
                    wait_for(lambda: not joiner.children(), "the solver to go, once it has answered")
                assert "d" in coopreg("stop", fleet.folder).stdout
                assert joiner.wait(30) == 0
            finally:
                if joiner.poll() is None:
                    joiner.kill()
        fleet.finish()
    run = open_recording(fleet.folder)
    assert run.summary()["followers"]["d"]["state"] == "regulating"
    assert states(run.follower("c"), run.manifest.joins["d"], run.end - 1) == {"regulating"}
