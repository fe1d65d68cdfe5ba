"""`leader.wait`, `leader.on_fault` and `leader.frame`, judged on the plants' own outputs."""

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import simulate_fleet, start_fleet
from coopreg.runtime import BadInput, RunFailed
from support.fleets import during, states
from support.steered import CIRCLE, REST, formation, goto, load, motion, peak, planar, steer, stiff, waypoints

LINE = waypoints([[0, 0, 0], [4, 2, 0]])


def ease(t, at, over):
    s = np.clip((t - at) / over, 0, 1)
    return s**3 * (10 - 15 * s + 6 * s**2)


def with_a_learner(reference, **settings):
    """b learns for a second, and a and c have nothing to learn."""
    table = stiff(reference, **settings)
    table["followers"]["b"] |= planar(reference)["defaults"] | {"controller": {"kind": "learned"}}
    table["leader"]["wait"] = True
    return table


def ready(run):
    return next(event["t"] for event in run.log("leader").events if event["kind"] == "ready")


def y_at(record, *times):
    return record.y[np.searchsorted(record.t, times)]


def test_waypoints_events_and_the_duration_count_from_the_end_of_the_wait(tmp_path):
    events = [
        formation(4, 1, c=[-1, 1]),
        {"at": 1, "cut": {"to": "c"}},
        {"at": 2, "heal": {}},
        {"at": 6, "kill": "c"},
    ]
    table = with_a_learner(LINE, events=events, duration=7)
    table["followers"]["a"]["plant"]["x0"] = [0, 0.3]
    run = simulate_fleet(load(tmp_path, table), keep=False)
    a, b, c = map(run.follower, "abc")
    began, learned = ready(run), motion(b)[0][0]
    assert 1 < learned < began < learned + 0.4 and run.end == pytest.approx(began + 7)
    np.testing.assert_allclose(a.y[during(a, 0, learned)] - [0, 0.3], 0, atol=1e-9)
    t, target = motion(c, began)
    wanted = np.c_[2 * ease(t, began, 4) - 1, ease(t, began + 4, 1)]
    np.testing.assert_allclose(target, wanted, atol=1e-9)
    cuts = [event["t"] - began for event in c.log.events if event["kind"] == "change" and not event["life"]]
    assert cuts[:2] == pytest.approx([1, 2], abs=0.03)
    assert c.t[c.log.ticks["life"] == 0][-1] - began == pytest.approx(6, abs=0.03)
    summary = run.summary()
    assert summary["ready"] == began and summary["followers"]["a"]["error_path"] < 1e-3
    assert not summary["followers"]["a"]["detour"], "neither its wait nor its approach after that is one"
    assert "waiting for b" in [event.get("reason") for event in run.log("leader").events]
    assert all(replay_log(run.log(name, messages=True)).difference is None for name in "abc")


def test_a_circle_sets_off_smoothly_and_a_restarted_leader_does_not_wait_again(tmp_path):
    table = with_a_learner(CIRCLE, events=[{"at": 3, "kill": "leader"}], duration=6)
    run = simulate_fleet(load(tmp_path, table), keep=False)
    t, target = motion(run.follower("a"), ready(run) - 1)
    angle = np.pi * (t - ready(run)) / 4
    np.testing.assert_allclose(
        target[t > ready(run) + 1], np.c_[np.cos(angle), np.sin(angle)][t > ready(run) + 1] / 2, atol=1e-9
    )
    assert peak(t, target, 2) < 0.45


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {
                "plant": {
                    "kind": "linear",
                    "A": [[0, 0], [0, 0]],
                    "B": [[0, 0], [0, 0]],
                    "C": [[1, 0], [0, 1]],
                }
            },
            "b cannot regulate: the data are not informative",
        ),
        (
            {
                "limits": {"output": [[-9, 0], [-9, 9]]},
                "plant": planar(REST)["defaults"]["plant"] | {"x0": [1, 0]},
            },
            "b cannot regulate: tripped",
        ),
        ({"links": {"a": {"loss": 1}}}, "b has been waiting for 60 s: no news of the leader"),
    ],
)
def test_a_follower_that_cannot_regulate_ends_the_wait_and_the_run(tmp_path, change, words):
    table = with_a_learner(LINE, names="ab", rate=10)
    table["followers"]["b"] |= change
    run = simulate_fleet(load(tmp_path, table), keep=False)
    assert words in [event["reason"] for event in run.log("leader").events if event["kind"] == "state"][-2]
    assert run.summary()["exit_status"] != 0 and not run.follower("a").y.any()


async def test_a_move_is_refused_while_it_waits_and_dated_truly_afterwards(tmp_path):
    table = with_a_learner(REST, events=[goto(5, [0, 1], 1)], duration=7)
    async with start_fleet(load(tmp_path, table), tmp_path / "run", virtual=True) as fleet:
        await fleet.sleep(0.8)
        assert (await fleet.status())["leader"]["reason"] == "waiting for b"
        with pytest.raises(RunFailed, match="waiting for b"):
            await fleet.send(goto={"to": [1, 0], "over": 1})
        await fleet.until_regulating(timeout=5)
        at = (await fleet.send(goto={"to": [1, 0], "over": 1}))["at"]
        await fleet.sleep(20)
    t, target = fleet.log("a").ticks["t"], fleet.log("a").ticks["target"]
    planned = ease(t, fleet.t - 2, 1)
    np.testing.assert_allclose(target[t > 1], np.c_[ease(t, at, 1) - planned, planned][t > 1], atol=0.04)
    np.testing.assert_allclose(target[(t > 1) & (t < 5), 0], ease(t, at, 1)[(t > 1) & (t < 5)], atol=1e-9)


