"""Recordings with something odd about them are read, or refused with the true cause."""

import struct
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from coopreg.design.errors import BadData
from coopreg.design.tables import Columns, limits, read_trajectories
from coopreg.design.tables.joining import read_joined

K = np.arange(120)
T, U, Y = K * 0.02, np.where(K // 10 % 2, 1.5, -0.25), (K % 17) / 8
TIMED, TOPICS = Columns("t", [], ["u"], ["y"]), Columns(None, [], ["/u"], ["/y"])
UNEVEN = np.cumsum(np.random.default_rng(0).integers(18, 23, len(K)))


def assert_same(reading, t=T):
    (log,) = reading.trajectories
    np.testing.assert_allclose(np.c_[log.t, log.u, log.y], np.c_[t - t[0], U, Y], rtol=0, atol=1e-6)


def save(path, header, *columns, mark=",", end=""):
    rows = (mark.join(map(str, row)) + end for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


@pytest.mark.parametrize(("mark", "end"), [(",", ";"), (" ", " ;"), ("\t", ";"), (";", ";"), (", ", "; ")])
def test_rows_that_end_in_a_semicolon(tmp_path, mark, end):
    assert_same(
        read_trajectories(save(tmp_path / "log", f"%t{mark}u{mark}y", T, U, Y, mark=mark, end=end), TIMED)
    )


@pytest.mark.parametrize("title", ["k", "tick", "loopCount", "t (125 us)", "Frame No."])
def test_an_uneven_counter_counts_periods(tmp_path, title):
    log = save(tmp_path / "log", f"{title},u,y", UNEVEN, U, Y)
    assert_same(read_trajectories(log, replace(TIMED, time=title, period=125e-6)), UNEVEN * 125e-6)
    # It may also be a time in ms, which then confirms the period.
    assert_same(read_trajectories(log, replace(TIMED, time=title, period=0.02)))


@pytest.mark.parametrize(("title", "counts"), [("k", 20 * K), ("t", UNEVEN), ("t", T + UNEVEN % 2 / 500)])
def test_a_column_that_disagrees_with_the_period_is_not_dropped(tmp_path, title, counts):
    with pytest.raises(BadData, match=r"disagrees with columns\.period"):
        read_trajectories(
            save(tmp_path / "log", f"{title},u,y", counts, U, Y), replace(TIMED, time=title, period=1e-3)
        )


def test_a_file_per_signal_is_joined_by_time(tmp_path):
    commands = save(tmp_path / "cmd.csv", "t (ms),u", 7000 + 20 * K[::10], U[::10])
    assert_same(
        read_joined([commands, save(tmp_path / "y.csv", "t (s),y", (7 + T).round(2), Y)], TIMED, True)
    )
    stamps = 17 * 10**17 + 2 * 10**7 * K
    dumps = [save(tmp_path / f"{n}.csv", "%time,field.data", stamps, v) for n, v in (("cmd", U), ("pos", Y))]
    assert_same(read_joined(dumps, Columns("%time", [], ["cmd/field.data"], ["pos.csv/field.data"]), True))
    with pytest.raises(BadData, match=r'is in 2. Say which is meant, as in "cmd/field.data"'):
        read_joined(dumps, Columns("%time", [], ["field.data"], ["field.data"]), True)


@pytest.mark.parametrize(
    ("header", "times", "message"),
    [
        ("t,y", T + 100, "do not overlap"),
        ("t,y", T % 1, "y.csv: line 52: the time goes back"),
        ("t (ms),y", T * 1000, "u.csv does not give its time's unit"),
        ("t,z", T, "y.csv: has none of the signals"),
    ],
)
def test_files_of_different_clocks_are_not_joined(tmp_path, header, times, message):
    with pytest.raises(BadData, match=message):
        read_joined(
            [save(tmp_path / "u.csv", "t,u", T, U), save(tmp_path / "y.csv", header, times, Y)], TIMED, True
        )


def test_a_ulog(tmp_path):
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    content = b"ULog\x01\x12\x35\x01" + bytes(8)
    content += message("F", b"motors:uint64_t timestamp;float[2] control;")
    content += message("F", b"height:uint64_t timestamp;float z;")
    for number, (instance, name) in enumerate([(0, b"motors"), (0, b"height"), (1, b"height")]):
        content += message("A", struct.pack("<BH", instance, number) + name)
    for k in K.tolist():
        us = 52_000_000 + 20_000 * k
        content += message("D", struct.pack("<HQff", 0, us, 9, U[k])) * (k % 10 == 0)
        content += message("D", struct.pack("<HQf", 1, us, -1)) + message(
            "D", struct.pack("<HQf", 2, us, Y[k])
        )
    (log := tmp_path / "log.ulg").write_bytes(content + message("D", bytes(14))[:9])  # the power failed
    assert_same(read_trajectories(log, Columns("timestamp", [], ["control[1]"], ["height_1/z"])))
    assert (
        read_trajectories(log, Columns(None, [], ["motors.control[1]"], ["height/z"])).trajectories[0].y == -1
    ).all()
    with pytest.raises(BadData, match="Choose from height/z, height_1/z"):
        read_trajectories(log, Columns(None, [], ["control[1]"], ["z"]))


def write_bag(path, ros1):
    """With a topic whose type has a wrong digest, and one that cannot be parsed."""
    store, kind = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE), "std_msgs/msg/Float64"
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    mcap = rosbag2.StoragePlugin.MCAP
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=mcap) as bag:
        digest = {"md5sum": "0" * 32} if ros1 else {"rihs01": "RIHS01_" + "0" * 64}
        bag.add_connection("/odd", "lab/msg/Odd", msgdef="float64 K=1.50\nfloat64 x", **digest)
        bag.add_connection("/worse", "lab/msg/Worse", msgdef="?? !", **digest)
        topics = [bag.add_connection(topic, kind, typestore=store) for topic in ("/u", "/y")]
        for k in K.tolist():
            for topic, value in zip(topics, (U[k], Y[k]), strict=True):
                bag.write(topic, 17 * 10**17 + 2 * 10**7 * k, serialize(store.types[kind](value), kind))
    return path


