"""`run` and `preflight` with hosts that are folders on this machine, behind a stand-in for ssh."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from coopreg.deploy import load_fleet, run_fleet
from coopreg.deploy.fleet.remote_options import RemoteOptions
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.remote.addresses import FIRST_PORT
from coopreg.deploy.remote.fetching import fetch_outputs
from coopreg.deploy.remote.hosts import Host, hosts_of
from coopreg.deploy.remote.packing import own_wheel
from coopreg.deploy.remote.run import probe
from coopreg.deploy.remote.run.preflight import HERE, problems, realistic_rate
from coopreg.deploy.remote.run.remote_run import NOT_FETCHED
from coopreg.deploy.remote.tasks.python import borrow_compiled
from coopreg.runtime.errors import BadInput, RunFailed
from support import coopreg
from support.fleets import fleet_table, rig, write_fleet
from support.hosts import OFFLINE, on_hosts, stand_in_ssh
from support.live import gone, live_fleet, wait_for

pytestmark = pytest.mark.realtime


@pytest.fixture
def homes(tmp_path, monkeypatch):
    monkeypatch.setenv("COOPREG_SSH", stand_in_ssh(tmp_path / "homes", "pi1")["COOPREG_SSH"])
    return tmp_path / "homes"


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    """One installation serves these tests. Its path would break a careless shell command."""
    return OFFLINE | {"folder": str(tmp_path_factory.mktemp("host") / 'it\'s $(exit 9); `a` "b"')}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1] % 4000 * 2 + 9000


def pair(remote, **defaults):
    table = fleet_table({"f1": ["leader"]}, defaults=defaults)
    table["leader"]["port"] = free_port()
    return on_hosts(table, remote, f1="pi1")


def test_an_agent_that_loses_the_launcher_goes_safe_and_its_logs_stay_on_the_host(tmp_path, homes, remote):
    diary = tmp_path / "diary"
    table = pair(remote | {"patience": 2, "cpu": 0}, plant=rig(diary=str(diary)))
    with live_fleet(tmp_path, table, env=os.environ) as fleet:
        fleet.reaches("f1", "exciting")
        agent = fleet.process("f1")
        assert sys.platform != "linux" or agent.cpu_affinity() == [0]
        fleet.launcher.send_signal(signal.SIGSTOP)  # the session stays open, as when a cable is pulled
        wait_for(lambda: gone(agent), "the agent to stop by itself")
        (homes / "pi1").rename(homes / "unplugged")
        fleet.launcher.send_signal(signal.SIGCONT)
        wait_for(lambda: "giving up" in (tmp_path / "stderr").read_text(), "the launcher to notice")
        status, _ = fleet.finish(signal.SIGINT)
    entries = diary.read_text().split()
    assert entries[-2:] == ["0.0", "closed"] and entries.count("closed") == 1 and len(set(entries)) > 3
    assert status == 1
    assert "the connection to pi1 was lost" in (tmp_path / "stderr").read_text()
    assert "scp -r" in (tmp_path / "run" / NOT_FETCHED).read_text()
    assert [log.stat().st_size > 0 for log in Path(remote["folder"]).glob("runs/*/out/f1.log")] == [True]


STALLED_SSH = """
import os, subprocess, sys, time
if "agent_supervisor" not in sys.argv[-1]:
    os.execvp(sys.argv[1], sys.argv[1:])
