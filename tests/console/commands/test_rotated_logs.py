"""A run under `logs.keep`, against the same run with its logs in one piece."""

import numpy as np
import pytest
from typer.testing import CliRunner

from coopreg.console.cli import app
from coopreg.deploy import load_fleet, simulate_fleet
from support.fleets import fleet_table, simulate, write_fleet
from support.pages import Page

TABLE = fleet_table({"a": ["leader"]}, 20, events=[{"at": 4, "v": [1, 1]}])


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("whole"), TABLE)


def rotated(folder, keep):
    return simulate_fleet(load_fleet(write_fleet(folder, TABLE | {"logs": {"keep": keep}})), folder / "run")


def test_parts_replay_as_one(tmp_path, whole):
    run = rotated(tmp_path, "1MB")
    assert len(list(run.folder.glob("a.log.*"))) > 2
    assert run.summary()["followers"] == whole.summary()["followers"]
    result = command("replay", run.folder)
    assert (result.exit_code, result.stdout) == (0, "a: 2001 ticks replay exactly\n")


def test_what_is_kept_is_reported_exported_and_not_claimed_as_replayed(tmp_path, whole):
    run = rotated(tmp_path, "150kB")
    for name in ("leader", "a"):
        assert sum(path.stat().st_size for path in run.folder.glob(f"{name}.log*")) <= 150_000
    kept, expected = (recording.summary()["followers"]["a"] for recording in (run, whole))
    assert all(kept[key] == expected[key] for key in ("state", "K1", "K2", "error_max"))
    assert "logs.keep" in " ".join(kept["warnings"])
    t = run.log("a").ticks["t"]
    assert 5 < t[0] < 17

    assert command("report", run.folder).exit_code == 0
    assert "logs.keep" in Page(run.folder / "report.html").text
    command("export", run.folder, "--format", "csv", "--out", tmp_path / "csv")
    table = np.genfromtxt(tmp_path / "csv" / "a.csv", delimiter=",", names=True)
    assert table["y1"].tolist() == whole.log("a").ticks["y"][-len(t) :, 0].tolist()
    assert table["e1"] == pytest.approx(whole.follower("a").e[-len(t) :, 0], rel=0, abs=1e-14)

    result = command("replay", run.folder)
    assert result.exit_code == 1 and f"{len(t)} more are unchecked" in result.stdout
    assert "logs.keep" in result.stdout
