"""A long dead time is found and predicted across, or refused. It is never taken for a shorter one."""

import numpy as np
import pytest
from scipy.signal import lfilter

from coopreg.design import Goal, NotInformative, Trajectory, design_gains
from support.learning_bench import Rig, growth


def logged(delay, rows, u=None, tau=30):
    rng, pole = np.random.default_rng(0), np.exp(-1 / tau)
    u = np.repeat(rng.uniform(-1, 1, rows // 20), 20) if u is None else u
    y = lfilter([0, 1 - pole], [1, -pole], np.pad(u, (delay, 0))[:rows]) + 0.01 * rng.standard_normal(rows)
    rig = Rig(
        np.array([[-1 / tau]]), np.array([[1 / tau]]), np.eye(1), {}, 1.0, delay=delay, shows_state=True
    )
    return Trajectory(np.arange(rows, dtype=float), y, u, y), rig


def goal(feedback, **keys):
    return Goal(S=[[0]], F=[[-1]], rate=1, feedback=feedback, **keys)


@pytest.mark.parametrize(
    ("delay", "stated", "feedback"), [(45, None, "state"), (70, None, "output"), (70, 0, "output")]
)
def test_a_delay_past_the_usual_range_is_found(delay, stated, feedback):
    log, rig = logged(delay, 1200)
    gains = design_gains(log, goal("auto", delay=stated))
    assert (gains.feedback, gains.certificate.delay) == (feedback, pytest.approx(delay, abs=1))
    assert growth(rig, gains) < 1


@pytest.mark.parametrize(
    ("delay", "rows", "feedback", "words"),
    [
        (70, 1200, "state", "70 periods, and the limit is 50"),
        (260, 1600, "auto", "260 periods, and the limit is 200"),
        (100, 360, "output", "not known"),
    ],
)
def test_a_delay_that_is_too_long_or_not_established_is_refused(delay, rows, feedback, words):
    with pytest.raises(NotInformative, match=words):
        design_gains(logged(delay, rows, tau=60)[0], goal(feedback))


@pytest.mark.parametrize("feedback", ["state", "output"])
def test_an_input_that_repeats_is_not_taken_to_act_a_cycle_late(feedback):
    u = np.tile(np.repeat([1, -1, 0.3, -0.5, 1, 0], 15), 14)
    assert design_gains(logged(3, len(u), u)[0], goal(feedback)).certificate.delay == pytest.approx(3, abs=1)
