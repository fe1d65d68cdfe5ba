"""Files as the first release stored them. They must open for ever, so never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.agents.settings.agent_file import load_agent_file
from coopreg.deploy import load_fleet, open_recording, simulate_fleet
from coopreg.design import load_gains
from coopreg.runtime import read_log
from support import coopreg

STORED = Path(__file__).with_name("1")
K1 = [[-32.46345435825373]]


def test_the_log_opens_whole_and_replays():
    log = read_log(STORED / "f1.log")
    assert (log.damage, log.header["name"], log.ticks["x"].shape) == ([], "f1", (101, 1))
    np.testing.assert_allclose(log.ticks["eta"][10:, 0], np.sin(log.ticks["t"][10:]), atol=1e-12)
    result = replay_log(log, tolerance=1e-9)
    assert (result.ticks, result.difference) == (101, None)


def test_the_run_folder_gives_its_summary_and_a_report(tmp_path):
    f1 = open_recording(STORED).summary()["followers"]["f1"]
    assert (f1["state"], f1["K1"], f1["error_max"]) == ("regulating", K1, pytest.approx(1.128277230182334))
    assert coopreg("report", shutil.copytree(STORED, tmp_path / "run")).returncode == 0


def test_the_gains_still_regulate_the_fleet():
    assert load_gains(STORED / "f1.gains.json").K1.tolist() == K1
    run = simulate_fleet(load_fleet(STORED / "fleet.toml", {"duration": 6}), gains=STORED, keep=False)
    f1 = run.summary()["followers"]["f1"]
    assert f1["K1"] == K1
    assert f1["error_max"] < 1e-3


def test_the_agent_file_opens():
    assert load_agent_file(STORED / "f1.toml").config().hears == {"leader": 1}
