"""Each form of a log gives the clean file's numbers, or a message with the place and the cause."""

import io
import pickle
import sys
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from coopreg.design.errors import BadData
from coopreg.design.tables import Columns, limits, read_trajectories

NAMED, COUNTED = Columns("t", ["y"], ["u"], ["y"]), Columns(1, [3], [2], [3])
K = np.arange(120)
DATA = np.column_stack([K * 0.02, np.where(K // 10 % 2, 1.5, -0.25), 1000 + 400 * np.sin(K / 7)]).round(4)
ROWS = [[f"{value:.4f}" for value in row] for row in DATA]
MIDNIGHT = datetime(2026, 2, 1, 23, 59, 59)


def table(header="t,u,y", mark=",", rows=ROWS):
    return "".join(f"{line}\n" for line in [*([header] if header else []), *map(mark.join, rows)])


def with_times(write, **options):
    return table(rows=[[write(t), *row[1:]] for t, row in zip(DATA[:, 0], ROWS, strict=True)], **options)


def dated(form, **options):
    return with_times(lambda t: (MIDNIGHT + timedelta(seconds=t)).strftime(form), **options)


def with_line(number, text):
    lines = CLEAN.splitlines(keepends=True)
    return "".join([*lines[: number - 1], text + "\n", *lines[number:]])


def indexed(header, mark=",", start=0):
    return table(header, mark, [[str(k), *row] for k, row in enumerate(ROWS, start)])


CLEAN = table()
COMMAS = [[cell.replace(".", ",") for cell in row] for row in ROWS]
SAME = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{
        f"line end {end!r}": CLEAN.replace("\n", end)
        for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,\n")
    },
    "no last line end": CLEAN[:-1],
    "zeros after a power cut": CLEAN + "\0" * 5000,
    "legacy code page": table("t (s),u (\xb5A),y (\xb0C)").encode("cp1252"),
    "tabs": table("t\tu\ty", "\t"),
    "bars": table("t | u | y", " | "),
    "blanks": table("  t   u   y", "   "),
    "blanks and units": table("t [s] u (V) y (deg / s)", " "),
    "savetxt": table("# t,u,y", " "),
    "matlab comment": "% rig 2, 50 Hz\n" + table("% t u y", " "),
    "comma and blank": table("t, u, y", ", "),
    "decimal commas": table("t;u;y", ";", COMMAS),
    "decimal commas and tabs": table("t\tu\ty", "\t", COMMAS),
    "decimal commas and blanks": table("t u y", " ", COMMAS),
    "quoted decimal commas": table(rows=[[f'"{cell}"' for cell in row] for row in COMMAS]),
    "thousands": table(rows=[[f'"{value:,.4f}"' for value in row] for row in DATA]),
    "thousands with points": table(
        "t;u;y", ";", [[f"{a:,.4f}".translate({44: 46, 46: 44}) for a in row] for row in DATA]
    ),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "titles": "sep=,\nMotor test, rig 2\nRange,0,10\nDate,2026-01-31\n\n" + CLEAN,
    "units row": table("t,u,y\ns,V,deg/s"),
    "group row": table("clock,drive,sensor\nt,u,y"),
    "letter case": table(" T , U,Y"),
    "pandas index": indexed(",t,u,y"),
    "numbered index": indexed("#,t,u,y"),
    "r index": indexed('"t" "u" "y"', " ", 1),
    "text column": table("t,u,y,mode", rows=[[*row, '"run 1, hot"'] for row in ROWS]),
    "remark": with_line(9, ",".join([*ROWS[7], "step here"])),
    "text between": with_line(40, "t,u,y\n# 1,2,3\nBuffer flushed\n" + ",".join(ROWS[38])) + "Done\n",
    "milliseconds": with_times(lambda t: f"{t * 1e3 + 5000:.0f}", header="t (ms),u,y"),
    "microseconds": with_times(lambda t: f"{t * 1e6:.0f}", header="t_us,u,y"),
    "milliseconds below": with_times(lambda t: f"{t * 1e3:.0f}", header="t,u,y\n[ms],[V],[rpm]"),
    "iso": dated("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "iso and blanks": dated("%Y-%m-%d %H:%M:%S.%f", header="t u y", mark=" "),
    "day first": dated("%d.%m.%Y %H:%M:%S.%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "month name": dated("%d-%b-%Y %H:%M:%S.%f"),
    "month name and blanks": dated("%d %B %Y %H:%M:%S.%f"),
    "month name first": dated("%b %d, %Y %H:%M:%S.%f", header="t;u;y", mark=";"),
    "time of day": dated("%H:%M:%S.%f"),
    "minutes and seconds": dated("%M:%S.%f"),
    "newest first": table(rows=ROWS[::-1]),
    "each row twice": table(rows=[row for row in ROWS for _ in range(2)]),
    "before and after a step": with_line(
        12, ",".join([ROWS[10][0], "-0.25", ROWS[10][2]]) + "\n" + ",".join(ROWS[10])
    ),
    "cut off in a cell": CLEAN + "2.4000,1.5000,12",
    "cut off between cells": CLEAN + "2.4000,1.",
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=NAMED, name="log.csv", hold=True):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trajectories(path, columns, hold)

    return read


def assert_same(reading, expected=DATA):
    found = np.vstack([np.column_stack([part.t, part.u, part.x]) for part in reading.trajectories])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("form", SAME)
def test_text_as_people_save_it(read, form):
    reading = read(SAME[form])
    assert len(reading.trajectories) == 1
    assert_same(reading)


@pytest.mark.parametrize(
    "content",
    [
        table(None),
        table(None, " "),
        table("0,1,2"),
        "A title\n" + table(None, ";", COMMAS),
        CLEAN,
        SAME["milliseconds below"],
        SAME["milliseconds"],
    ],
    ids=range(7),
)
def test_positions(read, content):
    assert_same(read(content, COUNTED))


@pytest.mark.parametrize(
    ("name", "page"), [("\u6e29\u5ea6", "gbk"), ("\u0443\u0433\u043e\u043b", "cp1251"), ("H\xf6he", "cp850")]
)
def test_the_specs_names_reveal_the_code_page(read, name, page):
    assert_same(read(table(f"t,u,{name}").encode(page), Columns("t", [name], ["u"], [name])))


def test_exact_names_win(read):
    assert_same(read(table("t (s),u,T (K)"), Columns("t", ["T"], ["u"], ["T"])))


def test_spacing_in_names(read):
    assert_same(read(table("t,heater_1,Temp1 (K)"), Columns("t", ["temp 1"], ["Heater 1"], ["temp 1"])))


def test_a_stated_time_unit(read):
    assert_same(read(with_times(lambda t: f"{t * 1e3:.0f}"), replace(NAMED, time_unit="ms")))


def test_thousands_are_never_guessed_in_silence(read):
    reading = read(with_times(lambda t: f'"{t * 1e3:,.0f}"', header="t (ms),u,y"))
    assert_same(reading)
    assert "1,000 was read as 1000" in reading.notes[0]


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "n/a", "#DIV/0!", "-"])
@pytest.mark.parametrize(("row", "parts"), [(25, 1), (30, 2)])
def test_an_empty_cell_splits_the_log_only_where_the_input_changed(read, cell, row, parts):
    content = with_line(row + 2, ",".join([*ROWS[row][:2], cell]))
    reading = read(content)
    assert_same(reading, np.delete(DATA, row, axis=0))
    assert len(reading.trajectories) == parts
    assert f"line {row + 2}" in reading.notes[0] and "'y'" in reading.notes[0]
    assert len(read(content, hold=False).trajectories) == 1


def test_uneven_times_and_gaps_are_kept(read):
    kept = np.r_[0:30, 31, 35, 80:120]
    assert_same(read(table(rows=[ROWS[k] for k in kept])), DATA[kept])


@pytest.mark.parametrize("mark", [",", ";", " "])
def test_lines_are_counted_across_blocks(read, mark):
    data = np.column_stack(
        [np.arange(30_000) / 8, np.random.default_rng(0).integers(-99, 99, (30_000, 2)) / 4]
    )
    lines = [mark.join(map(str, row)).replace(".", "," if mark == ";" else ".") for row in data.tolist()]
    lines[15_000:15_000] = ["", "# pause"]
    assert_same(read("\n".join(lines), COUNTED), data)
    lines[25_000] += "x"
    with pytest.raises(BadData, match="line 25001, column 3"):
        read("\n".join(lines), COUNTED)


REFUSED = [
    ("", NAMED, "is empty"),
    ("Time (s), Heater 1 (%), Heater 2 (%)\n", NAMED, "no rows of numbers in"),
    (with_times(lambda t: str(46_054.5 + t / 86_400)), NAMED, "line 2: .*spreadsheet's date"),
    ("t,u,y\n", NAMED, "no rows of numbers"),
    (with_line(2, "about 0,1,2"), NAMED, "line 2, column 't': 'about 0' is not a number"),
    (with_line(50, "0.96,1.5,12o4"), NAMED, "line 50, column 'y': '12o4' is not a number"),
    (with_line(50, "0.96,1,5,1204"), NAMED, "line 50 has 4 cells"),
    (with_line(50, "0.10,1.5,1204"), NAMED, "line 50: the time goes back"),
    (table(rows=COMMAS), NAMED, "line 1 names 3 columns, but line 2 has 6"),
    (table(rows=COMMAS), COUNTED, "decimal commas"),
    (table("t;u;y", ";", [[str(k), "1", "1,234"] for k in range(9)]), NAMED, "line 2.*thousands mark"),
    (with_times(lambda t: f"{t:.0f}"), NAMED, "line 3 has the time of the row before"),
    (table(rows=[[*row[:2], ""] for row in ROWS]), NAMED, "column 'y' has no value in 120 of 120 rows"),
    (table("t,u,yy"), NAMED, "no column 'y'.*Did you mean 'yy'"),
    (table(None), NAMED, "no header.*positions"),
    (indexed("y,t,u,y"), NAMED, "columns 1 and 4 all answer to 'y'"),
    (indexed(None), COUNTED, "column 1 counts the rows"),
    (CLEAN, replace(COUNTED, states=[4]), "column 4, but there are 3"),
    (CLEAN, replace(NAMED, inputs=["y"]), "again in columns.inputs"),
    (SAME["milliseconds"], replace(NAMED, time_unit="s"), "header gives the time in ms"),
    ("t,u,y\n01/02/2026 10:00:00,1,2\n01/05/2026 10:00:00,1,2\n", NAMED, "line 3.*day or the month first"),
    ("1," * 70_000, COUNTED, "line 1 has over"),
    ("1," * 5000, COUNTED, "columns, over the limit"),
    (b"MATLAB 7.3 MAT-file", NAMED, "not a readable MAT 7.3"),
    (pickle.dumps(DATA), NAMED, "pickle"),
    (b"PK\x03\x04 and no more", NAMED, "not a readable workbook"),
    (bytes(range(256)), NAMED, "neither text nor"),
]


@pytest.mark.parametrize(("content", "columns", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals_name_the_place_and_the_cause(read, content, columns, message):
    with pytest.raises(BadData, match=f"log.csv: .*{message}"):
        read(content, columns)


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.write(CLEAN.encode() * 100)
        file.truncate(limits.LARGEST_FILE - 1)
    with pytest.raises(BadData, match="more than the 5,000,000 rows"):
        read_trajectories(tmp_path / "huge.csv", NAMED)
    monkeypatch.setattr(limits, "MOST_ROWS", 119)
    for content in (CLEAN, saved(np.savez, **VECTORS), workbook(Data=[["t", "u", "y"], *DATA.tolist()])):
        with pytest.raises(BadData, match="more than the 119 rows"):
            read(content)
    monkeypatch.setattr(limits, "LARGEST_UNPACKED", 2**20)
    with pytest.raises(BadData, match="over the limit of 1 MB"):
        read(saved(np.savez_compressed, t=np.zeros(2**18)))


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def test_workbooks(read):
    plain = [["t", "u", "y"], *DATA.tolist()]
    assert_same(read(workbook(Notes=[["Rig 2"]], Data=[["Title"], [], *([None, *row] for row in plain)])))
    assert_same(read(workbook(Data=plain[1:]), COUNTED))
    assert_same(read(workbook(Data=[plain[0], *COMMAS])))
    assert_same(
        read(workbook(Data=[plain[0], *([MIDNIGHT + timedelta(seconds=t), u, y] for t, u, y in plain[1:])]))
    )
    two = workbook(First=plain[:9], Second=plain)
    assert_same(read(two, replace(NAMED, sheet="second")))
    with pytest.raises(BadData, match="'First', 'Second' all have these columns"):
        read(two)
    with pytest.raises(BadData, match="row 122, column 't': 'Mean' is not a number"):
        read(workbook(Data=[*plain, ["Mean", 1, 2]]))


def test_a_workbook_without_the_extra(read, monkeypatch):
    content = workbook(Data=DATA.tolist())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(BadData, match=r"\.\[xlsx\]"):
        read(content)


VECTORS = dict(zip("tuy", DATA.T, strict=True))
ARRAYS = {
    "npz": (saved(np.savez, **VECTORS, gain=3.0, other=np.arange(500)), NAMED),
    "npy": (saved(np.save, DATA), COUNTED),
    "records": (saved(np.save, np.rec.fromarrays(DATA.T, names="t,u,y")), NAMED),
    "datetime64": (saved(np.savez, **VECTORS | {"t": np.datetime64("2026-01-31", "ms") + 20 * K}), NAMED),
    "mat": (saved(scipy.io.savemat, VECTORS | {"note": "rig 2"}, do_compression=True), NAMED),
    "mat 4": (saved(scipy.io.savemat, VECTORS, format="4"), NAMED),
    "struct": (saved(scipy.io.savemat, {"log": VECTORS}, oned_as="column"), NAMED),
    "a signal per row": (saved(scipy.io.savemat, {"ans": DATA.T}), COUNTED),
    "one of two": (saved(np.savez, a=DATA + 1, b=DATA), replace(COUNTED, sheet="b")),
    "matrix columns": (saved(np.savez, t=DATA[:, 0], z=DATA[:, 1:]), Columns("t", ["z2"], ["z1"], ["z2"])),
}


@pytest.mark.parametrize("form", ARRAYS)
def test_files_of_arrays(read, form):
    assert_same(read(*ARRAYS[form], name="log.mat"))


def test_a_matrix_is_taken_whole(read):
    reading = read(saved(np.savez, **VECTORS, x=DATA[:, 1:].T), replace(NAMED, states=["x"]))
    assert (reading.trajectories[0].x == DATA[:, 1:]).all()


def test_a_mat_file_that_crashes_scipy(read):
    content = bytearray(saved(scipy.io.savemat, VECTORS))
    content[176] = 0  # the type of the first variable's numbers
    with pytest.raises(BadData, match="MAT-file"):
        read(bytes(content))


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize(
    "y", [np.array([Tripwire()]), DATA[:, 2] + 1j, DATA[:50, 2]], ids=["pickled", "complex", "short"]
)
def test_variables_that_are_no_signal(read, y):
    with pytest.raises(BadData, match="'y' is not 120 real numbers"):
        read(saved(np.savez, **VECTORS | {"y": y}))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["clean", "decimal commas", "iso", "blanks"]),
    st.lists(
        st.tuples(
            st.integers(0, 300),
            st.integers(0, 40),
            st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b":", b"#"]),
        ),
        max_size=4,
    ),
    st.integers(0, 400),
)
def test_damage_gives_sound_numbers_or_a_message(tmp_path_factory, form, edits, length):
    content = bytearray(SAME[form].encode()[:length])
    for at, count, new in edits:
        content[at : at + count] = new
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    try:
        reading = read_trajectories(path, NAMED)
    except BadData:
        return
    assert all((np.diff(part.t) > 0).all() and np.isfinite(part.x).all() for part in reading.trajectories)
