"""Two vehicles under `avoid` wait, and are steered past a pillar, as 0.2.0 first stored it. Never regenerate it."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.agents.process.roster import Roster
from coopreg.agents.settings.agent_file import load_agent_file
from coopreg.console.report import write_report
from coopreg.deploy import load_fleet, open_recording, simulate_fleet
from coopreg.design import gains_to_dict, load_gains
from coopreg.runtime import read_log

RUN = Path(__file__).parent / "4" / "floor"


def test_the_log_opens_whole_and_replays():
    log = read_log(RUN / "a.log")
    assert (log.damage, log.header["coopreg"]) == ([], "0.2.0")
    np.testing.assert_allclose(log.ticks["target"][-1], [1.2, 0.5], atol=0.01)
    result = replay_log(log, tolerance=1e-9)
    assert (result.ticks, result.difference) == (len(log.ticks["t"]), None)


def test_the_folder_gives_its_summary_and_a_report(tmp_path):
    run = open_recording(shutil.copytree(RUN, tmp_path / "run"))
    summary = run.summary()
    assert summary["ready"] == 20
    assert summary["followers"]["a"]["detour"] == pytest.approx(0.262, abs=0.001)
    assert summary["closest"]["gap"] == pytest.approx(0.53, abs=0.01)
    assert write_report(run).stat().st_size


def test_a_vehicles_gains_open_whole_and_spare_it_the_experiment():
    assert gains_to_dict(load_gains(RUN / "a.gains.json")) == json.loads((RUN / "a.gains.json").read_text())
    summary = simulate_fleet(load_fleet(RUN / "fleet.toml", {"duration": 2}), gains=RUN, keep=False).summary()
    assert summary["ready"] < 2
    assert [follower["state"] for follower in summary["followers"].values()] == ["regulating"] * 2


def test_the_agent_file_and_its_roster_name_everyone():
    allow_list = SimpleNamespace(correspondents={})
    Roster(load_agent_file(RUN / "a.toml"), RUN, allow_list, lambda job: job())
    assert sorted(allow_list.correspondents) == ["b", "c", "leader"]
