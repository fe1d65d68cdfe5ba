"""Learning a plant that answers late: the probe's waits, the delay that reviews take out, and the hold across it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from coopreg.agents.core.learning.dead_time import dead_time
from coopreg.agents.core.learning.fitting import fit_predictor
from coopreg.agents.core.learning.pulses import burst, shape
from coopreg.agents.core.learning.waiting import AnswerTimer
from coopreg.design.gains_document import gains_from_dict
from support.learning_bench import Rig, dead_time_rig, growth, learn

TABLE = {"limits": {"input": [[-5, 5]]}, "experiment": {"room": 1}}
ONE = np.ones(1)


def lag(tau, delay, gain=1.0, table=TABLE, noise=0.005):
    return Rig(np.array([[-1 / tau]]), np.array([[gain / tau]]), np.eye(1), table, 1.0, noise, delay=delay)


def judged_after(timer, size, stirs=(), noise=0.01):
    """The stretches of 10 samples that pass until a burst is judged. `stirs` gives the swing in some of them."""
    for k in range(100):
        z = np.linspace(0, dict(stirs).get(k, noise), 10)[:, None]
        if timer.answer(z, z[-1] * (k in dict(stirs)), size, hurry=False) is not None:
            return k
    raise AssertionError("the wait has no end")


@pytest.mark.parametrize(("noise", "growth"), [(0.1, 6), (1e-4, 64), (0, 15)])
def test_bursts_grow_past_a_full_wait_by_what_the_noise_or_a_count_could_have_hidden(noise, growth):
    timer = AnswerTimer(150, allowed=4 * ONE, room=ONE)
    assert judged_after(timer, ONE, noise=noise) == 0
    assert judged_after(timer, 4 * ONE, noise=noise) == 15
    assert timer.headroom(4 * ONE) == pytest.approx(growth)


def test_bursts_whose_answer_filled_the_room_do_not_grow_unheard():
    timer, both = AnswerTimer(150, allowed=np.ones(2), room=ONE), np.ones(2)
    assert judged_after(timer, both, {4: 0.7}) == 15
    assert timer.headroom(both) == 1


def test_a_timed_answer_sets_the_waits_of_its_own_input_only():
    timer = AnswerTimer(150, allowed=ONE, room=ONE)
    judged_after(timer, ONE, {4: 0.05, 5: 0.2})  # the first is the answer to an earlier, smaller burst
    timer.confirm(alone=True)
    assert (timer.lag, timer.headroom(100 * ONE)) == (50, np.inf)
    assert judged_after(timer, 100 * ONE) == 6
    timer.next_input()
    assert judged_after(timer, 100 * ONE) == 15


@pytest.mark.parametrize("delay", [0, 3, 20, 131])
def test_a_review_finds_the_dead_time_and_never_more(delay):
    w = np.pad(shape([burst(3) + burst(8, -1) + burst(5)], 1), ((40, 200), (0, 0)))
    z = lfilter([0, 0.1], [1, -0.9], np.roll(w, delay), axis=0)
    z += 0.005 * np.random.default_rng(0).standard_normal(z.shape)
    assert delay - 6 < dead_time(z, w, 150) <= delay


def test_noise_has_no_dead_time():
    z, w = np.random.default_rng(0).standard_normal((2, 600, 2))
    assert dead_time(z, w, 150) == 0


def test_the_hold_acts_on_the_state_that_the_pending_inputs_will_leave():
    rng = np.random.default_rng(0)
    w = rng.standard_normal((300, 2))
    model = replace(fit_predictor(lfilter([0, 1], [1, -0.9], w, axis=0), w, None, 0, 0), delay=7)
    hold, pending = rng.standard_normal((2, len(model.now))), rng.standard_normal((7, 2))
    state = np.concatenate([[1], pending.ravel(), (model.now * model.units)[1:]])
    assert model.lead(hold) @ state == pytest.approx(model.gain(hold) @ model.after(None, pending)[0, :, 0])


def test_a_quick_plant_behind_a_long_dead_time_keeps_to_its_room():
    outcome = learn(lag(6, 150, gain=20), wait=150)
    assert 0.15 < np.abs(outcome.y).max() < 0.8 and not outcome.job.cut_short


@pytest.mark.slow
def test_a_plant_whose_dead_time_is_its_lag_gets_a_stable_loop():
    rig = lag(60, 60)
    gains = gains_from_dict(learn(rig, 2, wait=0, designs=True).answer.gains)
    assert gains.certificate.delay == pytest.approx(60, abs=1)
    assert growth(rig, gains) < 1


def test_a_drifting_integrator_is_held_across_its_dead_time():
    rig = replace(lag(1e9, 40, 3e7), rest=0.01, noise=1e-3)  # alone it would leave in 3,300 samples
    assert np.abs(learn(rig, wait=4000).y).max() < 0.8


def test_waiting_costs_a_prompt_plant_a_few_hundred_samples_unless_its_delay_is_stated():
    def probed(table):
        return learn(lag(6, 0, table=table), wait=0).progress[0][0]

    assert 150 < probed(TABLE) - probed(TABLE | {"design": {"delay": 0}}) < 400


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_random_plant_with_dead_time_keeps_to_its_room_and_gets_a_stable_loop(seed):
    rig = dead_time_rig(seed)
    outcome = learn(rig, seed, wait=rig.delay, designs=True)
    assert np.abs(outcome.y / rig.table["experiment"]["room"]).max() < 1
    assert growth(rig, gains_from_dict(outcome.answer.gains)) < 1
