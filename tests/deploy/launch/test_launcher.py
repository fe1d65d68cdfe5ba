"""Whole runs, with real processes and sockets."""

import json
import socket
import subprocess
import tomllib

import numpy as np
import pytest

from coopreg.deploy import open_recording
from support import COOPREG, coopreg
from support.fleets import demo_table, fleet_table, rig, write_fleet

pytestmark = pytest.mark.realtime
PAIR = {"a": ["leader"], "b": ["a"]}


@pytest.fixture(scope="module")
def demos(tmp_path_factory):
    """Two fleets at once: the demo as it is, and the demo on bad links."""
    folder = tmp_path_factory.mktemp("demos")
    options = {"plain": [], "bad": ["--delay", "100ms", "--jitter", "30ms", "--loss", "0.2"]}
    launchers = {
        name: subprocess.Popen(
            [COOPREG, "demo", "--json", "--out", name, *extra], cwd=folder, stdout=subprocess.PIPE
        )
        for name, extra in options.items()
    }
    outputs = {name: launcher.communicate(timeout=200)[0] for name, launcher in launchers.items()}
    assert [launcher.returncode for launcher in launchers.values()] == [0, 0]
    return folder, {name: json.loads(output) for name, output in outputs.items()}


@pytest.mark.parametrize("name", ["plain", "bad"])
@pytest.mark.slow
def test_the_demo_learns_and_converges(demos, name):
    followers = demos[1][name]["followers"]
    assert list(followers) == ["f1", "f2", "f3", "f4"]
    for follower, table in zip(followers.values(), demo_table()["followers"].values(), strict=True):
        assert (follower["state"], follower["restarts"]) == ("regulating", 0)
        assert follower["error_max"] < 2e-3
        closed_loop = np.array(table["plant"]["A"]) + np.array(table["plant"]["B"]) @ follower["K1"]
        assert np.linalg.eigvals(closed_loop).real.max() < 0
        assert {"K2", "mu", "ticks", "missed", "late_p50_us", "late_p99_us"} <= follower.keys()


@pytest.mark.slow
def test_no_follower_gets_the_graph_or_anothers_data(demos):
    run = demos[0] / "plain"
    graph = {name: set(table["hears"]) for name, table in demo_table()["followers"].items()}
    for name, heard in graph.items():
        text = (run / f"{name}.toml").read_text()
        file = tomllib.loads(text)
        listeners = {other for other in graph if name in graph[other]}
        assert set(file["network"]["peers"]) == set(file["follower"]["hears"]) == heard
        assert set(file["network"]["admitted"]) == listeners | {"operator"}
        assert text.count("hears") == text.count("kind = ") == 1
        assert file["network"].get("bind", "127.0.0.1") == "127.0.0.1"
        log = open_recording(run).log(name, messages=True)
        assert {
            log.header["neighbours"][int(index)] for index in np.unique(log.messages["neighbour"])
        } == heard
        assert not {"A", "B", "C", "D", "plant", "v0"} & log.header["brief"].keys()
    assert set(tomllib.loads((run / "leader.toml").read_text())["network"]["admitted"]) == {"f1", "operator"}


@pytest.mark.slow
def test_an_existing_run_folder_is_never_overwritten(demos):
    before = {path: path.read_bytes() for path in (demos[0] / "plain").iterdir()}
    for command in (["demo"], ["simulate", write_fleet(demos[0], demo_table())]):
        result = coopreg(*command, "--out", demos[0] / "plain")
        assert (result.returncode, "never overwritten" in result.stderr) == (2, True)
    assert before == {path: path.read_bytes() for path in (demos[0] / "plain").iterdir()}


def test_a_taken_port_is_named_before_anything_starts(tmp_path):
    table = fleet_table(PAIR)
    with socket.create_server(("127.0.0.1", 0)) as holder:
        table["followers"]["b"]["port"] = holder.getsockname()[1]
        result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run")
    assert result.returncode == 2
    assert "fleet.toml: followers.b.port: " in result.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("plant", "message"), [(rig(colour="red"), "TypeError"), (rig(fault="shape", start=0), "gave 2 states")]
)
def test_a_plant_that_cannot_work_stops_the_run_before_any_plant_moves(tmp_path, plant, message):
    table = fleet_table(PAIR)
    table["followers"]["a"]["plant"] = rig(diary=str(tmp_path / "diary"))
    table["followers"]["b"]["plant"] = plant
    result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run")
    assert result.returncode == 2
    assert "fleet.toml: followers.b.plant: " in result.stderr
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert set((tmp_path / "diary").read_text().split()) <= {"0.0", "closed"}


def test_uninformative_data_end_the_run_with_status_3(tmp_path):
    table = fleet_table(PAIR, 5)
    table["followers"]["a"]["plant"] = {"A": [[0.1]], "B": [[0]], "x0": [1]}
    result = coopreg("run", write_fleet(tmp_path, table), "--json", cwd=tmp_path)
    a, b = json.loads(result.stdout)["followers"].values()
    assert (result.returncode, a["state"], b["state"]) == (3, "safe", "regulating")
    assert "a: the data are not informative" in result.stderr
