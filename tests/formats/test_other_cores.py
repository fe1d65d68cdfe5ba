"""Logs that earlier cores wrote. They must open, report, export and replay for ever, so never regenerate them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from coopreg.agents.node.replay import Unchecked, replay_log
from coopreg.console.commands.export.writers import export_run
from coopreg.console.report import write_report
from coopreg.deploy import load_fleet, open_recording, simulate_fleet
from coopreg.runtime import read_log
from coopreg.runtime.log.format import frame, payloads, unframe
from support import coopreg

HERE = Path(__file__).parent
LOGS = ["1/f1.log", "2/rules-2.log", "2/false-trip.log", "2/steered/a.log", "3/rules-3.log"]


@pytest.mark.parametrize("name", LOGS)
def test_eta_and_e_replay_and_the_rest_is_said_to_be_unchecked(name):
    log = read_log(HERE / name)
    result = replay_log(log)
    assert (result.ticks, result.difference) == (len(log.ticks["t"]), None)
    assert result.unchecked == [Unchecked(["state", "u"], "the log was made by another core", "0.1.0", None)]


@pytest.mark.parametrize("signal", ["eta", "e"])
def test_a_wrong_signal_is_still_found(signal):
    log = read_log(HERE / "3/rules-3.log")
    log.ticks[signal][500, 0] += 1e-6
    found = replay_log(log).difference
    assert (found.tick, found.signal) == (500, signal)


def test_the_command_succeeds_and_says_what_it_left_out():
    result = coopreg("replay", HERE / "1", "--json")
    assert result.returncode == 0
    assert "state and u are unchecked" in result.stderr and "coopreg 0.1.0 checks the rest" in result.stderr
    found = json.loads(result.stdout)
    assert found["same"] and found["followers"]["f1"]["unchecked"][0]["signals"] == ["state", "u"]


@pytest.mark.parametrize("name", LOGS)
def test_it_reports_and_exports_whole_with_a_target(name, tmp_path):
    log = read_log(shutil.copy(HERE / name, tmp_path / "a.log"))
    assert write_report(open_recording(tmp_path)).stat().st_size
    export_run(open_recording(tmp_path), "csv", tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out/a.csv").read_text().splitlines()))
    assert len(rows) == (~(log.ticks["t"] < 0)).sum()
    target = (log.ticks["y"] - log.ticks["e"])[-len(rows) :, 0]
    np.testing.assert_allclose([float(row["target1"]) for row in rows], target)


def test_a_log_that_was_continued_after_an_upgrade_opens_whole():
    """A service appends to its log, and its later lives have a column more."""
    new = simulate_fleet(load_fleet(HERE / "1/fleet.toml", {"duration": 1}), keep=False)._logs["f1"]
    chunks = [unframe(new[start:end]) for start, end, _ in payloads(new)]
    log = read_log((HERE / "1/f1.log").read_bytes() + b"".join(frame(replace(c, life=7)) for c in chunks))
    first = log.ticks["life"] == 0
    assert (log.damage, first.sum()) == ([], 101)
    assert np.isnan(log.ticks["target"][first]).all() and np.isfinite(log.ticks["target"][-1]).all()
    result = replay_log(log)
    assert (result.ticks, result.difference, len(result.unchecked)) == (len(first), None, 1)
