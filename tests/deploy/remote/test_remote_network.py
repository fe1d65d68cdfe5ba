"""The demo fleet on five machines, over real SSH and a real network that fails."""

import signal
import time
from contextlib import ExitStack

import numpy as np
import pytest

from coopreg.deploy import load_fleet, open_recording, run_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.remote.run.remote_run import RemoteRun
from coopreg.runtime.errors import RunFailed
from support.fleets import demo_table, fleet_table, states, worst_error, write_fleet
from support.hosts import on_hosts
from support.lab import OPERATOR_ADDRESS, open_lab
from support.live import live_fleet, wait_for

pytestmark = pytest.mark.realtime

LOSS = "numgen random mod 100 < 10"
FOLLOWERS = ("f1", "f2", "f3", "f4")


@pytest.mark.slow
def test_the_fleet_converges_over_ssh_and_survives_loss_and_a_partition(tmp_path):
    with open_lab() as lab:
        machines = {name: lab.add(f"pi-{name}") for name in ("leader", *FOLLOWERS)}
        table = on_hosts(demo_table(), **{name: machine.name for name, machine in machines.items()})
        with live_fleet(tmp_path, table, env=lab.environment) as fleet:

            def now():
                return wait_for(lambda: fleet.status("leader").get("t"), "the leader's time")

            for name in FOLLOWERS:
                fleet.tracks(name)
            held = {
                name: [key.name for key in m.path("/home/pi").rglob("*.key")] for name, m in machines.items()
            }
            converged = now()
            for machine in machines.values():
                machine.drop(LOSS)
            time.sleep(2)

            # f3 is cut off from its neighbours and from the operator, while the rest go on losing packets.
            machines["f3"].drop("")
            cut = now()
            time.sleep(3)
            machines["f3"].drop(LOSS)
            healed = now()
            wait_for(lambda: _hears_all(fleet.status("f3")), "f3 to hear its neighbours again")
            time.sleep(1)
            dropped = [machine.dropped() for machine in machines.values()]
            status, summary = fleet.finish(signal.SIGINT)
        left = [path for machine in machines.values() for path in machine.path("/home/pi").rglob("*.key")]

    assert status == 0
    assert min(dropped) > 0
    assert held == {name: [f"{name}.key"] for name in machines} and not left
    recording = open_recording(tmp_path / "run")
    peers = recording.manifest.peers
    assert {name: peer.address for name, peer in peers.items()} == {n: m.address for n, m in machines.items()}
    assert len({peer.key for peer in peers.values()} - {None}) == 5
    records = {name: recording.follower(name) for name in FOLLOWERS}
    for name, record in records.items():
        assert summary["followers"][name]["restarts"] == 0
        assert states(record, converged, record.end) == {"regulating"}
        assert worst_error(record, converged, record.end) < 0.01
        assert (tmp_path / "run" / f"{name}.gains.json").is_file()

    isolated = recording.log("f3", messages=True)
    heard_at = isolated.ticks["t"][isolated.messages["tick"].astype(int)]
    assert np.diff(heard_at[heard_at > cut - 3]).max() >= 3 and heard_at.max() > healed
    if lab.own_clocks:
        clocks = [record.log.ticks["clock"][-1] for record in records.values()]
        assert np.diff(clocks) == pytest.approx(1000, abs=30)


def test_the_operator_gets_an_address_that_hosts_reach_and_host_keys_are_checked(tmp_path, monkeypatch):
    fleet = load_fleet(write_fleet(tmp_path, on_hosts(fleet_table({"f1": ["leader"]}), f1="pi1")))
    with open_lab() as lab, ExitStack() as held:
        machine = lab.add("pi1")
        monkeypatch.setenv("COOPREG_SSH", lab.environment["COOPREG_SSH"])
        peers = RemoteRun(fleet, NoViewer()).place(held)
        assert (peers["leader"].address, peers["f1"].address) == (OPERATOR_ADDRESS, machine.address)
        held.close()
        (lab.folder / "known_hosts").write_text("")
        with pytest.raises(RunFailed, match="pi1 cannot be reached: Host key verification failed"):
            run_fleet(fleet, tmp_path / "run")


def _hears_all(status):
    return status and all(link["counted"] and link["age"] < 0.5 for link in status["links"].values())
