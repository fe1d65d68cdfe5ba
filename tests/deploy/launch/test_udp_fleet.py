"""A fleet of real processes over sealed UDP, with clocks that differ."""

import signal

import pytest

from support.fleets import fleet_table
from support.live import live_fleet

pytestmark = pytest.mark.realtime


def test_a_follower_learns_and_hears_its_leader_again_after_that_was_killed(tmp_path):
    skew = {"offset": "1h", "ppm": 50}
    table = fleet_table({"f1": ["leader"]}, rate=50, transport="udp", secure=True, skew=skew)
    with live_fleet(tmp_path, table, "--packet-loss", "0.2") as fleet:
        fleet.tracks("f1")
        killed = fleet.process("leader")
        killed.kill()
        fleet.reaches("leader", "regulating", anew=lambda status: status["pid"] != killed.pid)
        before = fleet.status("f1")["links"]["leader"]["received"]
        status = fleet.reaches(
            "f1", "regulating", fed=lambda s: s["links"]["leader"]["received"] > before + 20
        )
        exit_status, summary = fleet.finish(signal.SIGINT)
    link = status["links"]["leader"]
    assert link["lost"] > 0 and link["stalls"] >= 1 and link["clock_uncertainty"] is not None
    assert exit_status == 0 and summary["followers"]["f1"]["restarts"] == 0