session = subprocess.Popen(sys.argv[1:], stdin=subprocess.PIPE)
time.sleep(100)
"""


def test_a_stop_gets_past_a_session_that_has_stalled(tmp_path, homes, remote):
    diary = tmp_path / "diary"
    stalled = f"{shlex.join([sys.executable, '-c', STALLED_SSH])} {os.environ['COOPREG_SSH']}"
    table = pair(remote | {"patience": 90}, plant=rig(diary=str(diary)))
    with live_fleet(tmp_path, table, env=os.environ | {"COOPREG_SSH": stalled}) as fleet:
        fleet.reaches("f1", "exciting")
        fleet.finish(signal.SIGINT)
    assert diary.read_text().split()[-2:] == ["0.0", "closed"]
    assert "did not confirm" not in (tmp_path / "stderr").read_text()
    assert not (tmp_path / "run" / NOT_FETCHED).exists()
    fleet_id = json.loads((tmp_path / "run/run.json").read_text())["fleet"]
    assert not list(Path(remote["folder"]).glob(f"runs/{fleet_id}*"))


def test_a_killed_agent_is_started_again_and_logs_come_back_after_the_launcher_fails(tmp_path, homes, remote):
    class Breaking(NoViewer):
        news = ""

        def tell(self, news):
            self.news += news

        def show(self, t, statuses):
            if "restarting" in self.news and statuses()["leader"]["state"] == "regulating":
                raise RunFailed("the terminal broke")

    # The follower joins too late to take part, which spares loading its solver.
    table = fleet_table(
        {"f1": ["leader"]}, 100, events=[{"at": 0.4, "kill": "leader"}, {"at": 99, "join": "f1"}]
    )
    table["followers"]["f1"]["port"] = free_port()
    fleet, viewer = load_fleet(write_fleet(tmp_path, on_hosts(table, remote, leader="pi1"))), Breaking()
    with pytest.raises(RunFailed, match="the terminal broke"):
        run_fleet(fleet, tmp_path / "run", viewer=viewer)
    assert "leader was killed by signal 9; restarting it" in viewer.news
    assert (tmp_path / "run/leader.log").stat().st_size and not (tmp_path / "run" / NOT_FETCHED).exists()


def test_what_a_driver_wrote_comes_back_and_no_host_replaces_the_files_of_another(tmp_path, homes):
    host, out = Host("pi1", ["f1"], RemoteOptions(python=sys.executable), []), tmp_path / "run"
    sent = {
        "plant/rig.py": b"code",
        "plant/table.csv": b"1",
        "keys/f1.key": b"key",
        "out/f1.gains.json": b"{}",
    }
    there = Path(host.ask("unpack", sent, fleet_folder="runs/a")["folder"])
    assert (there / "keys/f1.key").stat().st_mode & 0o777 == 0o600
    written = {
        "out/f1.log": bytes(3 * 2**20),
        "out/f2.log": b"2",
        "plant/table.csv": b"3",
        "plant/my data": b"",
    }
    for name, content in written.items():
        (there / name).write_bytes(content)
    fetch_outputs(host, out, fleet_folder="runs/a")
    assert {str(p.relative_to(out)): p.stat().st_size for p in out.rglob("*") if p.is_file()} == {
        "f1.log": 3 * 2**20,
        "f1.gains.json": 2,
        "hosts/pi1/f2.log": 1,
        "hosts/pi1/plant/table.csv": 1,
        "hosts/pi1/plant/my data": 0,
    }


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"host": "pi9"}, RunFailed, r"pi9 cannot be reached: .*No route to host"),
        ({"remote": OFFLINE | {"python": "python0"}}, BadInput, "pi1: python0 will not do"),
        (
            {"remote": OFFLINE | {"cpu": 4000, "packages": ["numpy<1", "lab-drivers"]}},
            BadInput,
            r"(?s)f1.remote.cpu: is 4000.*lacks lab-drivers, numpy<1 \(it has 2",
        ),
    ],
)
def test_an_unfit_host_is_named_before_anything_is_made(tmp_path, homes, changes, error, words):
    table = pair(OFFLINE)
    table["followers"]["f1"] |= changes
    with pytest.raises(error, match=words):
        run_fleet(load_fleet(write_fleet(tmp_path, table)), tmp_path / "run")
    assert not (tmp_path / "run").exists() and not any((homes / "pi1").iterdir())


def test_a_taken_port_is_named(tmp_path, homes):
    fleet = load_fleet(write_fleet(tmp_path, pair(OFFLINE)))
    with (
        socket.create_server((hosts_of(fleet)[0].ssh.settings["hostname"], FIRST_PORT + 1)),
        pytest.raises(BadInput, match=f"followers.f1.port: cannot listen on pi1, port {FIRST_PORT + 1}"),
    ):
        run_fleet(fleet, tmp_path / "run")


@pytest.mark.slow
def test_pip_installs_the_dependencies_once_and_each_wheel_gets_a_venv_of_its_own(
    tmp_path, homes, monkeypatch
):
    with zipfile.ZipFile(tmp_path / "lab_drivers-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("lab_drivers.py", "")
        wheel.writestr(
            "lab_drivers-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: lab-drivers\nVersion: 1.0"
        )
        wheel.writestr("lab_drivers-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr("lab_drivers-1.0.dist-info/RECORD", "")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    host = Host("pi1", [], RemoteOptions(python=sys.executable), ["lab-drivers"])
    files, nothing = {own_wheel().name: own_wheel().content}, {"listen": {}, "dial": {}, "priorities": []}
    host.ask("install", files)
    (tmp_path / "lab_drivers-1.0-py3-none-any.whl").unlink()
    assert not host.ask("survey", wheel_digest="newer", **nothing)["installed"]
    host.ask("install", files, wheel_digest="newer")
    first, second = host.ask("survey", **nothing), host.ask("survey", wheel_digest="newer", **nothing)
    assert first["installed"] and second["installed"] and first["python"] != second["python"]
    where = "import lab_drivers, coopreg.runtime.errors as own; print(own.__file__)"
    found = subprocess.check_output([second["python"], "-I", "-c", where], text=True)
    assert Path(found).is_relative_to(Path(second["python"]).parents[1])


@pytest.mark.parametrize(("source", "borrowed"), [("x = 1", True), ("x = 2", False)])
def test_a_host_lends_its_compiled_modules_only_to_the_same_source(tmp_path, source, borrowed):
    for name, text in {"sent/a/b.py": "x = 1", "own/a/b.py": source, "own/a/b.abi.so": ""}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    borrow_compiled(tmp_path / "own", tmp_path / "sent")
    assert (tmp_path / "sent/a/b.abi.so").exists() == borrowed


def test_preflight_measures_every_machine_and_opens_no_plant(tmp_path, homes, remote):
    path = write_fleet(tmp_path, pair(remote, plant=rig(diary=str(tmp_path / "diary"))) | {"rate": 20_000})
    result = coopreg("preflight", path, "--duration", "0.2", "--json")
    found = json.loads(result.stdout)
    assert {name: machine["agents"] for name, machine in found["hosts"].items()} == {
        HERE: ["leader"],
        "pi1": ["f1"],
    }
    host = found["hosts"]["pi1"]
    assert 0 < host["late_p50_us"] <= host["late_p99_us"] <= host["late_max_us"] and host["work_us"] > 10
    assert 0 < host["round_trips"]["leader"]["p50_ms"] <= host["round_trips"]["leader"]["max_ms"]
    assert result.returncode == 1 and "pi1: 20000 Hz is more than it keeps up" in result.stderr
    assert not (tmp_path / "diary").exists()


@pytest.mark.parametrize(
    ("late", "work", "agents", "rate"),
    [(100, 300, 1, 1000), (100, 401, 1, 500), (100, 300, 4, 1000), (100, 300, 5, 500), (9000, 300, 1, 50)],
)
def test_the_realistic_rate_leaves_half_of_the_period_free(late, work, agents, rate):
    assert realistic_rate({"late_p99_us": late, "work_us": work, "agents": ["f"] * agents, "cpus": 4}) == rate


def test_wifi_power_saving_is_read_from_iw(tmp_path, monkeypatch):
    for folder in ("eth0", "wlan0/phy80211", "wlan1/phy80211", "wlan2/phy80211"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "iw").write_text(
        '#!/bin/sh\ncase "$*" in "dev wlan0 get power_save") echo "Power save: on";;\n'
        '"dev wlan1 get power_save") echo "Power save: off";; *) exit 1;; esac\n'
    )
    (tmp_path / "iw").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert probe.wifi_power_saving(tmp_path) == {"wlan0": True, "wlan1": False, "wlan2": None}


def test_power_saving_and_closed_or_slow_links_are_problems(tmp_path):
    table = fleet_table({"f1": ["leader"]})
    table["leader"]["S"] = [[0.5, 1], [-1, 0.5]]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        refused = probe.round_trips("127.0.0.1", closed.getsockname()[1] - 1, 0.1)
    trips = {"f2": refused, "f3": {"failure": None, "max_ms": 9e4}, "f4": {"failure": None, "max_ms": 0.1}}
    machine = {
        "realistic_rate": 100,
        "wifi_power_saving": {"wlan0": True, "wlan1": False},
        "round_trips": trips,
    }
    saving, closed, slow = problems(load_fleet(write_fleet(tmp_path, table)), {"pi1": machine})
    assert "iw dev wlan0 set power_save off" in saving
    assert closed.startswith("pi1 cannot reach f2: Connection refused") and "messages from f3" in slow


def test_a_follower_that_dies_for_good_on_a_host_has_its_plant_made_safe(tmp_path, homes, remote):
    diary = tmp_path / "diary"
    table = pair(remote, plant=rig(diary=str(diary)), limits={"safe_input": [0.125]})
    with live_fleet(tmp_path, table | {"restart": {"limit": 0}}, env=os.environ) as fleet:
        wait_for(lambda: diary.exists() and set(diary.read_text().split()) - {"0.125"}, "f1 to drive")
        fleet.process("f1").kill()
        wait_for(lambda: diary.read_text().split()[-2:] == ["0.125", "closed"], "the safe input")
        status, summary = fleet.finish(signal.SIGINT)
    assert (status, summary["followers"]["f1"]["state"], summary["followers"]["f1"]["unsafe"]) == (
        1,
        "dead",
        None,
    )
