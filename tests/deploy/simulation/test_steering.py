"""Fleets that follow a plan, in virtual time. The judge is each plant's own y, against formulas written here."""

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import simulate_fleet
from coopreg.deploy.results.targets import sent_events
from coopreg.runtime.errors import BadInput
from support.fleets import during, fleet_table, states, worst_error
from support.steered import CIRCLE, REST, formation, goto, load, planar, steer, waypoints

BAD_LINKS = {"delay": "200ms", "jitter": "50ms", "loss": 0.2}
CLOSE = 2e-3


@pytest.fixture(scope="module")
def gains(tmp_path_factory):
    """Learned while resting."""
    folder = tmp_path_factory.mktemp("learned")
    simulate_fleet(load(folder, planar(REST, duration=3)), folder / "run")
    return folder / "run"


def ease(t, at, over):
    s = np.clip((t - at) / over, 0, 1)[:, None]
    return s**3 * (10 - 15 * s + 6 * s**2)


def miss(run, name, wanted, start, end=np.inf):
    record = run.follower(name)
    rows = during(record, start, min(end, run.end))
    return np.abs(record.log.ticks["y"][rows] - wanted(record.t[rows])).max()


def assert_replays(run):
    for name in run.manifest.followers:
        replay = replay_log(run.log(name, messages=True))
        assert replay.difference is None and replay.ticks > 100


def test_the_last_of_a_chain_turns_with_the_leader_whatever_the_links(tmp_path, gains):
    links = BAD_LINKS | {"jitter": 0}  # jitter would blur the clocks, which is another matter
    table = planar(waypoints([[7, 0, 0], [9, 2, 1]]), links=links, skew={"offset": 99, "ppm": 100})
    run = simulate_fleet(load(tmp_path, table, {"duration": 10}), gains=gains, keep=False)
    assert miss(run, "c", lambda t: [-1, 0] + ease(t, 7, 2) * [2, 1], 6.9) < CLOSE
    assert worst_error(run.follower("c"), 6.9, 10) < CLOSE
    assert_replays(run)


def test_followers_that_are_cut_off_go_on_through_many_pieces(tmp_path, gains):
    t = np.arange(3, 7.01, 0.25)
    cut = [{"at": 2.5, "cut": {"from": "a"}}, {"at": 6.5, "heal": {}}]
    table = planar(waypoints(np.c_[t, np.sin(t - 3) ** 2, (t - 3) * 0]), events=cut, links=BAD_LINKS)
    run = simulate_fleet(load(tmp_path, table), gains=gains, keep=False)
    a, c = (run.follower(name) for name in "ac")
    rows = during(a, 3, 8)
    assert np.abs(a.log.ticks["y"] - c.log.ticks["y"] - [1, 0])[rows].max() < CLOSE
    assert np.ptp(c.log.ticks["y"][rows, 0]) > 0.99


def test_live_moves_start_after_the_notice_and_outlast_restarts(tmp_path, gains):
    sent = [
        (2, {"goto": {"to": [2, 1], "over": 4}, "formation": {"offsets": {"c": [-1, 1]}, "over": 4}}),
        (3, {"kill": "leader"}),
        (4.5, {"kill": "c"}),
    ]
    table = planar(waypoints([[5, 0, 0], [9, -5, -5]]), duration=10, links={"delay": 0.1, "loss": 0.2})
    run, (move, *_) = steer(load(tmp_path, table), sent, gains=gains)
    assert move.at == pytest.approx(2 + move.notice) and 0.8 < move.notice < 1.5
    assert miss(run, "b", lambda t: [1, 0] + ease(t, move.at, 4) * [2, 1], 2) < CLOSE
    assert miss(run, "c", lambda t: [-1, 0] + ease(t, move.at, 4) * [2, 2], 2, 4.2) < CLOSE
    assert miss(run, "c", lambda t: [1, 2], 9) < CLOSE
    assert max(worst_error(run.follower("c"), *span) for span in ((2, 4.2), (9, 10))) < CLOSE
    assert sent_events(run.log("leader"))[0] == {"at": move.at, **sent[0][1]}
    assert_replays(run)


