import pytest

from coopreg.agents.core.recent_rows import RecentRows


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
