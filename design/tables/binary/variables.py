"""Named arrays, as in .mat, .npz and .npy files. Nothing is ever unpickled."""

import io
import math
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from coopreg.design.errors import BadData
from coopreg.design.tables import limits
from coopreg.design.tables.columns import (
    Cells,
    Choice,
    Columns,
    Key,
    Period,
    Plan,
    locate,
    matches,
    settled,
    time_unit_of,
)
from coopreg.design.tables.limits import (
    MOST_COLUMNS,
    check_bytes,
    check_columns,
    check_rows,
)
from coopreg.design.tables.periods import as_period, names_period

SMALL = 1024  # bytes: an array that is read unasked, since it may state the period
_NUMERIC = "biufMm"
_WIDEST_PLAN = 13  # columns: the time, and the most outputs that a plant may have


@dataclass(frozen=True)
class MatlabObject:
    """Stands for a table, a timeseries or the like, which only MATLAB can take apart."""

    kind: str


def load_mat(path: Path) -> dict[str, Any]:
    """The variables of a MAT-file up to version 7."""
    import scipy.io

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        # Objects share one name inside scipy, and have no size, so each variable is taken alone.
        whole = scipy.io.matlab.matfile_version(file)[0] == 0
        parts = [file] if whole else list(_single_variables(file))
        check_bytes(sum(map(_unpacked_size, parts)), limits.LARGEST_UNPACKED)
        _try_elsewhere(path)
        loaded = [item for part in parts for item in scipy.io.loadmat(part, simplify_cells=True).items()]
    return dict(_named(name, value) for name, value in loaded if not name.startswith("__"))


def _single_variables(file: BinaryIO) -> Iterator[BinaryIO]:
    """A file for each variable: the header, and one element, whose tag holds its type and its length."""
    file.seek(0)
    header = file.read(128)
    while len(tag := file.read(8)) == 8:
        length = int.from_bytes(tag[4:], "little" if header.endswith(b"IM") else "big")
        yield io.BytesIO(header + tag + file.read(length))


def _unpacked_size(file: BinaryIO) -> int:
    import scipy.io

    try:
        return sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(file))
    except TypeError:  # an object
        return 0


def _named(name: str, value: Any) -> tuple[str, Any]:
    if type(value).__name__ != "MatlabOpaque":
        return name, value
    words = [
        word.decode(errors="replace") if isinstance(word, bytes) else word
        for word in value.ravel()[0].tolist()
    ]
    words = [word for word in words if isinstance(word, str)]
    return words[0] if name == "None" else name, MatlabObject(words[-1])


def _try_elsewhere(path: Path) -> None:
    """One wrong byte can crash scipy's MAT reader outright, so another process goes first."""
    script = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"
    trial = subprocess.run([sys.executable, "-P", "-c", script, path], capture_output=True)
    if trial.returncode not in (0, 1):
        raise BadData("is a damaged MAT-file. Save it again, or as CSV.")