@pytest.mark.parametrize("links", [{}, {"delay": 0.2, "loss": 0.3}], ids=["perfect", "bad"])
def test_the_reference_holds_on_its_path_for_a_follower_that_is_down_and_then_goes_on(tmp_path, links):
    path = waypoints([[2, 0, 0], [8, 2, 0], [14, 2, 2]])
    events = [{"at": 4, "kill": "c"}, formation(9, 2, a=[0, 1])]
    table = stiff(path, duration=26, rate=25, events=events, links=links, restart={"backoff": 7})
    table["leader"]["on_fault"] = "hold"
    run = simulate_fleet(load(tmp_path, table), keep=False)
    t, target = motion(run.follower("a"), 2)
    held = target[(t > 9.5) & (t < 11.5)]
    assert np.ptp(held, axis=0).max() == 0 and 0.5 < held[0, 0] < 1.999
    assert (np.diff(target, axis=0) > -1e-6).all(), "it never turns back"
    assert not target[target[:, 0] < 2 - 1e-6, 1].round(6).any(), "the formation waits for the corner too"
    assert peak(t, target, 2) < 2.0
    np.testing.assert_allclose(y_at(run.follower("c"), 25.9), [[1, 2]], atol=1e-3)
    assert any("holding for c" in event.get("reason", "") for event in run.log("leader").events)


def test_by_default_the_reference_goes_on_without_it(tmp_path):
    table = stiff(LINE, duration=5, events=[{"at": 1, "kill": "c"}], restart={"limit": 0})
    run = simulate_fleet(load(tmp_path, table), keep=False)
    np.testing.assert_allclose(y_at(run.follower("a"), 4.9), [[2, 0]], atol=1e-3)
    assert states(run.follower("a"), 1, 5) == {"regulating"}


def framed(reference, **settings):
    table = stiff(reference, rate=25, **settings)
    table["leader"]["frame"] = "path"
    table["followers"]["c"]["offset"] = [0, 0.5]
    return table


def test_the_formation_turns_with_the_path_and_keeps_its_heading_at_rest_through_a_restart(tmp_path):
    path = waypoints([[1, 0, 0], [9, 0, 3], [15, -1.5, 4.5], [23, -4.5, 4.5]])
    run = simulate_fleet(
        load(tmp_path, framed(path, duration=28, events=[{"at": 24, "kill": "b"}])), keep=False
    )
    a, b, c = map(run.follower, "abc")
    rows = np.flatnonzero(during(a, 3, 21))
    way = a.y[rows + 1] - a.y[rows - 1]
    ahead = way / np.linalg.norm(way, axis=1, keepdims=True)
    np.testing.assert_allclose(b.y[rows] - a.y[rows], ahead, atol=0.01)
    np.testing.assert_allclose(c.y[rows] - a.y[rows], ahead @ [[0, 0.5], [-0.5, 0]], atol=0.005)
    np.testing.assert_allclose(motion(b, 0.5, 1)[1][0], [0, 1], atol=1e-6)
    np.testing.assert_allclose(y_at(b, 27.9), [[-5.5, 4.5]], atol=1e-3)
    assert np.abs(b.e[rows]).max() < 2e-3
    assert replay_log(run.log("b", messages=True)).difference is None


def test_it_turns_with_a_circle(tmp_path):
    b = simulate_fleet(load(tmp_path, framed(CIRCLE, duration=4)), keep=False).follower("b")
    t, target = motion(b)
    np.testing.assert_allclose(target @ [1, 1j], np.exp(1j * np.pi * t / 4) * (0.5 + 1j), atol=1e-9)


def test_a_goto_in_another_direction_swings_it_round_at_the_paths_own_speed(tmp_path):
    run, _ = steer(load(tmp_path, framed(REST, duration=18)), [(1, {"goto": {"to": [0, -4], "over": 15}})])
    t, target = motion(run.follower("b"))
    np.testing.assert_allclose(target[[0, -1]], [[1, 0], [0, -5]], atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(target - motion(run.follower("a"))[1][-len(t) :], axis=1), 1)
    assert peak(t, target, 1) < 2 * 1.875 * 4 / 15 and peak(t, target, 2) < 0.5


@pytest.mark.parametrize(
    ("leader", "axes", "message"),
    [
        (
            {"reference": {"kind": "constant", "value": [0]}, "frame": "path"},
            1,
            "leader.frame: turns offsets in a plane",
        ),
        (
            {"reference": {"kind": "sine", "amplitude": [1, 1], "period": 5}, "frame": "path"},
            2,
            "direction of travel",
        ),
        ({"S": [[0]], "v0": [1], "C": [[1]], "wait": True}, 1, "leader.wait: needs leader.reference"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(tmp_path, leader, axes, message):
    with pytest.raises(BadInput, match=message):
        load(tmp_path, planar(REST, axes) | {"leader": leader})
