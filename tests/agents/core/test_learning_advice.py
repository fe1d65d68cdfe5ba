"""What a follower is told when learning fails is true of its plant and of its keys."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import support.changing_motor
from coopreg.agents.core.jobs import DesignJob
from coopreg.agents.core.lifecycle import Designed
from coopreg.agents.node import designer
from coopreg.deploy import load_fleet
from coopreg.design import Goal, NotInformative, Trajectory, design_gains, synthesis
from coopreg.design.gains_document import gains_from_dict
from coopreg.runtime.errors import BadInput
from support.fleets import fleet_table, write_fleet
from support.learning_bench import Rig, learn

GOAL = Goal(S=np.zeros((1, 1)), F=-np.ones((1, 1)), rate=1.0, feedback="auto")


def lag_log(rows=500, reference=1.0):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, (rows // 10, 1)), 10, axis=0)
    y = lfilter([0, 0.1], [1, -0.9], u, axis=0) + 1e-3 * rng.standard_normal(u.shape)
    return Trajectory(np.arange(rows, dtype=float), y, u, y, np.full((rows, 1), reference))


@pytest.mark.parametrize(
    ("keys", "shows_state", "said", "unsaid"),
    [
        ({}, False, "give the experiment.offset", "experiment.gain"),
        ({"offset": [0.0]}, True, "give a rough experiment.gain", "give the experiment.offset"),
        ({"gain": [[0.0]]}, True, "check that experiment.gain", "give a rough"),
    ],
)
def test_a_plant_that_is_blown_out_of_its_room_is_said_to_be_disturbed(keys, shows_state, said, unsaid):
    table = {"experiment": {"room": 1} | keys, "limits": {"input": [[-0.01, 0.01]]}}
    rig = Rig(np.zeros((1, 1)), np.eye(1), np.eye(1), table, noise=0.01, rest=2.0, shows_state=shows_state)
    reason = learn(rig, wait=0, designs=True).answer.reason
    assert "disturbance" in reason and said in reason
    assert unsaid not in reason and "zero" not in reason and "larger steps" not in reason


def test_gains_that_need_a_thousand_times_the_inputs_range_are_refused():
    def answer(reference, limits):
        return designer.run_job(DesignJob(lag_log(reference=reference), GOAL, False, input_limits=[limits]))

    assert "5e+03 times the range of u1" in answer(1e4, [-1, 1]).reason
    assert isinstance(answer(100, [-1, 1]), Designed)
    assert isinstance(answer(1e4, [-1, np.inf]), Designed)


def test_later_stages_whose_fit_cannot_be_judged_do_not_overrule_a_refusal(monkeypatch):
    job = DesignJob(lag_log(), GOAL, False, staged=True)
    gains = gains_from_dict(designer.run_job(job).gains)

    def design(log, goal):
        if len(log.t) == len(job.trajectory.t):
            raise NotInformative("not linear")
        return replace(gains, certificate=replace(gains.certificate, fit=fit))

    monkeypatch.setattr(synthesis, "design_gains", design)
    fit = (0.9,)
    assert isinstance(designer.run_job(job), Designed)
    fit = None
    assert "not linear" in designer.run_job(job).reason


def test_a_log_that_is_mostly_gusts_is_not_put_down_to_a_zero():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 100), 2)
    y = lfilter([0, 0.1], [1, -1], u) + lfilter([0.1], np.poly([0.99, 0.8]), rng.standard_normal(200))
    with pytest.raises(NotInformative, match="a disturbance, such as gusts"):
        design_gains(Trajectory(np.arange(200.0), [], u, y), Goal([[0, 0.01], [-0.01, 0]], [[-1, 0]], rate=1))


def test_a_plant_without_states_takes_a_state_weight_for_each_output(tmp_path):
    def load(weights):
        table = fleet_table({"a": ["leader"]}, 1)
        plant = {
            "kind": "python",
            "factory": f"{support.changing_motor.__file__}:Motor",
            "inputs": 1,
            "outputs": 1,
        }
        table["defaults"] = {"plant": plant, "design": {"state_weights": weights}}
        return load_fleet(write_fleet(tmp_path, table))

    load([2.0])
    with pytest.raises(BadInput, match=r"state_weights.*output"):
        load([2.0, 1.0])
