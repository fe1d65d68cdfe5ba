"""The places channel between real processes."""

import json

import numpy as np
import psutil
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import open_recording
from support import COOPREG, coopreg
from support.fleets import LAG, write_fleet
from support.live import LiveFleet, live_fleet, wait_for
from support.scenes import RATE, Played, ring, scene

pytestmark = [pytest.mark.realtime, pytest.mark.slow]


@pytest.mark.parametrize("transport", ["zmq", "udp"])
def test_a_follower_that_joins_is_heard_by_the_leader_even_after_that_restarts(tmp_path, transport):
    table = {
        "rate": 25,
        "transport": transport,
        "secure": True,
        "skew": {"offset": "1h", "ppm": 50},
        "bounds": {"followers": 2, "eps1": 1, "eps2": 1},
        "leader": {"reference": {"kind": "waypoints", "points": [[0, 0], [30, 1]]}, "on_fault": "hold"},
        "defaults": {"plant": LAG, "controller": {"kind": "pid", "kp": [2]}},
        "followers": {"a": {"hears": {"leader": 1}}},
    }

    def answered(fleet, name):
        before = wait_for(lambda: fleet.status(name), f"{name} to answer")["places"]["received"]
        fleet.reaches(name, "regulating", more=lambda status: status["places"]["received"] > before + 5)

    with live_fleet(tmp_path, table) as fleet:
        answered(fleet, "a")
        table["followers"]["b"] = {"hears": {"a": 1}}
        with psutil.Popen([COOPREG, "join", fleet.folder, write_fleet(tmp_path, table), "b"]) as joiner:
            try:
                wait_for((fleet.folder / "b.log").exists, "b to start")
                larger = LiveFleet(fleet.folder)
                with larger.control:
                    answered(larger, "b")
                    killed = larger.process("leader")
                    killed.kill()
                    larger.reaches("leader", "regulating", anew=lambda status: status["pid"] != killed.pid)
                    answered(larger, "b")
            finally:
                joiner.terminate()


def test_robots_keep_clear_of_one_that_is_killed_on_its_way_over_udp(tmp_path):
    table = scene(ring(4), -ring(4), transport="udp", secure=True, duration=30, over=8)
    table["events"].append({"at": 6, "kill": "r1"})
    table["followers"]["r1"]["plant"]["options"]["trace"] = str(tmp_path / "trace.json")
    result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run")
    played = Played(
        table,
        np.array([json.loads(row) for row in (tmp_path / "trace.json").read_text().splitlines()][RATE:]),
    )
    assert "r1 was killed" in result.stdout + result.stderr
    assert played.gap > 0 and played.arrived.tolist() == [False, True, True, True]
    assert np.linalg.norm(played.trace[-1, 0]) < 1
    log = open_recording(tmp_path / "run").log("r3", messages=True)
    assert log.places["silent"].any() and replay_log(log).difference is None
