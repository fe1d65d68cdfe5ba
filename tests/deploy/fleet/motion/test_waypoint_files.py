"""Paths as people save them: each is read as it was meant, or refused with a mend that works."""

import io
import re
import tomllib

import numpy as np
import pytest

from coopreg.deploy.fleet.motion import references
from coopreg.runtime.errors import BadInput
from support.steered import load, planar

PATH = [[0, 0, 0], [1.5, 1250.75, -1], [20, 2, 3]]
XY = {"outputs": ["x", "y"]}


def read(tmp_path, content, axes=2, **keys):
    (tmp_path / "path.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    reference = {"kind": "waypoints", "points": "path.csv", **keys}
    return load(tmp_path, planar(reference, axes=axes)).settings.leader.reference.points


def table(header, mark=",", scale=1, start=0, order=(0, 1, 2)):
    rows = [[start + round(t * scale) if scale > 1 else start + t * scale, x, y] for t, x, y in PATH]
    return "\n".join([header, *(mark.join(str(row[i]) for i in order) for row in rows)])


@pytest.mark.parametrize(
    "content",
    [
        "0,0,0\n1.5,1250.75,-1\n20,2,3",
        "\ufeffRoute A\r\n\r\nt;x;y;note\r\n0;0;0;start\r\n1,5;1.250,75;-1;\r\n20;2;3;dock\r\n;;\r\n",
        "time (ms)\tx\ty\n0\t0\t0\n# the turn\n1500\t1250.75\t-1\n20000\t2\t3\n".encode("utf-16"),
        "% t x y\n 0 0 0\n 1.5e0  1250.75 -1\n 20 2 3\n",
        "t x y note\n0 0 0 start\n1.5 1250.75 -1\n20 2 3 dock\n",
        "0,0,0,start\n1.5,1250.75,-1\n20,2,3,dock\n",
        "name,t,x,y\nA,0,0,0\nB,1.5,1250.75,-1\nC,20,2,3\n",
        ",t,x,y\n0,0,0,0\n1,1.5,1250.75,-1\n2,20,2,3\n",
        "0,1,2\n0,0,0\n1.5,1250.75,-1\n20,2,3\n",
        "0,0,0;\n1.5,1250.75,-1;\n20,2,3;\n",
        "0,0,0\n1.5,1250.75,-1\n1.5,1250.75,-1\n20,2,3\n",
        "t,x,y\n2026-03-01 00:10:00,0,0\n2026-03-01 00:10:01.5,1250.75,-1\n2026-03-01 00:10:20,2,3\n",
        "[[0, 0, 0], [1.5, 1250.75, -1], [20, 2, 3]]",
        '{"t": 0, "x": 0, "y": 0}\n{"t": 1.5, "x": 1250.75, "y": -1}\n{"t": 20, "x": 2, "y": 3}',
        table("# my nice path"),
        table("Version,2\nt,x,y\n# from the door"),
        table("t,x,y\nms,m,m", scale=1000),
        table("s,m,m"),
        table("# time in ms, places in m\nt,x,y", scale=1000),
        table("t | x | y\n---|---|---", " | "),
        table("x,y,t", order=(1, 2, 0)),
        table("y_m;Time (ms);x_m", ";", 1000, order=(2, 0, 1)),
        table("id,t,x,y", order=(2, 0, 1, 2)),
        table("Var1,Var2,Var3"),
        table("t,q1,q2"),
        table("t,T,flow (l/min)"),
        table("Zeit [s]|x|y", "|"),
        table('"seconds","east","north"'),
        table("t/min,x,y", scale=1 / 60),
        *(
            table(f"{title},x,y", scale=1000)
            for title in ("timeMs", "millis", "TIMEMS", "ms since start", "t_mS")
        ),
        table("TimeUS,x,y", scale=10**6),
        *(table("stamp,x,y", scale=10**k, start=1_700_000_000 * 10**k) for k in (0, 3, 6, 9)),
    ],
)
def test_a_waypoint_file_is_read_as_people_save_it(tmp_path, content):
    np.testing.assert_allclose(read(tmp_path, content), PATH, atol=1e-9)


def test_rows_that_a_log_would_lose_are_waypoints(tmp_path):
    assert read(tmp_path, "0,1,2\n5.25,1.25,2.25\n9,1,2") == [[0, 1, 2], [5.25, 1.25, 2.25], [9, 1, 2]]
    assert read(tmp_path, "t,x,y\n7,1,2") == [[7, 1, 2]]
    assert read(tmp_path, "t,x,y\n00:00:20,0,0\n00:01:00,1,2") == [[20, 0, 0], [60, 1, 2]]


def test_a_workbook_and_an_array_serve_too(tmp_path):
    book, saved = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in [["Route A"], ["t", "x", "y"], *PATH]:
        book.active.append(row)
    book.save(saved)
    assert read(tmp_path, saved.getvalue()) == PATH
    np.save(saved := io.BytesIO(), PATH[:2])
    assert read(tmp_path, saved.getvalue()) == PATH[:2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("x,y,seconds", order=(1, 2, 0)), "the header does not make column 1, 'x', the time"),
        (table("s_m,t,x,y", order=(2, 0, 1, 2)), "'s_m' is hardly an output"),
        (table("t,y,x", order=(0, 2, 1)), "has its axes in the order y, x"),
        (
            table("# timestamp tx ty qw", " ", start=17e8, order=(0, 1, 2, 2)),
            "path.csv: .*'qw' is hardly an output",
        ),
    ],
)
def test_a_refusal_gives_the_columns_that_read_the_file(tmp_path, content, message):
    with pytest.raises(BadInput, match=message) as refusal:
        read(tmp_path, content)
    mend = tomllib.loads(re.search(r"columns = \{.*?\}", str(refusal.value))[0])
    assert read(tmp_path, content, **mend) == PATH


