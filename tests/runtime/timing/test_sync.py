import random

import pytest

from coopreg.runtime.timing.sync import ClockSync


def exchange(sync, their_clock, start, end, draw):
    t = start
    while t < end:
        there, back = (0.005 + draw.uniform(-0.002, 0.002) for _ in range(2))
        sync.add(t, 5, their_clock(t + there), t + there + back)
        t += sync.interval(5)
        yield t


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_offset_and_drift_are_found_and_the_uncertainty_is_honest(ppm):
    def theirs(t):
        return 5 * 3600 + t * (1 + ppm * 1e-6)

    sync = ClockSync()
    for t in exchange(sync, theirs, 100, 220, random.Random(1)):
        if sync.relation:
            assert abs(sync.relation.to_local(theirs(t)) - t) <= sync.relation.uncertainty < 0.006
    assert sync.relation.to_local(theirs(t)) == pytest.approx(t, abs=3e-4)
    assert sync.relation.drift * 1e6 == pytest.approx(ppm, abs=15)


def test_a_step_in_a_clock_is_followed_within_a_second():
    sync, draw = ClockSync(), random.Random(2)
    list(exchange(sync, lambda t: t + 50, 0, 30, draw))
    list(exchange(sync, lambda t: t + 950, 30, 31, draw))
    assert sync.relation.to_local(981) == pytest.approx(31, abs=2e-3)
