"""The places channel between real processes."""

import psutil
import pytest

from support import COOPREG
from support.fleets import LAG, write_fleet
from support.live import LiveFleet, live_fleet, wait_for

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