def test_a_planned_goto_starts_from_where_a_live_one_left_the_fleet(tmp_path, gains):
    fleet = load(tmp_path, planar(REST, events=[goto(5, [0, 3], 2)]))
    run, (move,) = steer(fleet, [(2, {"goto": {"to": [1, 0], "over": 2}})], gains=gains)
    assert miss(run, "a", lambda t: ease(t, move.at, 2) * [1, 0] + ease(t, 5, 2) * [-1, 3], 2) < CLOSE


def test_live_changes_of_links_hold_at_once_and_outlast_a_restart(tmp_path, gains):
    sent = [
        (1, {"hears": {"c": {"leader": 1}}}),
        (1, {"cut": {"to": "b"}}),
        (2, {"kill": "c"}),
        (2, {"kill": "b"}),
        (5, {"heal": {}}),
    ]
    later = [{"at": 6, "degrade": {"to": "c", "delay": 0.3}}]
    run, made = steer(load(tmp_path, planar(REST, events=later)), sent, gains=gains)
    assert made[1].confirmed == ["b", "leader"]
    assert states(run.follower("b"), 3, 5) == {"waiting"} and states(run.follower("b"), 5.5, 8) == {
        "regulating"
    }
    assert states(run.follower("c"), 3.5, 8) == {"regulating"}
    links = [event["links"] for event in run.log("c").events if event["kind"] == "links"][-1]
    assert list(links) == ["leader"] and links["leader"]["age"] > 0.29
    assert_replays(run)


@pytest.mark.parametrize(
    "reference", [CIRCLE, CIRCLE | {"period": 3, "radius": 2, "centre": [1, 1]}], ids=["circle", "another"]
)
def test_saved_gains_serve_another_path(tmp_path, gains, reference):
    run = simulate_fleet(load(tmp_path, planar(reference, names="a", duration=5)), gains=gains, keep=False)
    turn = 2 * np.pi / reference["period"]
    circle = lambda t: reference["centre"] + reference["radius"] * np.c_[np.cos(turn * t), np.sin(turn * t)]  # noqa: E731
    assert miss(run, "a", circle, 4) < 1e-4
    assert "exciting" not in states(run.follower("a"), 0, 5)


def test_an_internal_model_of_another_period_is_refused(tmp_path):
    sine = {"kind": "sine", "amplitude": [1], "period": 4}
    table = planar(sine, axes=1, names="a", duration=6)
    table["defaults"]["design"]["internal_model"] = True
    run = simulate_fleet(load(tmp_path, table), tmp_path / "run")
    assert miss(run, "a", lambda t: np.sin(np.pi * t / 2)[:, None], 5) < 1e-4
    with pytest.raises(BadInput, match="internal model"):
        simulate_fleet(
            load(tmp_path, table, {"leader": {"reference": {"period": 5}}}), gains=tmp_path / "run"
        )


def test_offsets_and_a_live_v_work_with_S_and_F(tmp_path):
    table = fleet_table(
        {"a": ["leader"]}, 11, {"E": [[0, 2]], "offset": [3]}, events=[formation(4, 1, a=[1])], rate=50
    )
    run, (move,) = steer(load(tmp_path, table), [(5, {"v": [0, 2]})])
    assert miss(run, "a", lambda t: np.sin(t)[:, None] + 3 - 2 * ease(t, 4, 1), 3.5, 5.4) < 0.01
    assert miss(run, "a", lambda t: 2 * np.sin(t - move.at)[:, None] + 1, 10) < 1e-3
    assert worst_error(run.follower("a"), 10, 11) < 1e-3


def test_relearn_happens_once_though_the_follower_restarts(tmp_path, gains):
    table = planar(REST, names="a", events=[{"at": 1, "relearn": "a"}, {"at": 4, "kill": "a"}], duration=9)
    run, _ = steer(load(tmp_path, table), [(6, {"relearn": "a"})], gains=gains)
    designs = [event["t"] for event in run.log("a").events if event.get("command") == "designed"]
    assert len(designs) == 2 and 2 < designs[0] < 4 and designs[1] > 7
