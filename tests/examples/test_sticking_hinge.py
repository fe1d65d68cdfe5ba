"""A plant that sticks must not be thrown out of its room by bursts that come down to its friction."""

import numpy as np
import pytest

from support.public_rigs import fly


@pytest.mark.parametrize(("seed", "friction", "damping"), [(1, 0.1, 0.02), (2, 0.2, 0.002), (6, 0.3, 0.02)])
def test_a_hinge_with_much_friction_learns_within_its_room(seed, friction, damping):
    pytest.importorskip("mujoco")
    flight = fly("servo", seed, {"friction": friction, "damping": damping}, duration="14s")
    figures = flight.figures()
    assert figures["share of the room used"] < 0.8 and np.isfinite(figures["regulating after, s"])
