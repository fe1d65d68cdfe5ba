"""The self-sizing experiment, judged by what each plant truly did."""

from dataclasses import replace

import numpy as np
import pytest

from coopreg.agents.core.learning.pulses import burst, shape
from coopreg.agents.core.learning.room import unbounded
from coopreg.agents.core.lifecycle import NextStage, Refused
from coopreg.agents.node.designer import run_job
from coopreg.agents.settings.options import FollowerOptions
from coopreg.agents.settings.schema import convert
from support.learning_bench import Rig, learn, random_rig

ROOM = {"experiment": {"room": 1}}


def lag(tau, gain=1.0, table=ROOM, **keys):
    return Rig(np.array([[-1 / tau]]), np.array([[gain / tau]]), np.eye(1), table, **{"noise": 1e-3} | keys)


def motor(damping, table=ROOM, **keys):
    A, B = np.array([[0, 1.0], [0, -damping]]), np.array([[0], [20.0]])
    return Rig(A, B, np.eye(1, 2), table, **{"noise": 1e-3} | keys)


@pytest.mark.parametrize("rise", [1, 5])
def test_bursts_leave_a_double_integrator_at_rest_where_it_began(rise):
    signal = shape([burst(7) + burst(3, -1) + burst(1), burst(11, -1)], rise)
    assert np.abs(signal).max(axis=0).tolist() == [1, 1]
    assert np.abs(np.diff(signal, axis=0)).max() <= 2 / rise + 1e-12
    assert np.abs([signal.sum(axis=0), signal.cumsum(axis=0).sum(axis=0)]).max() < 1e-9


# The later ones are hard: slow chains that a poor hold throws out, and inputs that are not felt at first.
@pytest.mark.parametrize(
    "seed", [1, 2, 3, 54, 281, 479, 498, 991, 1077, 1934, 5274, 6086, 10492, 17540, 26126]
)
def test_a_random_plant_stays_in_its_room(seed):
    rig = random_rig(seed)
    outcome = learn(rig, seed, wait=200)
    assert np.abs(outcome.y / rig.table["experiment"]["room"]).max() < 1
    assert not outcome.job.cut_short and not outcome.job.hopeless


@pytest.mark.parametrize("gain", [1e-3, 1e4])
def test_the_amplitude_grows_to_fill_the_room_whatever_the_units(gain):
    outcome = learn(lag(0.1, gain), wait=0)
    assert 0.25 < np.abs(outcome.y).max() < 0.7
    assert np.abs(outcome.y[:32]).max() < 0.01


def test_a_slow_plant_is_given_longer_than_a_quick_one():
    table = ROOM | {"limits": {"input": [[-2, 2]]}}
    quick, slow = (learn(lag(tau, table=table, noise=0.01), wait=0) for tau in (0.05, 20))
    assert quick.samples < 1000 < slow.samples / 2
    assert np.abs(slow.y).max() > 0.05


