import json
import shutil
import sys

import numpy as np
import pytest
from mcap.reader import make_reader
from scipy.io import loadmat

from coopreg.console.commands.export.writers import export_run
from coopreg.deploy import open_recording
from coopreg.runtime.errors import BadInput
from support import coopreg
from support.fleets import fleet_table
from support.pages import record

TWO_LAGS = {"kind": "linear", "A": [[-1, 1], [0, -2]], "B": [[0], [1]], "C": [[1, 0]]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The reference moves, and b learns of it late, so for a while its eta is not v."""
    table = fleet_table(
        {"a": ["leader"], "b": ["a"]},
        4,
        {"plant": TWO_LAGS},
        links={"delay": 0.1},
        events=[{"at": 3, "v": [1, 0]}],
    )
    return record(tmp_path_factory.mktemp("export"), table)


def true_reference(t):
    return np.where(t < 3, np.sin(t), np.cos(t - 3))


def test_csv_has_the_fixed_columns_every_digit_and_the_true_error(run, tmp_path):
    result = coopreg("export", run.folder, "--format", "csv", "--out", tmp_path / "csv")
    assert (result.returncode, result.stderr) == (0, "")
    assert sorted(path.name for path in (tmp_path / "csv").iterdir()) == ["a.csv", "b.csv", "leader.csv"]
    b, leader = (
        np.genfromtxt(tmp_path / "csv" / f"{n}.csv", delimiter=",", names=True) for n in ("b", "leader")
    )
    ticks = run.follower("b").log.ticks
    assert b.dtype.names[:7] == ("t", "x1", "x2", "u1", "e1", "eta1", "eta2")
    np.testing.assert_array_equal(b["x2"][:-1], ticks["x"][:-1, 1])
    np.testing.assert_array_equal(b["u1"], ticks["u"][:, 0])
    np.testing.assert_array_equal(b["eta1"], ticks["eta"][:, 0])
    np.testing.assert_allclose(b["e1"][:-1], (b["y1"] - true_reference(b["t"]))[:-1], atol=1e-12)
    assert np.nanmax(abs(b["e1"] - ticks["e"][:, 0])) > 0.5
    np.testing.assert_allclose(leader["v1"], true_reference(leader["t"]), atol=1e-12)
    # The last row has the safe input, and the newest sample with its age.
    assert (b["u1"][-1], b["state"][-1], b["e1"][-1]) == (0, 6, b["e1"][-2])
    assert b["sample_age"][-2:] == pytest.approx([0, 0.01])


def test_mat_has_a_row_per_tick_and_the_gains_that_ran(run, tmp_path):
    export_run(run, "mat", tmp_path)
    a = loadmat(tmp_path / "a.mat")
    assert (a["t"].shape, a["x"].shape, a["K1"].shape) == ((401, 1), (401, 2), (1, 2))
    record = run.follower("a")
    assert (a["state"][:, 0] == 4).sum() > 200
    np.testing.assert_array_equal(a["u"], record.log.ticks["u"])
    for gain in ("K1", "K2", "u0"):
        np.testing.assert_array_equal(a[gain].ravel(), np.ravel(record.gains[gain]))
    assert loadmat(tmp_path / "leader.mat")["S"].tolist() == [[0, 1], [-1, 0]]


def test_mcap_is_in_time_order_and_strict_json_that_fits_its_schema(run, tmp_path):
    (path,) = export_run(run, "mcap", tmp_path)
    topics, stamps = {}, []
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file, validate_crcs=True).iter_messages(
            log_time_order=False
        ):
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            fields = json.loads(message.data, parse_constant=pytest.fail)
            kinds = json.loads(schema.data)["properties"]
            assert all(
                {float: "number", str: "string"}[type(v)] == kinds[k]["type"] for k, v in fields.items()
            )
            assert message.log_time == message.publish_time == round(fields["t"] * 1e9)
            topics.setdefault(channel.topic, []).append(fields)
            stamps.append(message.log_time)
    assert stamps == sorted(stamps)
    assert set(topics) == {f"/{name}{events}" for name in ("leader", "a", "b") for events in ("", "/events")}
    assert [fields["u1"] for fields in topics["/b"]] == run.follower("b").log.ticks["u"][:, 0].tolist()
    assert "eta1" not in topics["/b"][0] and "eta1" in topics["/b"][-1]
    assert "regulating" in [event["text"] for event in topics["/a/events"]]


@pytest.mark.parametrize(("form", "name"), [("csv", "b.csv"), ("mat", "b.mat"), ("mcap", "run.mcap")])
def test_nothing_is_overwritten_and_nothing_half_written(run, tmp_path, form, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(BadInput, match="never overwritten"):
        export_run(run, form, tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_failure_midway_leaves_no_files(run, tmp_path):
    (tmp_path / "b.csv").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(FileExistsError):
        export_run(run, "csv", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["b.csv"]


def test_a_crashed_run_gives_what_is_left_and_says_what_is_not(run, tmp_path, capsys):
    folder = shutil.copytree(run.folder, tmp_path / "copy")
    (folder / "a.log").unlink()
    (folder / "b.log").write_bytes((folder / "b.log").read_bytes()[:-5000])
    written = export_run(open_recording(folder), "csv", tmp_path / "csv")
    assert [path.name for path in written] == ["leader.csv", "b.csv"]
    warnings = capsys.readouterr().err
    assert "a left no log" in warnings and "b.log: the last" in warnings


def test_bad_requests_name_the_mend(run, tmp_path, monkeypatch):
    with pytest.raises(BadInput, match="Did you mean 'mat'"):
        export_run(run, "matlab", tmp_path)
    with pytest.raises(BadInput, match="another --out folder"):
        export_run(run, "csv", run.folder / "a.log")
    monkeypatch.setitem(sys.modules, "mcap.writer", None)
    with pytest.raises(BadInput, match=r"\[mcap\]"):
        export_run(run, "mcap", tmp_path)


def test_mat_holds_the_whole_controller(tmp_path):
    follower = {"plant": TWO_LAGS, "design": {"feedback": "output", "internal_model": True}}
    run = record(tmp_path, fleet_table({"a": ["leader"]}, 12, follower))
    export_run(run, "mat", tmp_path / "mat")
    a, gains = loadmat(tmp_path / "mat/a.mat"), run.follower("a").gains
    for part in ("estimator", "internal_model"):
        assert set(a[part].dtype.names) == set(gains[part])
        for name, values in gains[part].items():
            np.testing.assert_array_equal(a[part][name].item(), np.reshape(values, (len(values), -1)))
