import math
import struct

import numpy as np
import pytest

from coopreg.agents.core.linear_map import pack
from coopreg.agents.core.recent_rows import RecentRows
from coopreg.agents.core.state import State


@pytest.mark.parametrize("added", range(1, 14))
def test_only_the_newest_rows_are_kept(added):
    recent, rows = RecentRows(4), [[k, -k] for k in range(added)]
    for row in rows:
        recent.add(row)
    assert len(recent) == min(added, 4)
    assert recent.newest(3).tolist() == rows[-3:]
    assert recent.newest(100).tolist() == rows[-4:]
    assert [recent.first_entry(age) for age in range(len(recent))] == [row[0] for row in rows[:-5:-1]]


def test_rows_that_were_handed_out_outlast_what_follows():
    recent = RecentRows(4)
    assert len(recent.newest(4)) == 0
    recent.add([1.0, 2.0])
    handed = recent.newest(4)
    recent.clear()
    assert len(recent) == len(recent.newest(4)) == 0
    recent.add([3.0, 4.0])
    assert handed.tolist() == [[1, 2]]


def test_numbers_of_any_kind_are_packed_as_doubles():
    row = [-1, -1.0, True, State.SAFE, np.float32(0.5), np.int64(7), math.inf, 2**53]
    assert struct.unpack("<8d", pack(row)) == (-1, -1, 1, 5, 0.5, 7, math.inf, 2**53)
    with pytest.raises((TypeError, struct.error)):
        pack([1.0, None])
