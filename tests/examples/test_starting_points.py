"""`coopreg init --example`. The examples' control is judged inside their simulators, by tests of their own."""

import json
import subprocess
import sys

import pytest

from coopreg.console.commands.init.starting_points import EXAMPLES, copy_files, example_files
from coopreg.deploy import load_fleet
from support import coopreg


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_is_whole_when_copied(tmp_path, name):
    copy_files(example_files(name), tmp_path)
    assert load_fleet(tmp_path / "fleet.toml").followers


def test_nothing_is_overwritten_and_a_wrong_name_is_mended(tmp_path):
    (tmp_path / "servo.py").write_text("mine")
    result = coopreg("init", tmp_path, "--example", "servo")
    assert (result.returncode, [path.read_text() for path in tmp_path.iterdir()]) == (2, ["mine"])
    assert "Did you mean 'heater'" in coopreg("init", tmp_path, "--example", "heaters").stderr


def test_all_three_controllers_of_the_example_meet_its_tolerance_and_replay(tmp_path):
    coopreg("init", tmp_path, "--example", "controller")
    result = coopreg("simulate", "fleet.toml", "--out", "run", "--json", cwd=tmp_path)
    assert [f["within_tolerance"] for f in json.loads(result.stdout)["followers"].values()] == [True] * 3
    assert coopreg("replay", "run", cwd=tmp_path).stdout.count("replay exactly\n") == 3


@pytest.mark.slow
def test_the_fmu_runs_as_it_is(tmp_path):
    assert "coopreg simulate" in coopreg("init", tmp_path, "--example", "fmu").stdout
    result = coopreg("simulate", "fleet.toml", "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    followers = json.loads(result.stdout)["followers"].values()
    assert [(f["feedback"], f["within_tolerance"]) for f in followers] == [("output", True)] * 2


@pytest.mark.realtime
@pytest.mark.slow
def test_the_hardware_in_the_loop_suite_passes_as_it_is(tmp_path):
    coopreg("init", tmp_path, "--example", "hil")
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "4 passed" in result.stdout, result.stdout
