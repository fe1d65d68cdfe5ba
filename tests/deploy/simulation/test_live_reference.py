"""A reference that is steered, or that follows a source, in virtual time. The judge is each plant's own output."""

from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import open_recording, simulate_fleet, start_fleet
from coopreg.runtime import BadInput, RunFailed
from support.fleets import during
from support.lead_robot import follow
from support.steered import REST, load, motion, peak, stiff

SPEED, ACCELERATION = 0.5, 1.0
LIVE = {"kind": "live", "start": [0, 0], "speed": SPEED, "acceleration": ACCELERATION, "timeout": "0.5s"}
STOPPING = SPEED**2 / (2 * ACCELERATION)
MARKER = Path(__file__).parents[2] / "support" / "marker.py"


@asynccontextmanager
async def running(tmp_path, table=None, **leader):
    table = table or stiff(LIVE, names="ab", duration=60, links={"delay": "20ms"})
    table["leader"] |= leader
    async with start_fleet(load(tmp_path, table), tmp_path / "run", virtual=True) as fleet:
        await fleet.until_regulating(timeout=5)
        yield fleet


async def stream(fleet, seconds, **wish):
    """At 20 Hz. Each value is a function of the time."""
    began = fleet.t
    for k in range(round(20 * seconds)):
        await fleet.steer(**{key: value(fleet.t) for key, value in wish.items()})
        await fleet.sleep(began + (k + 1) / 20 - fleet.t)


def last(tmp_path, name="b"):
    return open_recording(tmp_path / "run").follower(name)


def assert_within_limits(record):
    t, target = motion(record)
    assert peak(t, target, 1) <= SPEED * (1 + 1e-6) and peak(t, target, 2) <= ACCELERATION * (1 + 1e-6)


def lag_and_rest(t, y, goal):
    """The lag that fits best, and the largest error beyond it."""
    errors = {lag: np.abs(y - goal(t - lag)).max() for lag in np.arange(0, 0.6, 0.005)}
    return min(errors.items(), key=lambda pair: pair[1])


async def test_a_streamed_goal_is_followed_closely_over_two_hops_and_the_run_replays(tmp_path):
    def goal(t):
        return np.stack([0.3 * np.sin(1.2 * t), 0.2 * np.sin(0.7 * t)], axis=-1)

    async with running(tmp_path) as fleet:
        await stream(fleet, 9, to=goal)
    b = last(tmp_path)
    rows = during(b, 3, 9)
    lag, rest = lag_and_rest(b.t[rows], b.y[rows] - [1, 0], goal)
    assert lag <= 0.2 and rest < 0.02 * 0.3
    assert np.abs(b.e[rows]).max() < 1e-3
    assert_within_limits(b)
    assert replay_log(open_recording(tmp_path / "run").log("b", messages=True)).difference is None


@pytest.mark.parametrize(
    ("axes", "rate", "links"),
    [
        (2, 50, {"delay": 0.02, "jitter": 0.015}),
        (6, 50, {"delay": 0.02, "jitter": 0.015}),
        (3, 50, {"loss": 0.2}),
        (1, 400, {"delay": 0.02, "jitter": 0.005}),
    ],
)
async def test_uneven_links_do_not_make_a_follower_falter(tmp_path, axes, rate, links):
    table = stiff(LIVE | {"start": [0] * axes}, axes, "ab", duration=60, rate=rate, links=links)
    async with running(tmp_path, table) as fleet:
        await stream(fleet, 3, velocity=lambda t: [0.1 * np.cos(t)] * axes)
    assert np.abs((b := last(tmp_path)).e[during(b, 1, 3)]).max() < 1e-3


@pytest.mark.parametrize("distance", [0.01, 2.0])
async def test_one_goal_is_reached_without_overshoot_and_then_it_truly_rests(tmp_path, distance):
    async with running(tmp_path) as fleet:
        await fleet.steer(to=[9, 9])
        await fleet.steer(to=np.array([distance, 0]))
        await fleet.sleep(7)
    t, target = motion(b := last(tmp_path))
    assert target[:, 0].max() <= 1 + distance + 1e-9 and not target[:, 1].any()
    assert np.ptp(target[t > 6.5], axis=0).max() == 0 and target[-1, 0] == pytest.approx(
        1 + distance, abs=1e-6
    )
    assert_within_limits(b)


@pytest.mark.parametrize(
    ("event", "grace"),
    [(None, 0.5), ({"cut": {"to": "a"}}, 0), ({"cut": {"to": "b"}}, 0), ({"kill": "leader"}, 0)],
)
async def test_whatever_goes_silent_it_rests_within_its_stopping_distance(tmp_path, event, grace):
    table = stiff(LIVE, names="ab", duration=60, links={"delay": "20ms"}, restart={"limit": 0})
    async with running(tmp_path, table) as fleet:
        await stream(fleet, 2, velocity=lambda t: (3, 0))
        silent = fleet.t
        if event is not None:
            await fleet.send(**event)
        if event is not None and "cut" in event:
            await stream(fleet, 2, velocity=lambda t: (3, 0))
        await fleet.sleep(2.5)
    t, target = motion(b := last(tmp_path), silent)
    assert np.ptp(target[t > silent + 1.6], axis=0).max() == 0
    assert STOPPING < np.ptp(target[:, 0]) < STOPPING + SPEED * (grace + 0.2)
    assert_within_limits(b)


