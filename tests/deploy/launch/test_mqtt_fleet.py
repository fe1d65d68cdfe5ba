"""The demo fleet as five processes and a broker."""

import json
import subprocess

import pytest

from coopreg.agents.process.requests import Status
from coopreg.deploy.supervision.control import Control
from support import COOPREG, ROOT
from support.broker import LocalBroker, plain_client, wait_for

pytestmark = pytest.mark.realtime
FOLLOWERS = ["f1", "f2", "f3", "f4"]


@pytest.mark.slow
def test_the_demo_meets_its_error_through_a_broker_restart(tmp_path):
    with LocalBroker(tmp_path / "broker") as broker:
        fleet, out = tmp_path / "fleet.toml", tmp_path / "out"
        demo = (ROOT / "console" / "demo.toml").read_text()
        fleet.write_text(f'transport = "mqtt"\nbroker = "{broker.start().url}"\n{demo}')
        command = [COOPREG, "run", fleet, "--out", out, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
            try:
                with plain_client(broker, "coopreg/+/leader/status") as watcher:
                    wait_for(lambda: watcher.seen, "the leader", patience=120)
                with Control(out) as control:
                    restart(broker, control)
                printed, _ = run.communicate(timeout=120)
            finally:
                run.terminate()
    assert run.returncode == 0
    followers = json.loads(printed)["followers"]
    assert list(followers) == FOLLOWERS
    for follower in followers.values():
        assert (follower["state"], follower["restarts"]) == ("regulating", 0)
        assert follower["error_max"] < 2e-3
        assert any(broker.url in warning for warning in follower["warnings"])


def restart(broker, control):
    """A follower coasts without a broker, so only new messages on every link show that it has recovered."""

    def everyone(condition, what):
        def reached():
            statuses = control.ask(FOLLOWERS, Status())
            return len(statuses) == len(FOLLOWERS) and all(map(condition, statuses.values())) and statuses

        return wait_for(reached, what, patience=120, interval=0.1)

    def heard_again(status):
        earlier = away[status["name"]]["links"]
        return all(
            link["received"] > earlier[name]["received"] + 20 for name, link in status["links"].items()
        )

    everyone(lambda status: status["state"] == "regulating", "the followers to regulate")
    broker.kill()
    away = everyone(lambda status: "refuses the connection" in (status["trouble"] or ""), "the outage")
    broker.start()
    everyone(lambda status: status["trouble"] is None and heard_again(status), "the recovery")
