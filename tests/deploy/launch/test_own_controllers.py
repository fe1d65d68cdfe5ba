"""Users' controllers in real processes."""

import json

import pytest

from coopreg.deploy import open_recording
from support import coopreg
from support.fleets import fleet_table, line_of, own_controller, rig, write_fleet

pytestmark = pytest.mark.realtime


def test_they_run_and_replay_and_a_faulty_one_is_made_safe_while_it_still_relays(tmp_path):
    graph = {"sleeps": ["leader"], "raises": ["leader"], "sound": ["sleeps"], "pid": ["raises"]}
    table = fleet_table(graph, 5, {"limits": {"safe_input": [0.25], "stale": 2}}, rate=50)
    for name in ("sleeps", "raises"):
        table["followers"][name]["controller"] = own_controller(fault=name, at=2)
    table["followers"]["sound"] |= {"controller": own_controller("Solitary"), "plant": rig()}
    table["followers"]["pid"]["controller"] = {"kind": "pid", "kp": [10], "ki": [10]}
    result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run", "--json")
    followers = json.loads(result.stdout)["followers"]
    assert [followers[name]["state"] for name in graph] == ["safe", "safe", "regulating", "regulating"]
    for name in ("sleeps", "raises"):
        assert line_of(f"# {name} here") in followers[name]["reason"]
        assert followers[name]["restarts"] == 0
        record = open_recording(tmp_path / "run").follower(name)
        assert (record.log.ticks["u"][record.t > 2.05] == 0.25).all()
    replay = coopreg("replay", tmp_path / "run")
    assert (replay.returncode, replay.stdout.count("replay exactly\n")) == (0, 4), replay.stdout


def test_one_that_cannot_be_broken_off_ends_its_process_and_stays_tripped(tmp_path):
    follower = {"controller": own_controller(fault="resists"), "plant": rig()}
    table = fleet_table({"a": ["leader"]}, 8, follower, rate=50)
    result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run", "--json")
    a = json.loads(result.stdout)["followers"]["a"]
    assert (result.returncode, a["unsafe"]) == (1, None)
    states = [e for e in open_recording(tmp_path / "run").log("a").events if e["kind"] == "state"]
    assert any(line_of("# resists here") in event["reason"] for event in states)
    assert [event["state"] for event in states].count("regulating") == 1


def test_a_class_that_cannot_be_made_stops_the_start(tmp_path):
    table = fleet_table({"a": ["leader"]}, 2, {"controller": own_controller(gian=1)})
    result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run")
    assert result.returncode != 0 and "gian" in result.stderr and "Traceback" not in result.stderr
