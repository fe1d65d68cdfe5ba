"""HDF5 files, and so MAT-files of version 7.3."""

from pathlib import Path
from typing import Any

import numpy as np

from coopreg.design.tables.binary.variables import SMALL, MatlabObject, may_be_chosen
from coopreg.design.tables.columns import Columns
from coopreg.design.tables.limits import LARGEST_UNPACKED, check_bytes
from coopreg.design.tables.packages import import_for

_DEEPEST = 8  # groups and references can form a loop
_MOST_ELEMENTS = 64  # of a cell or struct array


def load_hdf5(path: Path, columns: Columns) -> dict[str, Any]:
    """The file's numbers by name, with a dictionary for each group or struct. Unchosen arrays are NaN."""
    h5py = import_for("is a MAT-file of version 7.3, or another HDF5 file", "h5py", "hdf5")
    with h5py.File(path, "r") as file:
        return dict(_Loader(h5py, file, columns).load(file, "", 0))


class _Loader:
    def __init__(self, h5py: Any, file: Any, columns: Columns) -> None:
        self._h5py, self._file, self._columns, self._bytes = h5py, file, columns, 0

    def load(self, node: Any, name: str, depth: int) -> Any:
        self._count(4096)  # so that a web of links ends at the limit too
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
        if "MATLAB_object_decode" in node.attrs:
            return MatlabObject(kind)
        if depth > _DEEPEST or kind == "char" or {"MATLAB_empty", "MATLAB_sparse"} & set(node.attrs):
            return None
        if isinstance(node, self._h5py.Group):
            return self._group(node, kind, depth)
        return self._dataset(node, name, kind, depth) if isinstance(node, self._h5py.Dataset) else None

    def _group(self, group: Any, kind: str, depth: int) -> Any:
        """Links to other files are not followed."""
        own = [name for name in group if isinstance(group.get(name, getlink=True), self._h5py.HardLink)]
        fields = {name: self.load(group[name], name, depth + 1) for name in own if not name.startswith("#")}
        if kind == "struct" and fields and all(isinstance(field, list) for field in fields.values()):
            # An array of structs is stored as a struct of arrays.
            return [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=False)]
        settings = {name: value for name, value in group.attrs.items() if isinstance(value, np.number)}
        return fields if kind else settings | fields

    def _dataset(self, dataset: Any, name: str, kind: str, depth: int) -> Any:
        if dataset.shape is None or dataset.external or dataset.is_virtual:
            return None
        if self._h5py.check_dtype(ref=dataset.dtype):
            references = dataset[()].ravel() if dataset.size <= _MOST_ELEMENTS else ()
            return [self.load(self._file[reference], name, depth + 1) for reference in references]
        size = dataset.size * max(dataset.dtype.itemsize, 8)
        shape = tuple(length for length in dataset.shape if length != 1)
        chosen = any(may_be_chosen(title, self._columns) for title in (name, *(dataset.dtype.names or ())))
        if size > SMALL and (len(shape) > 2 or not chosen):
            # It takes no memory, and a message can still list it.
            return np.broadcast_to(np.nan, shape[::-1] if kind else shape)
        self._count(size)
        # MATLAB stores by columns.
        return np.squeeze(dataset[()].T if kind else dataset[()])

    def _count(self, size: int) -> None:
        self._bytes += size
        check_bytes(self._bytes, LARGEST_UNPACKED)
