"""A user's controller, through a fleet file in virtual time."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import load_fleet
from coopreg.runtime import BadInput
from support.fleets import (
    CONTROLLERS,
    during,
    fleet_table,
    line_of,
    own_controller,
    reasons,
    rig,
    simulate,
    states,
    worst_error,
    write_fleet,
)


def table(controller, duration=4, **keys):
    return fleet_table({"a": ["leader"]}, duration, {"controller": controller} | keys)


def assert_replays(run):
    result = replay_log(run.log("a", messages=True))
    assert (result.difference, result.skipped, result.unchecked, result.tolerance) == (None, 0, [], 0)


def test_it_tracks_with_no_experiment_and_replays(tmp_path):
    run = simulate(tmp_path, table(own_controller()))
    a = run.follower("a")
    assert states(a, 0, 4) == {"waiting", "synchronising", "regulating"}
    assert worst_error(a, 2, 4) < 2e-3
    assert not [event for event in a.log.events if event.get("command") == "ready"]
    assert run.summary()["exit_status"] == 0
    assert_replays(run)


def test_the_tick_is_true_and_a_reset_follows_each_interruption(tmp_path):
    notes = tmp_path / "notes"
    plant, limits = rig(fault="nan", start=2, end=2.2), {"input": [[-1, 1]], "slew": [20]}
    a = simulate(
        tmp_path, table(own_controller("Recorder", path=str(notes)), plant=plant, limits=limits)
    ).follower("a")
    methods, rows = np.loadtxt(notes, str, usecols=0), np.loadtxt(notes, usecols=range(1, 11))
    t, dt, x, y, applied, value, rate, acceleration, *eta = rows[methods == "update"].T
    np.testing.assert_allclose(rows[methods == "reset", 0], [t[0], 2.7], atol=0.021)
    np.testing.assert_allclose(dt, 0.01)
    np.testing.assert_allclose([value, rate, acceleration], [np.sin(t), np.cos(t), -np.sin(t)], atol=1e-9)
    np.testing.assert_allclose(eta, [np.sin(t), np.cos(t)], atol=1e-9)
    ticks, k = a.log.ticks, np.round(t * 100).astype(int)
    np.testing.assert_array_equal([x, y, applied], [ticks["x"][k, 0], ticks["y"][k, 0], ticks["u"][k - 1, 0]])
    np.testing.assert_array_equal(ticks["target"][k, 0], value)
    assert np.abs(ticks["u"]).max() == 1
    assert np.abs(ticks["u"][k, 0] - applied).max() == pytest.approx(0.2)
    assert not ticks["u"][during(a, 2.02, 2.6)].any()


def test_it_stays_where_it_was_cut_off_and_the_log_has_that_target(tmp_path):
    fleet = table(own_controller(), 9, limits={"cut_off": "stay", "coast": 0.5})
    run = simulate(tmp_path, fleet | {"events": [{"at": 2, "cut": {}}, {"at": 5, "heal": {}}]})
    a = run.follower("a")
    staying = during(a, 2.6, 5)
    assert "staying where it is" in reasons(a)
    np.testing.assert_allclose(a.log.ticks["y"][staying], np.sin(2.5), atol=0.02)
    assert np.ptp(a.target[staying]) == 0
    assert worst_error(a, 4.5, 5) > 1.5, "it is not where the plan has it"
    assert worst_error(a, 8, 9) < 2e-3
    assert_replays(run)


@pytest.mark.parametrize(
    ("fault", "words", "line"),
    [
        ("raises", "update() raised LinAlgError", "# raises here"),
        ("exits", "update() raised SystemExit", "# exits here"),
        ("sleeps", "hung in update()", "# sleeps here"),
        ("spins", "hung in update()", "# spins here"),
        ("nan", "returned [nan]. It must return one finite number", "def update"),
        ("two", "returned an array of shape (2,)", "def update"),
        ("nothing", "returned None", "def update"),
        ("text", "returned '1.0'", "def update"),
        ("complex", "complex128", "def update"),
    ],
)
def test_a_fault_gives_the_safe_input_at_once_and_names_the_line(tmp_path, fault, words, line):
    limits = {"safe_input": [0.25]} | ({"hang": 0.3} if "hung" in words else {})
    run = simulate(tmp_path, table(own_controller(fault=fault, at=0.995), 2, limits=limits))
    a, summary = run.follower("a"), run.summary()
    assert (a.log.ticks["u"][during(a, 0.5, 0.995)] != 0.25).all()
    assert (a.log.ticks["u"][during(a, 0.995, 2)] == 0.25).all()
    reason = summary["followers"]["a"]["reason"]
    assert reason.startswith("tripped: the controller") and words in reason and line_of(line) in reason
    assert summary["exit_status"] == 1
    assert_replays(run)


def test_a_hang_is_broken_off_on_another_thread_too(tmp_path):
    with ThreadPoolExecutor() as pool:
        run = pool.submit(simulate, tmp_path, table(own_controller(fault="spins"), 2)).result()
    assert line_of("# spins here") in run.summary()["followers"]["a"]["reason"]


def test_a_replay_runs_only_the_code_that_made_the_log(tmp_path):
    mine = shutil.copy(CONTROLLERS, tmp_path / "mine.py")
    log = simulate(tmp_path, table({"kind": "python", "factory": "mine.py:Proportional"}, 1)).log(
        "a", messages=True
    )
    (elsewhere := tmp_path / "elsewhere").mkdir()
    shutil.copy(mine, elsewhere)
    mine.write_text("raise SystemExit")
    result = replay_log(log)
    assert (result.ticks, result.difference) == (101, None)
    assert result.unchecked[0].signals == ["state", "target", "u"]
    assert "mine.py has changed since the run" in result.unchecked[0].reason
    assert replay_log(log, folders=[elsewhere]).unchecked == []


def test_it_can_follow_a_leader_whose_model_it_must_learn(tmp_path):
    fleet = table(own_controller(), 6)
    fleet["leader"] |= {"known": False}
    run = simulate(tmp_path, fleet)
    assert worst_error(run.follower("a"), 5, 6) < 2e-3
    assert_replays(run)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (own_controller("NoUpdate"), r"followers.a.controller.factory: .*has no method update\(\)"),
        (own_controller("Asynchronous"), r"update\(\) is `async def`"),
        (own_controller(gian=1), r"followers.a.controller: .*raised TypeError.*gian"),
        (own_controller("Proportionel"), "Did you mean 'Proportional'"),
        ({"kind": "python", "factory": "absent.py:Mine"}, "controller.factory: .*absent.py cannot be read"),
        ({"kind": "python", "factory": "mine.py"}, 'Write it like "mine.py:Mine"'),
        ({"kind": "mpc"}, "controller.kind: 'mpc' is not a kind. Choose from: learned, pid, python"),
    ],
)
def test_a_bad_table_is_refused_before_anything_runs(tmp_path, controller, message):
    with pytest.raises(BadInput, match=message):
        simulate(tmp_path, table(controller))


def test_it_cannot_be_told_to_learn_again(tmp_path):
    with pytest.raises(BadInput, match="relearn: a has a controller of its own"):
        load_fleet(write_fleet(tmp_path, table(own_controller()) | {"events": [{"at": 1, "relearn": "a"}]}))
