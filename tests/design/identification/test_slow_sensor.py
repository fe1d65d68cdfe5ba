"""A slow sensor is told from a coarse one, and from a plant at rest."""

from dataclasses import replace

import numpy as np
import pytest

from coopreg.design.identification.slow_sensor import slow_sensor
from support.imperfect_rigs import coarse_motor, refreshed
from support.rigs import SPRING

LOG = SPRING.log(1500, noise=1e-3)


def rounded(log, count):
    return replace(log, x=np.round(log.x / count) * count, y=np.round(log.y / count) * count)


@pytest.mark.parametrize("rows", [1.5, 2, 3.3, 10, 40])
def test_the_period_is_found_and_each_reading_is_kept_once(rows):
    log = refreshed(LOG, rows)
    found = slow_sensor([log])
    assert found.period == pytest.approx(rows / 100, rel=0.02)
    assert found.signals == ("x1", "x2", "y1")
    (fresh,) = found.fresh([log])
    assert len(fresh.t) == pytest.approx(1500 / rows, abs=1)
    kept = np.isin(LOG.t, fresh.t)
    np.testing.assert_array_equal(fresh.x, LOG.x[kept])
    np.testing.assert_allclose(np.diff(fresh.t) @ fresh.u[:-1], LOG.u[LOG.t < fresh.t[-1]].sum(axis=0) / 100)


def test_only_the_slow_signal_is_named():
    assert slow_sensor([replace(LOG, y=refreshed(LOG, 5).y)]).signals == ("y1",)


def test_a_sensor_that_is_both_slow_and_coarse_is_found():
    assert slow_sensor([refreshed(rounded(LOG, 0.2), 8)]).period == pytest.approx(0.08, rel=0.02)


@pytest.mark.parametrize("count", [1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3])
def test_a_coarse_sensor_is_not_slow(count):
    assert slow_sensor([rounded(LOG, count)]) is None


def test_an_encoders_counts_and_a_plant_at_rest_are_not_slow():
    resting = SPRING.run(np.arange(600) / 100, lambda k, *_: np.array([k > 400], float))
    assert slow_sensor([coarse_motor(0)]) is None
    assert slow_sensor([resting]) is None
