"""Any log as trajectories. A file's first bytes say what it is, not its name."""

import codecs
import math
import os
import re
import stat
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coopreg.design.errors import BadData
from coopreg.design.tables import limits
from coopreg.design.tables.binary.bags import is_bag_folder, read_mcap, read_ros_bag
from coopreg.design.tables.binary.hdf5 import load_hdf5
from coopreg.design.tables.binary.ulog import read_ulog
from coopreg.design.tables.binary.variables import choose_variables, load_mat, load_numpy
from coopreg.design.tables.binary.workbook import read_workbook
from coopreg.design.tables.columns import SECONDS, Cells, Columns
from coopreg.design.tables.dumps import load_dump
from coopreg.design.tables.text import read_text
from coopreg.design.tables.tidy import Reading, tidy

_BAGS = (b"\x89MCAP", b"SQLite format 3", b"#ROSBAG")
_ROS_2_PROFILE = b"\x04\0\0\0ros2"
_MISSION = (
    "is a QGroundControl mission, which has latitudes and longitudes and no times. Give a table of times and "
    "local positions, in the outputs' units, or of positions alone with `speed`."
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or one with a password. Save it as plain .xlsx or as CSV.",
    b"\x1f\x8b": "is compressed. Unpack it first.",
    b"QGC WPL": _MISSION,
    b"PAR1": "is a Parquet file. Export the signals as CSV or .npz.",
    b"TDSm": "is a TDMS file. Export the signals as CSV, xlsx or .lvm.",
    b"\x28\xb5\x2f\xfd": "is compressed. Unpack it first, or if it is part of a bag, give the bag's folder.",
    b"\x80\x04": "is a pickle, which could run code if it were read. Save it with numpy.savez.",
    b"\x80\x05": "is a pickle, which could run code if it were read. Save it with numpy.savez.",
}


def read_trajectories(path: str | os.PathLike[str], columns: Columns, hold: bool = True) -> Reading:
    """Read a log in text, xlsx, .mat, HDF5, .npz or .npy, a ROS bag, an MCAP file or a ULog.

    With `hold`, each input acted until the next row. Raises BadData with the file, the place and the cause.

    >>> from pathlib import Path
    >>> from coopreg.design.tables import Columns
    >>> _ = Path("motor.csv").write_text("volts,speed\\n1,0.0\\n1,0.4\\n0,0.7\\n")
    >>> reading = read_trajectories("motor.csv", Columns(inputs=["volts"], outputs=["speed"], period=0.5))
    >>> reading.trajectories[0].t.tolist()
    [0.0, 0.5, 1.0]
    """
    _check(columns)
    with naming_file(path):
        return tidy(read_cells(Path(path), columns), columns, hold)


@contextmanager
def naming_file(path: object) -> Iterator[None]:
    """Put the file's name in front of whatever is wrong with it."""
    try:
        yield
    except OSError as error:
        raise BadData(f"{path}: cannot be read: {error.strerror or error}. Check the path.") from None
    except BadData as error:
        error.args = (f"{path}: {error}",)
        raise


def trajectories_from_arrays(arrays: Mapping[str, ArrayLike], columns: Columns, hold: bool = True) -> Reading:
    """Like `read_trajectories`, for arrays of shape (samples,) or (samples, k), with NaN for what is missing."""
    _check(columns)
    return tidy(choose_variables({name: np.asarray(a) for name, a in arrays.items()}, columns), columns, hold)


def _check(columns: Columns) -> None:
    for group, keys in columns.groups.items():
        if isinstance(keys, str) or (not keys and group in ("inputs", "outputs")):
            raise BadData(f'columns.{group} is {keys!r}. Give a list with at least one column, like ["y"].')
    if columns.time_unit not in (None, *SECONDS):
        raise BadData(f"columns.time_unit is {columns.time_unit!r}. Choose from: {', '.join(SECONDS)}.")
    if columns.period is not None and not (
        isinstance(columns.period, Real) and 0 < columns.period < math.inf
    ):
        raise BadData(f"columns.period is {columns.period!r}. Give the seconds between rows, above zero.")
    for key, pair, kind, least in (("rows", columns.rows, Integral, 1), ("span", columns.span, Real, 0)):
        if pair is not None and not (
            len(pair) == 2 and all(isinstance(end, kind) for end in pair) and least <= pair[0] < pair[1]
        ):
            raise BadData(
                f"columns.{key} is {list(pair)}. Give the first and the last, counted from {least}."
            )


def read_cells(path: Path, columns: Columns) -> Cells:
    """The chosen columns of a file in any format, as they stand."""
    status = path.stat()
    if stat.S_ISDIR(status.st_mode) and is_bag_folder(path):
        with _damage("ROS 2 bag"):
            return read_ros_bag(path, columns)
    if not stat.S_ISREG(status.st_mode):
        raise BadData(
            "is a folder, a pipe or a device. Give a saved file, or a bag's folder with its metadata.yaml."
        )
    with path.open("rb") as file:
        start = file.read(4096)
    # Only the chosen topics or arrays are read, so these may be of any size.
    if start.startswith(_BAGS):
        plain = start.startswith(b"\x89MCAP") and start[17:25] != _ROS_2_PROFILE
        with _damage("MCAP file" if plain else "ROS bag"):
            return (read_mcap if plain else read_ros_bag)(path, columns)
    if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        with _damage("MAT 7.3 or HDF5 file"):
            return choose_variables(load_hdf5(path, columns), columns)
    limits.check_bytes(status.st_size, limits.LARGEST_FILE)
    if not start:
        raise BadData("is empty. Check that the log was saved.")
    for mark, problem in _OTHER_FORMATS.items():
        if start.removeprefix(codecs.BOM_UTF8).startswith(mark):
            raise BadData(problem)
    if re.search(rb'"fileType"\s*:\s*"(?:Plan|Mission)"', start):
        raise BadData(_MISSION)
    if start.startswith(b"PK\x03\x04"):
        with _damage("workbook or .npz file"):
            return _read_archive(path, columns)
    if start.startswith(b"\x93NUMPY"):
        with _damage(".npy file"):
            return choose_variables(load_numpy(path, columns), columns)
    if start.startswith(b"ULog\x01\x12\x35"):
        with _damage("ULog"):
            return read_ulog(path, columns)
    # Version 4, which Simulink Coder and Dymola write, has no mark of its own.
    if start[124:128] in (b"\0\x01IM", b"\x01\0MI") or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        with _damage("MAT-file"):
            return choose_variables(load_mat(path), columns)
    if (variables := load_dump(path, start)) is not None:
        return choose_variables(variables, columns)
    return read_text(path, start, columns)


def _read_archive(path: Path, columns: Columns) -> Cells:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if "[Content_Types].xml" in sizes:
        limits.check_bytes(sum(sizes.values()), limits.LARGEST_UNPACKED)
        return read_workbook(path, columns)
    if any(name.endswith(".npy") for name in sizes):
        return choose_variables(load_numpy(path, columns), columns)
    raise BadData("is an archive, but neither xlsx nor .npz. Unpack it, or save the table as xlsx or CSV.")


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """The libraries behind these formats answer a damaged file with almost any exception."""
    try:
        yield
    except BadData:
        raise
    except Exception as error:
        raise BadData(f"is not a readable {kind} ({str(error)[:100]!r}). Save it again, or as CSV.") from None
