"""Matrices and vectors at the sizes of a tick, where a call into numpy costs more than the arithmetic."""

import struct
from collections.abc import Callable
from importlib import import_module
from typing import Any, Final

import numpy as np

from coopreg.design.arrays import Array

_LONGEST: Final = 4096  # as in kernels.c
_TERM: Final = np.dtype([("row", "i4"), ("column", "i4"), ("weight", "f8")])


def _load_kernels() -> Any:
    try:
        return import_module("coopreg.agents.core.kernels")
    except ImportError:
        return None


KERNELS: Final = _load_kernels()
COMPILED: Final = KERNELS is not None  # and with them the whole tick


def _pack(values: list[Any]) -> bytes:
    return struct.pack(f"<{len(values)}d", *values)


pack: Final[Callable[[list[Any]], bytes]] = KERNELS.pack if COMPILED else _pack  # as little-endian doubles


def terms_of(M: Array) -> bytes | None:
    """M as the kernels take it, or None if numpy must do the work."""
    if not COMPILED or max(M.shape) > _LONGEST:
        return None
    terms = np.empty(np.count_nonzero(M), _TERM)
    terms["column"], terms["row"] = np.nonzero(M.T)
    terms["weight"] = M[terms["row"], terms["column"]]
    return bytes(terms.tobytes())


class LinearMap:
    """A fixed matrix that multiplies lists."""

    def __init__(self, M: Array) -> None:
        self._terms, self._rows = terms_of(M), len(M)
        self._times: Any = np.ascontiguousarray(M).dot if self._terms is None else KERNELS.times

    def times(self, x: list[float]) -> list[float]:
        """M x."""
        product: list[float] = (
            self._times(x).tolist() if self._terms is None else self._times(self._terms, x, self._rows)
        )
        return product


def plus(a: list[float], factor: float, b: list[float]) -> list[float]:
    """a + factor b."""
    return [a[i] + factor * b[i] for i in range(len(a))]


def total(values: list[float]) -> float:
    """Their sum, which is finite only if they all are."""
    result = 0.0
    for value in values:
        result += value
    return result


def largest(values: list[float]) -> float:
    """Their greatest magnitude."""
    result = 0.0
    for value in values:
        if abs(value) > result:
            result = abs(value)
    return result