@pytest.mark.parametrize(
    ("header", "mark", "scale", "columns"),
    [
        ("# ground truth\n# timestamp tx ty tz qw", " ", 1, {"time": "timestamp", "outputs": ["tx", "ty"]}),
        (
            "#timestamp [ns], p_R_x [m], p_R_y [m], p_R_z [m], q_w []",
            ",",
            10**9,
            {"outputs": ["p_R_x", "p_R_y"]},
        ),
        (
            "%time,field.x,field.y,field.z,field.w",
            ",",
            10**9,
            {"time": "%time", "outputs": ["field.x", "field.y"]},
        ),
        ("", " ", 1, {"time": 1, "outputs": [2, 3]}),
    ],
    ids=["TUM", "EuRoC", "rostopic", "bare"],
)
def test_a_recorded_pose_track_counts_from_its_first_row(tmp_path, header, mark, scale, columns):
    content = table(header, mark, scale, 1_403_636_579 * scale, (0, 1, 2, 2, 2))
    assert read(tmp_path, content, columns=columns) == PATH


def test_the_other_keys_of_a_design_spec_serve(tmp_path):
    content = "k,x,y\n10,0,0\n11,1,0\n13,2,0\n14,3,0\n"
    assert read(tmp_path, content, columns=XY | {"period": 2, "rows": [2, 3]}) == [[0, 1, 0], [2, 2, 0]]
    counted = {"time": "k", "period": 2, "span": [2, 6]}
    assert read(tmp_path, content, columns=counted) == [[0, 1, 0], [4, 2, 0]]
    assert read(tmp_path, table("t,x,y", scale=1000), columns={"time_unit": "ms"}) == PATH


def test_a_line_without_times_is_paced_by_its_length(tmp_path):
    expected = [[0, 0, 0], [10, 3, 4], [14, 3, 6]]
    line = "# 5f2c\n# s_m; x_m; y_m; psi_rad\n0;0;0;1\n5;3;4;1\n5;3;4;1\n5;3;4.001;1\n7;3;6;1\n"
    np.testing.assert_allclose(read(tmp_path, line, columns={"outputs": ["x_m", "y_m"]}, speed=0.5), expected)
    assert read(tmp_path, "0,0\n3,4\n3,6\n", speed=0.5) == expected
    assert read(tmp_path, "x\n0\n3\n1\n", axes=1, speed=0.5) == [[0, 0], [6, 3], [10, 1]]
    inline = planar({"kind": "waypoints", "points": [[0, 0], [3, 4], [3, 6]], "speed": 0.5})
    assert load(tmp_path, inline).settings.leader.reference.points == expected


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("t,x,y\n0,0,0\n5,,1\n", {}, "line 3, column 'x': has no number"),
        ("O,0,0\n5,1,1\n", {}, "line 1, column 1: 'O' is not a number"),
        ("0,0,0\n5,1\n9,1,1\n", {}, "line 2 has 2 cells"),
        ("0,0\n5,1,1\n9,1,1\n", {}, "line 1 has 2 cells"),
        ("0,0,0\n5,1,1,1\n9,1,1\n", {}, "line 2 has 4 cells"),
        ("0,0,0\nfive,one,one\n9,1,1\n", {}, "line 2, column 1: 'five' is not a number"),
        ("0,0,0\n5,1,1\n\n5,2,2\n", {}, "line 4 has the time 5, after 5"),
        ("t,x,y\nzero,0,o\n5,1,1\n", {}, "line 2, column 't': 'zero' is not a number"),
        ("t,x,y\n0s,0,0\n5s,1,1\n", {}, "line 2, column 't': '0s' is not a number"),
        (table("time (10 ms),x,y", scale=100), {}, "counts ticks.*columns.period"),
        (table("time (beats),x,y"), {}, "names no unit that is known"),
        (table("Punkt Rechts Hoch", " "), {}, "does not make column 1"),
        (table("# Punkt, Rechts, Hoch"), {}, "does not make column 1"),
        ("t,x,y\n", {}, "has no row of numbers"),
        ("x,y\n0,0,0\n1,1,1\n", {}, "line 1 names 2 columns, but line 2 has 3"),
        *(
            (table(f"{title},x,y"), {}, "does not make column 1")
            for title in ("s", "s_m", "id", "dt (s)", "Punkt", "")
        ),
        (table("# s_m; x_m; y_m", ";"), {}, r'outputs = \["x_m", "y_m"\] } and a `speed`'),
        (table("timestamp,x,y", scale=10**6, start=52_000_317), {}, "hardly seconds"),
        (table("timestamp,x,y", scale=1000), {}, "hardly seconds"),
        (table("t,x,y"), {"speed": 1}, "'t' is hardly an output"),
        (table("s,x,y"), {"speed": 1}, "'s' is hardly an output"),
        (table("t,x,y"), {"speed": 1, "columns": {"time": "t"}}, "columns.time: is for a path with times"),
        (table("t,x,y"), {"columns": {"outputs": ["x", "yy"]}}, "Did you mean 'y'"),
        (
            "QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t10.0\t20.0\t5\t1\n",
            {},
            "QGroundControl mission.* local positions",
        ),
        ('{\n  "fileType": "Plan",\n  "mission": {}\n}', {}, "QGroundControl mission"),
    ],
)
def test_no_waypoint_is_skipped_or_guessed(tmp_path, content, keys, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content, **keys)


def test_too_many_waypoints_are_refused_before_any_piece_is_fitted(tmp_path, monkeypatch):
    monkeypatch.delattr(references, "through")
    with pytest.raises(BadInput, match="at least 36,000 pieces"):
        read(tmp_path, "".join(f"{t},0,0\n" for t in range(36_000)))
