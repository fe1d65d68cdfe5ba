"""`coopreg deploy`, over real SSH and sudo, onto machines with a stand-in for systemd."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from coopreg.deploy import open_recording
from support import coopreg, system_tool
from support.fleets import fleet_table, rig, write_fleet
from support.hosts import on_hosts
from support.lab import PI_UID, open_lab
from support.live import LiveFleet, wait_for

pytestmark = pytest.mark.realtime

ODD_FOLDER = "/opt/it's 100%n $HOME; a=b"
UNITS = "/etc/systemd/system"


def may_take_priority():
    return not subprocess.run(["chrt", "--rr", "10", "true"], capture_output=True).returncode


def stamps(machine, *folders):
    """When each file was last changed, other than those that running agents write."""
    paths = [path for folder in folders for path in machine.path(folder).rglob("*")]
    return {
        p: p.lstat().st_ctime_ns
        for p in paths
        if not {"out", "__pycache__"} & set(p.parts) and not p.is_dir()
    }


@pytest.mark.slow
def test_a_fleet_is_deployed_left_alone_changed_and_removed(tmp_path):
    with open_lab() as lab:
        for tool in ("sudo", "systemctl", "systemd-analyze", "useradd"):
            system_tool(tool)
        pi, bare = lab.add("pi1"), lab.add("bare", user="root")
        table = fleet_table({"f1": ["leader"]}, defaults={"plant": rig()})
        scheduling = {"cpu": max(os.sched_getaffinity(0))} | ({"priority": 10} if may_take_priority() else {})
        table["leader"]["remote"] = scheduling
        table["followers"]["f1"]["remote"] = {"folder": ODD_FOLDER}
        write_fleet(tmp_path, on_hosts(table, leader="bare", f1="pi1"))

        def deploy(*options, status=0):
            result = coopreg("deploy", "fleet.toml", "--json", *options, cwd=tmp_path, env=lab.environment)
            assert result.returncode == status, result.stdout + result.stderr
            return json.loads(result.stdout)

        assert deploy()["changes"] == {"bare": {"leader": "installed"}, "pi1": {"f1": "installed"}}
        fleet = LiveFleet(tmp_path / "fleet.deploy")
        with fleet.control:
            fleet.reaches("f1", "regulating")
            pids = {name: fleet.status(name)["pid"] for name in ("leader", "f1")}
            sent = coopreg("send", "fleet.deploy", 'degrade = { delay = "200ms" }', cwd=tmp_path)
            assert "Confirmed by f1, leader" in sent.stdout, sent.stderr
            fleet.reaches("f1", "regulating", delayed=lambda status: status["links"]["leader"]["age"] >= 0.2)
        assert pi.path(f"/proc/{pids['f1']}").stat().st_uid == PI_UID
        assert bare.path(f"/proc/{pids['leader']}").stat().st_uid == int(bare.run("id", "-u", "coopreg")) != 0
        assert bare.run("taskset", "-cp", pids["leader"]).split()[-1] == str(scheduling["cpu"])
        assert ("SCHED_RR" in bare.run("chrt", "-p", pids["leader"])) == ("priority" in scheduling)
        for machine, unit in ((pi, "coopreg-fleet.f1.service"), (bare, "coopreg-fleet.leader.service")):
            assert machine.path(f"{UNITS}/multi-user.target.wants/{unit}").is_symlink()
            assert machine.path(f"/run/stand-in/{unit}.notices").read_text().split()[:2] == [
                "READY=1",
                "WATCHDOG=1",
            ]

        def footprint():
            return [(m.systemctl_calls(), stamps(m, "/opt", UNITS)) for m in (pi, bare)]

        before = footprint()
        assert deploy()["changes"] == {"bare": {"leader": "unchanged"}, "pi1": {"f1": "unchanged"}}
        assert footprint() == before

        # Its gains were learned on another plant, and this one cannot be opened, which the service keeps trying.
        table["defaults"]["plant"] = rig(no_such_option=1)
        write_fleet(tmp_path, table)
        result = deploy(status=1)
        assert result["changes"] == {"bare": {"leader": "unchanged"}, "pi1": {"f1": "updated"}}
        assert (
            result["agents"]["f1"]["service"] == "active"
            and "no_such_option" in result["agents"]["f1"]["note"]
        )
        assert footprint()[1] == before[1]

        assert coopreg("stop", "fleet.deploy", "--only", "leader", cwd=tmp_path).returncode == 0
        ending = bare.path("/run/stand-in/coopreg-fleet.leader.service.json")
        wait_for(lambda: json.loads(ending.read_text()).get("ExecMainStatus") == 0, "a clean exit")

        out = tmp_path / deploy("--remove")["out"]
        for machine in (pi, bare):
            assert not list(machine.path(UNITS).rglob("coopreg-*")) and not list(
                machine.path("/opt").rglob("*.key")
            )
    assert open_recording(out).end > 1
    assert "regulating" in (out / "f1.out").read_text()
    assert (out / "hosts/pi1/earlier-1/f1.gains.json").is_file() and not (out / "f1.gains.json").exists()
    assert not list(Path(UNITS).glob("coopreg-fleet.*"))