def load_numpy(path: Path, columns: Columns) -> dict[str, Any]:
    """The arrays of a .npy or .npz file. Of one that is too large, only those that may be chosen."""
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"data": loaded}
    variables: dict[str, Any] = {}
    with loaded:
        sizes = {member.filename.removesuffix(".npy"): member.file_size for member in loaded.zip.infolist()}
        if sum(sizes.values()) > limits.LARGEST_UNPACKED:
            sizes = {
                name: size for name, size in sizes.items() if size < SMALL or may_be_chosen(name, columns)
            }
        check_bytes(sum(sizes.values()), limits.LARGEST_UNPACKED)
        for name in sizes:
            try:
                variables[name] = loaded[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                variables[name] = None
    return variables


def may_be_chosen(name: str, columns: Columns) -> bool:
    """Whether an array of this name, without its groups', may hold one of the columns."""
    if not columns.names:
        return True
    parts = {part for key in columns.names for part in (key, *re.split("[./]", key))}
    stems = {part[:end] for part in parts for end in range(len(part.rstrip("0123456789")), len(part) + 1)}
    return any(matches(stem, [name, name.rpartition(".")[2]]) for stem in stems)


def choose_variables(variables: Mapping[str, Any], columns: Columns) -> Cells:
    """A vector is a column under its own name. A matrix x gives x1, x2 and so on, either way up."""
    periods = _periods(dict(_flatten("", variables)), columns.time)
    if isinstance(columns.time, str) and any(period.source == columns.time for period in periods):
        columns = replace(columns, time=None)
    if columns.sheet is not None:
        if columns.sheet not in variables:
            raise BadData(
                f"has no variable {columns.sheet!r}. Set columns.sheet to one of {list(variables)}."
            )
        variables = {columns.sheet: variables[columns.sheet]}
    everything = dict(_flatten("", variables))
    arrays = {name: value for name, value in everything.items() if _is_signal(value)}
    _refuse_objects(everything, columns)
    if not arrays:
        raise BadData(
            "holds no real vectors or matrices. Save plain numbers: pickled objects and MATLAB's tables "
            "and timeseries cannot be read."
        )
    count = _sample_count(arrays, columns)
    fitting = {
        n: (a if len(a) == count else a.T).reshape(count, -1) for n, a in arrays.items() if count in a.shape
    }
    if sum(array.shape[1] for array in fitting.values()) > MOST_COLUMNS:  # such as an image to each sample
        fitting = {n: a for n, a in fitting.items() if a.shape[1] == 1 or may_be_chosen(n, columns)}
    check_columns(sum(array.shape[1] for array in fitting.values()))
    owners = [name for name, array in fitting.items() for _ in array.T]
    header = [
        f"{n}{i + 1}" if arrays[n].ndim > 1 else n for n, a in fitting.items() for i in range(a.shape[1])
    ]

    def find(key: Key, group: str) -> list[int]:
        if isinstance(key, int) and len(fitting) > 1:
            raise BadData(
                f"has several variables, so position {key} is ambiguous. Give names: {header[:30]}."
            )
        if isinstance(key, str) and (name := _variable(key, everything)) is not None:
            if name not in fitting:
                raise BadData(
                    f"the variable {name!r} is not {count} real numbers or rows, as the others are. Save it so."
                )
            return [index for index, owner in enumerate(owners) if owner == name]
        leaves = [title.rpartition(".")[2] for title in header]
        by_leaf = isinstance(key, str) and not matches(key, header) and matches(key, leaves)
        return [locate(key, group, leaves if by_leaf else header, len(header))]

    columns = settled(columns, header, list(range(len(header))))
    choice = Choice(
        {g: [i for key in keys for i in find(key, g)] for g, keys in columns.groups.items()}, header
    )
    if len(choice.groups["time"]) > 1:
        raise BadData(f"the variable {columns.time!r} is a matrix. Name one of its columns as the time.")
    check_rows(count, len(choice.indices))
    signals = [signal for array in fitting.values() for signal in array.T]
    values = np.column_stack([_as_floats(signals[index]) for index in choice.indices])
    time = choice.time
    dated = time is not None and signals[time].dtype.kind in "Mm"
    unit = None if time is None else time_unit_of(header[time])
    return Cells(choice, values, np.arange(1, count + 1), "row", unit, [], dated, periods)


def _periods(variables: Mapping[str, Any], time: Key | None) -> list[Period]:
    """The single number that is named as the time, or else those with names such as Ts."""
    numbers = {name: float(np.ravel(value)[0]) for name, value in variables.items() if _is_number(value)}
    if isinstance(time, str) and (name := _variable(time, variables)) in numbers:
        period = as_period(name.rpartition(".")[2], numbers[name])
        return [replace(period, source=time)] if period else []
    leaves = [(name.rpartition(".")[2], number) for name, number in numbers.items()]
    return [period for leaf, number in leaves if names_period(leaf) and (period := as_period(leaf, number))]


def _refuse_objects(variables: Mapping[str, Any], columns: Columns) -> None:
    for key in columns.names:
        name = _variable(key, variables) or _variable(key.partition(".")[0], variables)
        if name is not None and isinstance(value := variables[name], MatlabObject):
            raise BadData(
                f"the variable {name!r} is a MATLAB {value.kind}, which only MATLAB can read. "
                f"Save its numbers as plain vectors, as in: y = {name}.Data; save log.mat y"
            )


def _is_number(value: Any) -> bool:
    single = isinstance(value, int | float | np.number) or (isinstance(value, np.ndarray) and value.size == 1)
    return single and np.asarray(value).dtype.kind in "iuf"


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The fields of structs and of record arrays, named like log.signals.values."""
    prefix = f"{name}." if name else ""
    if isinstance(value, Mapping):
        for field, item in value.items():
            yield from _flatten(f"{prefix}{field}", item)
    elif isinstance(value, list) and 0 < len(value) <= 64 and isinstance(value[0], Mapping):
        for number, item in enumerate(value, 1):
            yield from _flatten(f"{name}{number}", item)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _flatten(name, {field: value[field] for field in value.dtype.names})
    else:
        yield name, np.squeeze(value) if isinstance(value, np.ndarray) and value.ndim > 2 else value


def _is_signal(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.dtype.kind in _NUMERIC
        and value.ndim in (1, 2)
        and value.size > 1
    )


def _variable(key: str, variables: Mapping[str, Any]) -> str | None:
    """By its whole name, or by its last part."""
    names = list(variables)
    found = matches(key, names) or matches(key, [name.rpartition(".")[2] for name in names])
    found = found or matches(key.strip("/").replace("/", "."), names)  # as HDF5 writes it
    if len(found) > 1:
        raise BadData(f"the variables {[names[i] for i in found]} all answer to {key!r}. Give a whole name.")
    return names[found[0]] if found else None


def _sample_count(arrays: dict[str, NDArray[Any]], columns: Columns) -> int:
    first, *others = arrays.values()
    if isinstance(columns, Plan) and not others and first.ndim == 2 and first.shape[1] <= _WIDEST_PLAN:
        return len(first)  # it may well have fewer rows than columns
    for key in columns.names:
        if (name := _variable(key, arrays) or _variable(key.rstrip("0123456789"), arrays)) is not None:
            return int(max(arrays[name].shape))
    return int(max(max(array.shape) for array in arrays.values()))


def _as_floats(signal: NDArray[Any]) -> NDArray[Any]:
    if signal.dtype.kind in "Mm":
        origin = signal[np.argmin(np.isnat(signal))]
        return np.asarray((signal - origin) / np.timedelta64(1, "s"))
    return np.asarray(signal, dtype=float)
