"""Paths and offsets are quintics, piece by piece: the output of a chain of six integrators per axis.

The chain's state is [r, r', ..., r^(5)], each with an entry per axis. Where a leader has one, it follows
the entries that its S describes, so v is longer than S.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from coopreg.design.arrays import Array

DERIVATIVES = 6


class _Dated(Protocol):
    @property
    def at(self) -> float: ...


_T = TypeVar("_T", bound=_Dated)


def chain(axes: int) -> Array:
    """The S of the integrators alone."""
    return np.eye(DERIVATIVES * axes, k=axes)


def with_chain(S: Array, order: int) -> Array:
    """S, and after it as many integrators as bring it to `order` rows."""
    q, whole = len(S), np.zeros((order, order))
    whole[:q, :q], whole[q:, q:] = S, chain((order - q) // DERIVATIVES)
    return whole


def at_rest(position: Sequence[float]) -> list[float]:
    """The chain's state that stays at `position`."""
    return [*position, *[0.0] * ((DERIVATIVES - 1) * len(position))]


def spliced(old: Sequence[_T], new: Sequence[_T]) -> list[_T]:
    """The old entries until the first of the new ones, and then those."""
    return [*(entry for entry in old if not new or entry.at < new[0].at), *new]


def in_force(entries: Sequence[_T], t: float) -> list[_T]:
    """The entry that holds at `t`, and the later ones."""
    passed = sum(entry.at <= t for entry in entries)
    return list(entries[max(passed - 1, 0) :])
