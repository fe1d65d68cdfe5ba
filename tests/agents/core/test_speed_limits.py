"""The one layer of avoidance that keeps followers apart, against scipy's solver and plain kinematics."""

import numpy as np
import pytest
from scipy.optimize import nnls

from coopreg.agents.core.avoidance.speed_limits import Limit, nearest_allowed, reachable, stopping_speed


def random_limits(draw, axes):
    directions = draw.standard_normal((draw.integers(1, 8), 3)) * (np.arange(3) < axes)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    speeds = draw.random(len(directions)) * (draw.random(len(directions)) < 0.7)
    return (
        directions,
        speeds,
        [Limit(tuple(n), s, "") for n, s in zip(directions.tolist(), speeds.tolist(), strict=True)],
    )


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_nearest_allowed_velocity_meets_the_conditions_of_an_optimum(axes):
    draw = np.random.default_rng(axes)
    for _ in range(200):
        directions, speeds, limits = random_limits(draw, axes)
        wanted = 2 * draw.standard_normal(3) * (np.arange(3) < axes)
        found = np.array(nearest_allowed(limits, tuple(wanted.tolist())))
        slack = speeds - directions @ found
        assert slack.min() > -1e-8
        assert nnls((directions * (slack < 1e-8)[:, None]).T, wanted - found)[1] < 1e-7


def test_an_allowed_velocity_stays_allowed_and_another_brakes_with_all_there_is():
    draw = np.random.default_rng(0)
    for _ in range(300):
        limits = random_limits(draw, 3)[2]
        now, wanted = (tuple((0.3 * draw.standard_normal(3)).tolist()) for _ in range(2))
        after = np.array(reachable(limits, now, wanted, 0.05))
        excess = [
            np.linalg.norm(np.subtract(v, nearest_allowed(limits, tuple(v)))) for v in (now, after.tolist())
        ]
        assert np.linalg.norm(after - now) < 0.05 + 1e-12
        assert excess[1] < max(excess[0] - 0.05, 0) + 1e-8


@pytest.mark.parametrize("velocity", [(20.0, 0.0, 0.0), (0.3, 0.4, 0.0)])
def test_the_stopping_speed_is_that_of_braking_in_a_straight_line(velocity):
    room = velocity[0] * (0.1 + np.linalg.norm(velocity) / (2 * 6))
    assert stopping_speed(room, (1.0, 0.0, 0.0), velocity, 6.0, 0.1) == pytest.approx(velocity[0])