def test_a_bag_goes_by_its_content_and_its_chosen_topics(tmp_path):
    assert_same(read_trajectories(write_bag(tmp_path / "run.bag", ros1=False), TOPICS))
    assert_same(read_trajectories(write_bag(tmp_path / "run.bag.active", ros1=True), TOPICS))


def test_a_bag_that_was_cut_off_names_its_mend(tmp_path):
    old, folder = write_bag(tmp_path / "old.bag", ros1=True), write_bag(tmp_path / "run", ros1=False)
    for file in (old, part := next(folder.glob("*.mcap"))):
        file.write_bytes(file.read_bytes()[:-3000])
    with pytest.raises(BadData, match=r"cut off.*rosbag reindex"):
        read_trajectories(old, TOPICS)
    (folder / "metadata.yaml").unlink()
    for path in (part, folder):
        with pytest.raises(BadData, match=r"cut off.*mcap recover"):
            read_trajectories(path, TOPICS)


def test_large_arrays_that_are_not_chosen_are_not_read(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["rig/t"], file["rig/u"], file["rig/x"] = T, U, np.c_[U, Y]
        for name, shape in (("images", (120, 2000, 2000)), ("spectra", (120, 10**6)), ("sound", (10**8,))):
            file.create_dataset(name, shape, "u1", chunks=True)
    assert_same(read_trajectories(tmp_path / "log.h5", Columns("/rig/t", [], ["u"], ["x2"])))
    with pytest.raises(BadData, match="over the limit"):
        read_trajectories(tmp_path / "log.h5", Columns("t", [], ["u"], ["sound"]))
    monkeypatch.setattr(limits, "LARGEST_UNPACKED", 10_000)
    np.savez(tmp_path / "log.npz", t=T, u=U, y=Y, images=np.zeros((120, 9, 9)))
    assert_same(read_trajectories(tmp_path / "log.npz", TIMED))


def workbook(path, formulas, old=b"", new=b""):
    """From the second row of numbers on, the columns `formulas` are computed. `old` is replaced in its XML."""
    book = openpyxl.Workbook()
    book.active.append(["t", "u", "y"])
    for k, row in enumerate(np.c_[T + 1, U, Y].tolist()):
        book.active.append([f"={value}" if k and i in formulas else value for i, value in enumerate(row)])
    book.save(draft := path.with_suffix(".zip"))
    with zipfile.ZipFile(draft) as source, zipfile.ZipFile(path, "w") as changed:
        for name in source.namelist():
            changed.writestr(name, source.read(name).replace(b"<v></v>", b"<v />").replace(old, new))
    return path


@pytest.mark.parametrize(
    ("formulas", "change", "message"),
    [
        ([0], (), "cell A3 is a formula with no saved value, .* save it"),
        ([0, 1, 2], (), "cell A3 is a formula"),
        ([2], (b"<v />", b"<v>0</v>"), "cell C3 is a formula with no saved value but 0"),
        (
            [],
            (b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"),
            "ordinary Excel",
        ),
    ],
)
def test_a_workbook_that_cannot_be_read_says_why(tmp_path, formulas, change, message):
    with pytest.raises(BadData, match=message):
        read_trajectories(workbook(tmp_path / "log.xlsx", formulas, *change), TIMED)
