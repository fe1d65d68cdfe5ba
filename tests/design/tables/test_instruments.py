"""Logs as instruments and tools save them give the numbers that were put in."""

import json
import struct
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from coopreg.design.errors import BadData
from coopreg.design.tables import Columns, read_trajectories
from support import reference_file

K = np.arange(120)
T, U, Y = K * 0.02, np.where(K // 10 % 2, 1.5, -0.25), (100 + 40 * np.sin(K / 7)).round(3)
UNTIMED = Columns(inputs=["u"], outputs=["y"])
TIMED, EVEN = replace(UNTIMED, time="t"), replace(UNTIMED, period=0.02)


def lines(form, head="", rows=K):
    def fields(k):
        clock = f"12:01:{2.1 + T[k]:06.3f}"
        return {"k": k, "t": f"{T[k]:.2f}", "ms": 20 * k, "u": U[k], "y": Y[k], "clock": clock}

    return head + "".join(form.format(**fields(k)) + "\n" for k in rows)


def labview(x_columns="No", mark="\t", segments=1):
    head = f"LabVIEW Measurement\t\nWriter_Version\t2\nX_Columns\t{x_columns}\n"
    head += "Time\t10:00:00.5\n***End_of_Header***\t\n"
    block = "\t\nChannels\t2\t\t\nSamples\t60\t60\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.020000\t0.020000\t\n"
    block += "***End_of_Header***\t\t\t\nX_Value\tu\ty\tComment\n"
    row = "\t{u}\t{y}" if x_columns == "No" else "{t}\t{u}\t{y}"
    return (head + "".join(lines(row, block, part) for part in np.split(K, segments))).replace("\t", mark)


@pytest.fixture
def read(tmp_path):
    def read(content, columns, **options):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trajectories(tmp_path / "log", columns, **options)

    return read


def assert_same(reading, rows=K, atol=1e-9):
    (log,) = reading.trajectories
    expected = np.column_stack([T - T[rows[0]], U, Y])[rows]
    np.testing.assert_allclose(np.column_stack([log.t, log.u, log.y]), expected, rtol=0, atol=atol)


def at(time, columns=UNTIMED, **more):
    return replace(columns, time=time, **more)


SAME = {
    "a stated period": (lines("{y}, {u}", "y, u\n"), EVEN),
    "no header": (lines("  {u}\t  {y}\t"), Columns(inputs=[1], outputs=[2], period=0.02)),
    "statistics below": (lines("{k},{u},{y}", "k,u,y\n") + "Mean,1,2\n", EVEN),
    "a column of words": (lines("run,{u},{y}", "mode,u,y\n"), EVEN),
    "a counter and a period": (lines("{k},{u},{y}", "k,u,y\n"), at("k", EVEN)),
    "a column Ts": (
        '"u","y","Ts",\n' + lines("{u},{y},0.02,", rows=K[:1]) + lines("{u},{y},,", rows=K[1:]),
        UNTIMED,
    ),
    "Ts as the time": (lines("{u},{y},20", "u,y,Ts (ms)\n"), at("Ts")),
    **{
        title: (lines("{u},{y}", f"{title}\nu,y\n"), UNTIMED)
        for title in (
            "# Ts = 20 ms",
            "% rig 2, dt=0.02",
            "#Sample rate: 50Hz\n#Frequency: 3 Hz\n#Period: 333 ms",
            "Sample Interval,2.0e-02,s",
            "Sampling Rate,0.05 kSa/s",
            "Sampling period (ms):,20",
        )
    },
    "decimal commas": (lines("{u};{y}", "Ts = 0.02 s\nu;y\n").replace(".", ","), UNTIMED),
    "rigol": (
        lines("{k},{u},{y},", "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.2e+00,2.0e-02\n"),
        at("X"),
    ),
    "rigol without its counter": (
        lines("{k},{u},{y},", "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.2e+00,2.0e-02\n"),
        UNTIMED,
    ),
    "rigol with tInc": (lines("{u},{y},,", "u,y,t0 =-1.2e+00, tInc = 2.0e-02,\n"), UNTIMED),
    "labview": (labview().replace(".", ","), at("X_Value")),
    "labview in segments": (labview(segments=2), UNTIMED),
    "labview with commas": (labview(mark=","), UNTIMED),
    "labview with times": (labview("One", segments=2), at("X_Value")),
    "monitor": (lines("{clock} -> {ms},{u},{y}", "12:01:02.000 -> ms,u,y\n"), at("ms")),
    "monitor's stamps": (lines("{clock} -> {u}\t{y}", "12:01:02.000 -> u\ty\n"), at(1)),
    "monitor with blanks": (lines("{clock} -> {u} {y}"), Columns(1, [], [2], [3])),
    "monitor's arrow as a column": (lines("{clock} -> {u} {y}"), Columns(1, [], [3], [4])),
    "monitor in bursts": (
        "".join(f"12:01:{k // 3 * 0.06:06.3f} -> {U[k]},{Y[k]}\n" for k in K),
        Columns(1, [], [2], [3], period=0.02),
    ),
    "a stamp and the first value as one column": (
        lines("{clock} -> {k},{t},{u},{y}"),
        Columns(2, [], [3], [4]),
    ),
    "the board's time after the stamp": (lines("{clock} -> {t},{u},{y},7"), Columns(2, [], [3], [4])),
    "platformio": (
        lines("{clock} > {u}, {y}", "--- Terminal on /dev/ttyUSB0 | 9600 8-N-1\n"),
        Columns(1, [], [2], [3]),
    ),
    "tera term": (lines("[2026-01-31 {clock}] {u};{y}"), Columns(1, [], [2], [3])),
    "noise at the start": (b"\0\xff\x1b\xf0 7\nReady\n" + lines("{t},{u},{y}", "t,u,y\n").encode(), TIMED),
    "plotter": (lines("y:{y},u:{u}", "Ready\n"), EVEN),
    "plotter with stamps": (lines("{clock} -> y:{y} u:{u}"), at(1)),
    "plotter by position": (lines("{clock} -> y:{y}\tu:{u}"), Columns("time", [], [3], [2])),
    "plotter with a bare time": (lines("{t} y:{y} u:{u}"), at(1)),
    "plotter with settings": (lines("y:{y},u:{u}", "Kp = 3\nTs = 20 ms\n"), UNTIMED),
    "labels and units": (lines("t = {ms} ms, u = {u}V | y = {y} deg/s"), TIMED),
    "units between blanks": (lines("t: {t} s  u: {u} V  y: {y} rpm"), TIMED),
    "labels as columns": (lines("t: {t} u: {u} y: {y}"), Columns(2, [], [4], [6])),
    "a label per line": (lines(">y:{y}\n>u:{u}"), EVEN),
    "labels cut off": (lines("u:{u},y:{y}") + "u:1.5,y:1", EVEN),
    "labels among words": (lines("I ({ms}) rig: mode=RUN u={u} y={y}, state: ok"), EVEN),
    "labels in colour": (lines("\x1b[0;32mu:{u}\x1b[0m,y:{y}"), EVEN),
    "tuples": (lines("({t}, {u}, {y})"), Columns(1, [], [2], [3])),
    "numpy's print": (lines("[ {t}  {u} {y} ]"), Columns(1, [], [2], [3])),
    "lines of bytes": (lines("b'{t},{u},{y}\\r\\n'", "t,u,y\n"), TIMED),
    "json": (json.dumps({"rig": "A", "Ts": 0.02, "log": {"u": U.tolist(), "y": Y.tolist()}}), UNTIMED),
    "json records": (json.dumps([{"t": T[k], "u": U[k], "y": Y[k]} for k in K], indent=1), TIMED),
    "a line per signal": (
        "".join(f"{' '.join(map('{:15.7e}'.format, row))}\n" for row in (T, U, Y)),
        Columns(1, [], [2], [3]),
    ),
    "a named line per signal": (
        "".join(f"{name},{','.join(map(str, row))}\r\n" for name, row in (("u", U), ("y", Y))),
        EVEN,
    ),
    "octave": (
        "# Created by Octave 8.4.0\n# name: Ts\n# type: scalar\n0.02\n\n\n"
        + lines(" {u} {y}", "# name: z\n# type: matrix\n# rows: 120\n# columns: 2\n"),
        Columns(inputs=["z1"], outputs=["z2"]),
    ),
    "json lines": (lines('{{"t": {t}, "mode": "a 1", "u": {u}, "y": {y}}}'), TIMED),
    "rostopic": (
        lines("{ms}000000,{k},,{u},{y}", "%time,field.header.seq,field.header.frame_id,field.u,field.y\n"),
        Columns("time", [], ["field.u"], ["field.y"]),
    ),
    "ms since 1970": (lines("170000000{ms:04},{u},{y}", "t,u,y\n"), TIMED),
    "a cell of two lines": (lines('{t},{u},{y},"warm\n1,2,3"', "t,u,y,note\n"), TIMED),
    "a name of two lines": (lines("{ms},{u},{y}", '"t\n(ms)",u,y\n'), TIMED),
    "text after the first row": (
        lines("{t},{u},{y}", lines("{t},{u},{y}", "t,u,y\n", K[:1]) + "Go\n", K[1:]),
        TIMED,
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_text_as_instruments_save_it(read, form):
    reading = read(*SAME[form])
    assert_same(reading)
    assert reading.trajectories[0].x.shape == (120, 0)


def test_a_period_from_the_file_is_noted_and_a_stated_one_wins(read):
    assert "0.02 s apart, from 'Delta_X'" in read(labview(), UNTIMED).notes[0]
    reading = read(labview(), replace(UNTIMED, period=0.5))
    assert reading.trajectories[0].t[1] == 0.5 and "'Delta_X' in the file gives 0.02" in reading.notes[0]


def test_a_counter_is_never_silently_taken_for_seconds(read):
    content = lines("{k},{u},{y}", "k,u,y\n")
    assert "row numbers" in read(content, at("k")).notes[0]
    assert read(content, at("k", time_unit="s")).notes == []


def test_samples_of_several_lines_are_noted(read):
    assert "beginning with 'y'" in read(*SAME["a label per line"]).notes[0]
    assert read(*SAME["plotter"]).notes == []


def test_lost_samples_keep_their_time(read):
    kept = np.delete(K, [23, 24])
    assert_same(read(lines("{k},{u},{y}", "k,u,y\n", kept), at("k", EVEN)), kept)
    damaged = lines("{u},{y}", "u,y\n").replace(f",{Y[23]}\n", ",nan\n").replace(f",{Y[24]}\n", ",ovf\n")
    assert_same(read(damaged, EVEN), kept)


def test_a_choice_of_rows_or_of_a_span(read):
    content = lines("{t},{u},{y}", "A title\nt,u,y\n")
    assert_same(read(content, replace(TIMED, rows=(11, 50))), K[10:50])
    assert_same(read(content, replace(TIMED, span=(0.2, 0.98))), K[10:50])
    assert_same(read(content, replace(EVEN, span=(0.2, 99))), K[10:])
    assert_same(read(content + "Mean,1,2\n" + content, replace(TIMED, rows=(122, 241))))


REFUSED = [
    (lines("{u},{y}", "u,y\n"), UNTIMED, "how far apart its rows are.*columns.period"),
    (lines("{u},{y}", "Period: 2 s\nu,y\n"), UNTIMED, "columns.period"),
    (lines(",{u},{y}", "t,u,y\n"), TIMED, "column 't' holds no times.*columns.period"),
    (lines("{u},{y}", "Ts = 0.02\nfs = 10\nu,y\n"), UNTIMED, "two sampling periods"),
    (lines("{ms},{u},{y}", "t (ms),u,y\n"), replace(TIMED, period=0.05), "0.02 s apart, but columns.period"),
    (SAME["monitor in bursts"][0], Columns(1, [], [2], [3]), "sampled evenly, give columns.period"),
    (lines("{u},{y}", "u,y\n"), replace(EVEN, rows=(500, 600)), "120 rows of numbers"),
    (lines("{u},{y}", "u,y\n"), replace(EVEN, span=(5, 6)), "lasts 2.38 s"),
    (lines("{u},{y}", "u,y\n"), replace(EVEN, rows=(0, 5)), "counted from 1"),
    (lines("{u},{y}", "u,y\n"), replace(EVEN, period=0), "above zero"),
    (lines("yy:{y},u:{u}"), EVEN, "Did you mean 'yy'"),
]


@pytest.mark.parametrize(("content", "columns", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals(read, content, columns, message):
    with pytest.raises(BadData, match=message):
        read(content, columns)


def sparse(**signals):
    """As PlotJuggler exports: a row per message."""
    rows = sorted(
        (t, name, value) for name, series in signals.items() for t, value in zip(*series, strict=True)
    )
    cells = ([f"{t:.6f}", *(str(value) * (name == own) for name in signals)] for t, own, value in rows)
    return "\n".join(map(",".join, [["t", *signals], *cells])) + "\n"


def test_an_input_between_samples_keeps_its_integral(read):
    (log,) = read(sparse(u=(T + 0.005, U), y=(T, Y)), TIMED).trajectories
    assert log.y[:, 0].tolist() == Y[1:].tolist()
    assert log.u[:-1, 0] == pytest.approx(0.25 * U[:-2] + 0.75 * U[1:-1])


def test_a_command_that_is_sent_only_when_it_changes(read):
    assert_same(read(sparse(u=(T[::10], U[::10]), y=(T, Y)), TIMED))


def test_sensors_with_times_of_their_own(read):
    fast = np.arange(-1, 400) * 0.007
    content = sparse(u=(T, U), y=(T, Y), ramp=(fast, 3 * fast))
    reading = read(content, replace(TIMED, states=["ramp"]))
    assert_same(reading)
    assert reading.trajectories[0].x[:, 0] == pytest.approx(3 * T)


def test_nothing_is_assumed_across_a_silence(read):
    heard = np.r_[0:40, 80:120]
    reading = read(sparse(u=(T[heard], U[heard]), y=(T, Y)), TIMED)
    assert [round(log.t[0] / 0.02) for log in reading.trajectories] == [0, 80]
    assert len(reading.trajectories[0].t) <= 45 and "column 'u'" in reading.notes[-1]


def mat_object(name, kind):
    """An element of class mxOPAQUE: its flags, three names, and a matrix of numbers."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    flags, size = element(6, struct.pack("<II", 13, 0)), element(5, struct.pack("<ii", 1, 1))
    numbers = element(14, flags + size + element(1, b"") + element(6, struct.pack("<I", 1)))
    names = b"".join(element(1, word) for word in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + numbers)


def test_a_mat_file_with_a_period_and_objects(read, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"u": U, "y": Y, "Ts": 0.02, "h": 0.02, "long": np.arange(500)})
    content = (
        (tmp_path / "a.mat").read_bytes() + mat_object(b"speed", b"timeseries") + mat_object(b"T", b"table")
    )
    assert_same(read(content, UNTIMED))
    assert_same(read(content, at("h")))
    with pytest.raises(BadData, match="'speed' is a MATLAB timeseries"):
        read(content, replace(UNTIMED, outputs=["speed"]))


def test_mat_7_3(tmp_path):
    def put(group, name, value, kind="double", **options):
        dataset = group.create_dataset(name, data=np.atleast_2d(value), **options)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    path = tmp_path / "log.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, "Ts", 0.02), put(file, "u", U), put(file, "x", [Y, -Y])
        put(file, "note", np.arange(120, dtype="u2"), "char")
        put(file, "speed", np.arange(6, dtype="u4"), "timeseries").attrs["MATLAB_object_decode"] = 3
        signals, store = file.create_group("scope/signals"), file.create_group("#refs#")
        signals.attrs["MATLAB_class"] = np.bytes_("struct")
        references = [[put(store, name, value).ref] for name, value in (("a", U), ("b", Y))]
        signals.create_dataset("values", data=references, dtype=h5py.ref_dtype)
        file["elsewhere"] = h5py.ExternalLink("missing.h5", "/")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    assert_same(read_trajectories(path, replace(UNTIMED, outputs=["x1"])))
    assert_same(
        read_trajectories(path, Columns("Ts", [], ["scope.signals1.values"], ["scope.signals2.values"]))
    )
    for name, message in (("speed", "MATLAB timeseries"), ("note", "not 120 real numbers")):
        with pytest.raises(BadData, match=message):
            read_trajectories(path, replace(UNTIMED, outputs=[name]))


def write_bag(path, storage):
    """/joint_states arrives up to 3 ms after its stamp, and with its joints in either order."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
    plugin = None if ros1 else rosbag2.StoragePlugin[storage]
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin) as bag:
        kinds = {"/cmd": "std_msgs/msg/Float64", "/joint_states": "sensor_msgs/msg/JointState"}
        topics = {topic: bag.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        for k in K.tolist():
            ns, order = 1_700_000_000 * 10**9 + k * 20_000_000, 1 if k % 7 else -1
            stamp = types["builtin_interfaces/msg/Time"](*divmod(ns, 10**9))
            header = types["std_msgs/msg/Header"](*[k] * ros1, stamp, "")
            values = np.array([Y[k], 0.0])[::order].copy()
            joints = types[kinds["/joint_states"]](
                header, ["elbow", "wrist"][::order], values, values[:0], U[k : k + 1]
            )
            bag.write(topics["/cmd"], ns, serialize(types[kinds["/cmd"]](U[k]), kinds["/cmd"]))
            bag.write(topics["/joint_states"], ns + k % 4 * 10**6, serialize(joints, kinds["/joint_states"]))


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP", "ros1"])
def test_ros_bags(tmp_path, storage):
    bag = tmp_path / ("run.bag" if storage == "ros1" else "run")
    write_bag(bag, storage)
    columns = Columns("header.stamp", [], ["/cmd/data"], ["/joint_states/elbow/position"])
    assert_same(read_trajectories(bag, columns))
    file = bag if storage == "ros1" else next(bag.glob("run*"))
    (log,) = read_trajectories(
        file, replace(columns, time=None, inputs=["/joint_states.effort[0]"])
    ).trajectories
    assert log.t == pytest.approx(T + K % 4 * 1e-3) and log.u[:, 0].tolist() == U.tolist()


def test_a_bag_lists_what_it_has(tmp_path, monkeypatch):
    write_bag(tmp_path / "run", "MCAP")
    with pytest.raises(BadData, match="It has /cmd, /joint_states"):
        read_trajectories(tmp_path / "run", Columns(inputs=["/cmd"], outputs=["/odom/x"]))
    with pytest.raises(BadData, match=r"That topic has /joint_states/position\[0\]"):
        read_trajectories(tmp_path / "run", Columns(inputs=["/cmd"], outputs=["/joint_states/angle"]))
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    with pytest.raises(BadData, match=r"\.\[ros\]"):
        read_trajectories(tmp_path / "run", UNTIMED)


def test_mcap_with_json(tmp_path):
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = McapWriter(file)
        writer.start()
        channel = writer.register_channel("/f1", "json", 0)
        for k in K.tolist():
            message = json.dumps({"u1": U[k], "pose": {"x": Y[k]}}).encode()
            writer.add_message(channel, k * 20_000_000, message, 0)
        writer.finish()
    assert_same(read_trajectories(tmp_path / "run.mcap", Columns(inputs=["/f1.u1"], outputs=["/f1.pose.x"])))


@pytest.mark.parametrize(
    ("name", "columns", "samples", "period", "first"),
    [
        ("floating-ball.txt", Columns(None, [], [2], [1], period=0.025, rows=(600, 2000)), 1401, 0.025, 599),
        ("hair-dryer.dat", Columns(None, [], [1], [2], period=0.08), 1000, 0.08, 0),
        ("cascaded-tanks.csv", Columns(None, [], [1], [3]), 1024, 4, 1),
    ],
)
def test_real_logs_without_a_time(name, columns, samples, period, first):
    path = reference_file(f"data/logs/{name}")
    (log,) = read_trajectories(path, columns).trajectories
    assert log.t == pytest.approx(period * np.arange(samples))
    cells = path.read_text().splitlines()[first].replace(",", " ").split()
    assert log.y[0, 0] == float(cells[columns.outputs[0] - 1])
