"""A run that was sent a goto, a formation and a worse link at 2 s, as it was first stored. Never regenerate it."""

import shutil
from pathlib import Path

import numpy as np

from coopreg.agents.node.base import Environment
from coopreg.agents.node.follower_node import FollowerNode
from coopreg.agents.node.leader_node import LeaderNode
from coopreg.agents.node.storage import Storage
from coopreg.deploy import load_fleet, open_recording
from coopreg.deploy.fleet.agent_files import agent_files
from coopreg.deploy.fleet.file import fleet_from_json
from coopreg.deploy.results.targets import sent_events
from coopreg.deploy.simulation.virtual_agent import VirtualDesigner

RUN = Path(__file__).parent / "2" / "steered"


def test_the_logs_give_the_target_and_what_was_sent():
    run = open_recording(RUN)
    record = run.follower("a")
    target = (record.log.ticks["y"] - record.e)[np.searchsorted(record.t, [1, 2, 3, 4, 5]), 0]
    np.testing.assert_allclose(target, [0.5, 1, 1, 1.5, 2])
    assert [event["at"] for event in sent_events(run.log("leader"))] == [2, 3]


def test_agents_go_on_from_their_stored_orders(tmp_path):
    folder = shutil.copytree(RUN, tmp_path / "run")
    kept = fleet_from_json((folder / "fleet.json").read_bytes())
    assert kept.followers == load_fleet(folder / "fleet.toml").followers
    files = agent_files(kept, "simulated")

    def environment(name):
        return Environment(0, 2, Storage(folder, name, "simulated"), lambda chunk: None, lambda: 0.0)

    assert LeaderNode(files["leader"], environment("leader")).schedule.reference.at(9.0)[1] == 3
    follower = FollowerNode(files["a"], environment("a"), VirtualDesigner())
    assert follower.commands[-1].moves[-1][:2] == [5, -1]
