"""What the leader's v becomes for a reference in the user's terms."""

import numpy as np
import pytest

from coopreg.agents.core.reference import Reference
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.file import fleet_from_json, fleet_to_json
from coopreg.deploy.fleet.motion.moves import leader_model, leader_moves
from coopreg.runtime.errors import BadInput
from support.steered import CIRCLE, goto, load, planar, waypoints


def path(fleet, t, derivative=0):
    leader, v = (
        fleet.settings.leader,
        Reference(*leader_model(fleet), leader_moves(fleet)).along(np.array(t, float)),
    )
    (p, q), C = np.shape(leader.C), np.array(leader.C) @ np.linalg.matrix_power(leader.S, derivative)
    return v[:, :q] @ C.T + v[:, q + derivative * p : q + (derivative + 1) * p]


def assert_smooth(fleet, times):
    for derivative in range(3):
        before, after = (path(fleet, np.add(times, step), derivative) for step in (-1e-9, 1e-9))
        np.testing.assert_allclose(before, after, atol=1e-5)


def test_each_kind_is_what_its_keys_say(tmp_path):
    t = np.linspace(0, 9, 19)
    constant = load(tmp_path, planar({"kind": "constant", "value": [45, -1]}))
    np.testing.assert_allclose(path(constant, t), [[45, -1]] * 19)
    sine = load(tmp_path, planar({"kind": "sine", "amplitude": [1, -3], "period": "6s"}))
    np.testing.assert_allclose(path(sine, t), np.outer(np.sin(2 * np.pi * t / 6), [1, -3]), atol=1e-12)
    circle = load(tmp_path, planar(CIRCLE | {"centre": [1, 2, 3]}, axes=3))
    angle = 2 * np.pi * t / CIRCLE["period"]
    np.testing.assert_allclose(
        path(circle, t), np.c_[1 + np.cos(angle) / 2, 2 + np.sin(angle) / 2, 3 + 0 * t]
    )


def test_waypoints_are_passed_smoothly_from_rest_to_rest_and_never_overshot(tmp_path):
    random = np.random.default_rng(1)
    times = 2 + np.cumsum(random.choice([0.3, 1, 10], 30))
    places = random.integers(-3, 4, (30, 2)).cumsum(axis=0)
    fleet = load(tmp_path, planar(waypoints(np.c_[times, places])))
    np.testing.assert_allclose(path(fleet, [0, *times, 1e4]), [places[0], *places, places[-1]], atol=1e-9)
    assert_smooth(fleet, times)
    for k in range(29):
        between = path(fleet, np.linspace(times[k], times[k + 1], 50))
        assert (between >= places[k : k + 2].min(axis=0) - 1e-9).all()
        assert (between <= places[k : k + 2].max(axis=0) + 1e-9).all()


def test_a_waypoint_on_the_way_is_passed_without_stopping(tmp_path):
    fleet = load(tmp_path, planar(waypoints([[0, 0, 0], [5, 1, 1], [10, 2, 2]])))
    np.testing.assert_allclose(
        path(fleet, [5], 1), [[1.875 * 2 / 10] * 2]
    )  # the peak of one move of least jerk


def test_a_sampled_path_is_followed_without_its_rounding(tmp_path):
    t = np.arange(0, 20, 0.01)
    angle = np.pi * (1 - np.cos(np.pi * t / 20))
    exact = np.c_[np.cos(angle), np.sin(angle)]
    fleet = load(tmp_path, planar(waypoints(np.c_[t, exact.round(3)]), duration=20))
    assert np.abs(path(fleet, t) - exact).max() < 2e-3
    found = assess(fleet)
    assert found["motion"]["acceleration"] < 0.5 and not found["warnings"]  # the rounding alone would give 20
    assert len(leader_moves(fleet)) < 100


@pytest.mark.parametrize("reference", [CIRCLE, waypoints([[0, 0, 0], [4, 2, 1], [20, 9, 9]])])
def test_goto_takes_over_smoothly_even_from_another_goto_and_rests(tmp_path, reference):
    fleet = load(tmp_path, planar(reference, events=[goto(3, [5, 5], 4), goto(5, [1, -1], 2)]))
    assert_smooth(fleet, [3, 4, 5, 7])
    np.testing.assert_allclose(path(fleet, [7, 10, 1e5]), [[1, -1]] * 3, atol=1e-12)


def test_a_kept_fleet_needs_no_other_file(tmp_path):
    (tmp_path / "path.csv").write_text("0,0,0\n5,1,2\n")
    table = planar({"kind": "waypoints", "points": "path.csv"}, events=[goto(3, [5, 5], 4)])
    table["defaults"]["limits"] = {"output": [[-np.inf, 9], [-9, np.inf]]}
    fleet = load(tmp_path, table)
    (tmp_path / "path.csv").unlink()
    kept = fleet_from_json(fleet_to_json(fleet))
    assert (kept.followers, leader_moves(kept)) == (fleet.followers, leader_moves(fleet))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"leader": {"S": [[0]]}}, "leader.S: follows from leader.reference"),
        ({"leader": {"known": False}}, "leader.known: is false"),
        ({"leader": {"reference": {"kind": "cirlce"}}}, "Did you mean 'circle'"),
        ({"leader": {"reference": {"period": 0}}}, "reference.period: is 0 s"),
        ({"leader": {"reference": {"centre": [0]}}}, "a circle needs two axes"),
        ({"leader": {"reference": {"kind": "waypoints", "points": "lost.csv"}}}, "lost.csv: cannot be read"),
        ({"leader": {"reference": {"radius": 1e300}}}, "holds a number beyond"),
        ({"leader": {"reference": waypoints([[0, 0, 0], [9, 0, 0], [9.001, 1, 0]])}}, "9.001 s make a step"),
        ({"defaults": {"F": [[-1, 0], [0, -1]]}}, "F: follows from leader.reference.* defaults.F"),
        ({"defaults": {"E": "unknown"}}, "E: needs a leader with S"),
        ({"events": [goto(1, [1], 2)]}, r"events\[1\].goto.to: has 1 entries. Give 2"),
        ({"events": [goto(1, [1, 1], 0)]}, "goto.over: 0 s is a step"),
        ({"events": [{"at": 1, "v": [1, 1]}]}, "v: is for a leader with S"),
        ({"events": [{"at": 1, "relearn": "leader"}]}, "relearn: 'leader' is not one"),
    ],
)
def test_a_mistake_is_named(tmp_path, overrides, message):
    with pytest.raises(BadInput, match=message):
        load(tmp_path, planar(CIRCLE), overrides)


def test_check_warns_of_a_path_that_will_not_be_followed(tmp_path):
    table = planar(waypoints([[0, 0, 0], [30, 3, 0]]))
    del table["duration"]
    table["defaults"]["limits"] = {"output": [[-2, 3.5], [-2, 2]]}
    late, beyond = assess(load(tmp_path, table))["warnings"]
    assert "the last waypoint is at 30 s, and a run lasts 20 s" in late
    assert "output 1 of b to 4 at 30 s" in beyond


def test_a_path_too_long_for_the_leaders_file_is_refused(tmp_path):
    (tmp_path / "path.csv").write_text("".join(f"{t}{',0' * 12}\n" for t in range(6000)))
    with pytest.raises(
        BadInput, match=r"6,000 pieces, and the limit for this many axes is 5,952\..* by 5951 s"
    ):
        load(tmp_path, planar({"kind": "waypoints", "points": "path.csv"}, axes=12))