def test_a_heater_is_raised_to_an_operating_point_and_never_asked_to_cool():
    outcome = learn(lag(2, 0.1, ROOM | {"limits": {"input": [[0, 100]]}}), wait=0)
    late = outcome.y[-outcome.samples // 5 :]
    assert 0.15 < late.min() < late.max() < 0.8
    assert np.ptp(late) > 0.05


def test_a_quick_one_sided_plant_is_not_taken_for_one_that_is_still_climbing():
    outcome = learn(
        lag(0.006, table=ROOM | {"limits": {"input": [[0, 20]]}}, rate=500, noise=0.008), wait=0, most=4000
    )
    assert outcome.job is not None and 0.25 < outcome.y.max() < 0.7


def test_a_coarse_sensor_on_a_slow_heater_is_not_taken_for_frozen():
    table = {"experiment": {"room": 5}, "limits": {"input": [[0, 100]]}}
    outcome = learn(lag(150, 0.6, table, rate=1, noise=0.04, step=0.32), wait=0)
    assert not outcome.job.hopeless
    assert 1 < outcome.y.max() < 5


@pytest.mark.parametrize("damping", [0, 5])
def test_a_plant_that_would_drift_out_is_held_while_it_learns_and_while_the_solver_works(damping):
    # Left alone, either would leave its room within 5 s.
    outcome = learn(motor(damping, rest=0.06 if damping else 0.005), wait=1500)
    assert np.abs(outcome.y).max() < 0.8
    assert np.abs(outcome.y[-500:]).max() < 0.3


def test_bursts_respect_the_slew_limit_and_so_stay_balanced():
    outcome = learn(motor(0, ROOM | {"limits": {"slew": [3]}}), wait=0)
    assert np.abs(np.diff(outcome.u[:, 0])).max() < 0.9 * 3 / 100
    assert 0.05 < np.abs(outcome.y).max() < 0.7


def test_without_room_half_the_way_to_a_limit_serves():
    outcome = learn(lag(0.1, table={"limits": {"output": [[-8, 0.4]]}}), wait=0)
    assert 0.05 < outcome.y.max() < 0.2


def test_given_values_hold():
    timed = learn(lag(0.1, table={"experiment": {"room": 1, "duration": 4}}), wait=0)
    assert timed.job.trajectory.t[-1] == pytest.approx(4)
    assert np.abs(timed.y).max() > 0.2
    sized = learn(lag(0.1, table={"experiment": {"room": 1, "amplitude": 0.3}}), wait=0)
    assert set(np.abs(sized.u[:, 0]).round(12)) == {0, 0.3}


def test_a_plant_that_never_answers_is_given_up_with_the_cause():
    outcome = learn(lag(0.1, 0, ROOM | {"limits": {"input": [[-2, 2]]}}, rate=10), wait=0)
    answer = run_job(outcome.job)
    assert isinstance(answer, Refused) and answer.uninformative
    assert "nothing that is measured moved in 50 s" in answer.reason
    assert outcome.samples < 1000


def test_an_input_that_moves_only_an_output_without_room_does_not_grow_without_end():
    table = {"limits": {"output": [[-2, 2], [-np.inf, np.inf]]}}
    outcome = learn(Rig(-10 * np.eye(2), 10 * np.eye(2), np.eye(2), table, noise=1e-3), wait=0)
    assert 0.25 < np.abs(outcome.y[:, 0]).max() < 0.7
    assert 0.1 < np.abs(outcome.y[:, 1]).max() < 10


def test_a_refused_design_asks_for_more_data_until_the_limit():
    job = learn(lag(0.1, shows_state=True), wait=0).job
    job = replace(job, trajectory=replace(job.trajectory, u=0 * job.trajectory.u), try_internal_model=False)
    assert job.may_go_on
    more, last = run_job(job), run_job(replace(job, may_go_on=False))
    assert isinstance(more, NextStage) and not more.last and "not informative" in more.reason
    assert isinstance(last, Refused) and last.uninformative


def test_hardware_without_limits_or_room_is_warned_of():
    def warning(**keys):
        return unbounded(convert({"hears": {"leader": 1}} | keys, FollowerOptions))

    assert "no room" in warning() and "limits.input" in warning()
    assert "no room" in warning(limits={"input": [[0, 1]], "state": [[-np.inf, np.inf]]})
    assert "no room" not in warning(experiment={"room": 1})
    assert warning(limits={"input": [[0, 1]], "output": [[0, 70]]}) is None


def test_gains_come_from_the_later_stages_if_the_first_ones_were_not_linear():
    job = learn(motor(2.0), wait=0).job
    log, third = job.trajectory, len(job.trajectory.t) // 3
    shaken = log.y.copy()
    shaken[:third] += np.cumsum(np.random.default_rng(0).normal(0, 0.2, (third, 1)), axis=0)
    job = replace(job, trajectory=replace(log, y=shaken))
    assert isinstance(run_job(replace(job, staged=False)), NextStage)
    model = run_job(job).gains["model"]
    assert np.sort(np.linalg.eigvals(model["A"]).real) == pytest.approx([-2, 0], abs=0.1)