async def test_after_a_cut_or_a_restart_it_goes_on_without_a_step(tmp_path):
    async with running(tmp_path) as fleet:
        await stream(fleet, 2, velocity=lambda t: (0.3, 0))
        await fleet.send(cut={"to": "a"})
        await stream(fleet, 1, velocity=lambda t: (0.3, 0))
        await fleet.send(heal={})
        await stream(fleet, 3, velocity=lambda t: (0.3, 0))
        await fleet.send(kill="leader")
        with pytest.raises(RunFailed, match="the leader does not answer"):
            await fleet.steer(velocity=[0, 0])
        await fleet.sleep(3)
    t, target = motion(b := last(tmp_path))
    assert peak(t, target, 2) < 1.5 * ACCELERATION
    assert target[-1, 0] == pytest.approx(1 + 6 * 0.3, abs=0.2)
    assert np.abs(b.e[during(b, 8.5, 9)]).max() < 1e-3 and np.nanmax(np.abs(b.e)) < 0.4


async def test_it_stays_within_every_followers_limits_whatever_the_formation(tmp_path):
    table = stiff(LIVE, names="ab", duration=60)
    table["defaults"]["limits"] = {"output": [[-2, 2], [-np.inf, 0.5]]}
    async with running(tmp_path, table) as fleet:
        await stream(fleet, 4, velocity=lambda t: (1, 0.3))
        with pytest.raises(RunFailed, match=r"would leave its limits\.output"):
            await fleet.send(formation={"offsets": {"b": [1.5, 0]}, "over": 1})
        await stream(fleet, 3, to=lambda t: (0, 5))
        await fleet.send(formation={"offsets": {"b": [1.5, 0]}, "over": 1})
        await stream(fleet, 4, to=lambda t: (5, 5))
    b = last(tmp_path)
    assert (b.y.max(axis=0) < [2, 0.5]).all() and (b.y[-1] > [1.9, 0.45]).all()
    assert fleet.summary()["exit_status"] == 0


async def test_the_formation_turns_with_the_joystick_and_keeps_its_heading_at_rest(tmp_path):
    async with running(tmp_path, frame="path", wait=True) as fleet:
        await stream(fleet, 6, velocity=lambda t: (0, 0.3))
        await fleet.sleep(3)
    np.testing.assert_allclose(last(tmp_path).y[-1] - last(tmp_path, "a").y[-1], [0, 1], atol=1e-3)


def following(tmp_path, duration=12, **options):
    source = {"kind": "python", "factory": f"{MARKER}:Marker", "outputs": 3, "options": options}
    live = {key: value for key, value in LIVE.items() if key != "start"} | {"source": source}
    return simulate_fleet(load(tmp_path, stiff(live, names="a", duration=duration)), keep=False)


def marker(t):
    return np.c_[5 + 0.2 * np.maximum(t - 2, 0), 7 + 0 * t]


def test_it_starts_at_its_source_and_noise_wild_samples_and_nans_do_not_shake_it(tmp_path):
    a = following(
        tmp_path, noise=0.01, wild=[[5, 5.01, 40], [6, 6.2, -3], [7, 7.01, 0.1]], nan=[8, 8.06]
    ).follower("a")
    t, target = motion(a, 4, 12)
    assert np.abs(motion(a, 0, 2)[1] - [5, 7]).max() < 0.03
    assert lag_and_rest(t, target, marker)[1] < 0.03
    shake = np.diff(target[t > 9], 2, axis=0) / 0.02**2
    assert shake.std() < 0.1 * ACCELERATION < 10 < 0.01 * np.sqrt(6) / 0.02**2


def test_it_rests_when_its_source_goes_silent_says_so_and_catches_up_afterwards(tmp_path):
    run = following(tmp_path, nan=[4, 7])
    t, target = motion(a := run.follower("a"))
    assert np.abs(target[(t > 5) & (t < 7)] - marker(np.array([4.0]))).max() < 0.02
    assert lag_and_rest(t[t > 11], target[t > 11], marker)[1] < 1e-3
    assert any("source is silent" in event.get("trouble", "") for event in run.log("leader").events)
    assert_within_limits(a)


@pytest.mark.slow
def test_ir_sim_robots_follow_a_lead_robot_round_a_corner():
    run, lag, error = follow(0, "path")
    assert run.summary()["exit_status"] == 0 and lag < 0.6 and error < 0.05


@pytest.mark.parametrize(
    ("wish", "message"),
    [
        ({}, "either `to` or `velocity`"),
        ({"to": [0, 0], "velocity": [0, 0]}, "either `to` or `velocity`"),
        ({"to": [1]}, "to: has 1 entries. Give 2"),
        ({"velocity": [np.nan, 0]}, "not a list of finite numbers"),
        ({"to": [1e300, 0]}, "Check its unit"),
    ],
)
async def test_a_bad_wish_is_refused_and_moves_nothing(tmp_path, wish, message):
    async with running(tmp_path) as fleet:
        with pytest.raises(BadInput, match=message):
            await fleet.steer(**wish)
        with pytest.raises(BadInput, match="Move a live one with `steer`"):
            await fleet.send(goto={"to": [1, 0], "over": 1})


async def test_a_planned_reference_cannot_be_steered(tmp_path):
    async with running(tmp_path, stiff(REST, names="a")) as fleet:
        with pytest.raises(BadInput, match='kind = "live"'):
            await fleet.steer(to=[1, 0])


@pytest.mark.parametrize(
    ("change", "limits", "message"),
    [
        ({"start": None}, None, "needs either `start`"),
        ({"timeout": "1ms"}, None, "timeout: would run out"),
        ({}, [[-0.4, 0.4], [-1, 1]], "limits.output: needs the reference above"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, change, limits, message):
    table = stiff({key: value for key, value in (LIVE | change).items() if value is not None})
    table["defaults"]["limits"] = {"output": limits} if limits else {}
    with pytest.raises(BadInput, match=message):
        load(tmp_path, table)
