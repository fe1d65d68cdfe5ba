"""What a service's unit promises, and the agent's part in it."""

import shutil
import subprocess

from coopreg.agents.node import notes
from coopreg.agents.node.storage import Storage
from coopreg.deploy import load_fleet
from coopreg.deploy.remote.systemd.units import unit_name, unit_text
from support import system_tool
from support.fleets import fleet_table, rig, write_fleet


def test_a_unit_outlives_its_solver_and_keeps_its_notes(tmp_path):
    write_fleet(tmp_path, fleet_table({"f1": ["leader"]}, defaults={"plant": rig()}))
    text = unit_text(load_fleet(tmp_path / "fleet.toml"), "f1", "/opt/coopreg", "pi")
    wanted = {"OOMPolicy=continue", "RuntimeDirectory=coopreg-fleet.f1", "RuntimeDirectoryPreserve=yes"}
    assert wanted <= set(text.partition("[Service]")[2].splitlines())
    (unit := tmp_path / unit_name("fleet", "f1")).write_text(text)
    checked = subprocess.run([system_tool("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert unit.name not in checked.stderr


def test_a_trip_that_no_disk_took_outlives_a_logout_until_it_is_cleared(tmp_path, monkeypatch):
    shared, own = tmp_path / "shm", tmp_path / "run"
    monkeypatch.setattr(notes, "runtime_folder", lambda: shared.mkdir(exist_ok=True) or shared)
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(own))
    own.mkdir()

    def start():
        return Storage(None, "f1", "fleet", notes.Notes(tmp_path / "f1.toml").trip)

    start().remember(trip="too hot")
    shutil.rmtree(shared)
    assert start().memory.trip == "too hot"
    start().remember(trip=None)
    assert start().memory.trip is None
