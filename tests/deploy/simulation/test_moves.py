"""No move runs away, and each that is confirmed happens."""

import numpy as np
import pytest

from coopreg.agents.core.steering.fading import Fader
from coopreg.agents.process import requests
from coopreg.deploy import simulate_fleet, start_fleet
from coopreg.deploy.fleet.assessment import assess
from coopreg.deploy.fleet.definition import Sent
from coopreg.deploy.fleet.event_book import EventBook
from coopreg.deploy.fleet.motion.moves import leader_curve, offset_curve
from coopreg.deploy.fleet.orders import dispatch
from coopreg.deploy.fleet.schedule import all_links, timeline
from coopreg.deploy.fleet.sent import as_running
from coopreg.deploy.live.sending import send_event
from coopreg.deploy.live.virtual_time import VirtualTime
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.runtime import BadInput, RunFailed
from support.move_schedules import judge
from support.steered import CIRCLE, REST, formation, goto, load, motion, planar, steer, stiff, waypoints


@pytest.mark.parametrize("seed", range(12))
def test_no_schedule_of_sends_cuts_and_kills_makes_a_target_misbehave(seed):
    verdict = judge(seed)
    assert verdict.faults == [] and verdict.counts


def test_that_judge_sees_the_steps_of_a_follower_that_does_not_fade(monkeypatch):
    monkeypatch.setattr(Fader, "follow", lambda self, t, wanted, pace: wanted)
    assert any("steps" in fault for seed in range(12) for fault in judge(seed).faults)


@pytest.mark.parametrize("again", [0.5, 1, 2.5, 4, 4.9])
@pytest.mark.parametrize(("to", "over"), [(1, 40), (0.5, 40), (0, 40), (-1, 10), (0.6, 1)])
def test_a_move_that_is_aimed_anew_overshoots_no_more_than_stopping_takes(tmp_path, again, to, over):
    events = [goto(1, [1, 0], 5), goto(1 + again, [to, 0], over)]
    events += [formation(1, 5, a=[1, 0]), formation(1 + again, over, a=[to, 0])]
    fleet, t = (
        load(tmp_path, planar(REST, names="a", events=events)),
        1 + again + np.linspace(-1e-9, over, 4001),
    )
    for curve in (leader_curve(fleet), offset_curve(fleet, "a")):
        position, speed, acceleration, _ = curve.along(t)[:, :, 0].T
        limit, jerk = 5.774 / 5**2, 60 / 5**3  # those of the first move
        ramp = (acceleration[0] + limit) / jerk  # the braking builds up, is full, and fades
        fastest = speed[0] + max(acceleration[0], 0) ** 2 / (2 * jerk)
        stopping = fastest * ramp + fastest**2 / (2 * limit) + limit**3 / (24 * jerk**2)
        assert min(position[0], to) - 1e-9 <= position.min()
        assert position.max() <= max(to, min(position[0] + stopping, 1)) + 1e-9
        assert position[-1] == pytest.approx(to, abs=1e-9)
        assert abs(position[1] - position[0]) < 0.4 * (t[1] - t[0]) and np.abs(np.diff(speed)).max() < 0.01


def test_a_slow_goto_from_a_circle_does_not_fly_off_along_its_tangent(tmp_path):
    curve = leader_curve(load(tmp_path, planar(CIRCLE, events=[goto(3, [0, 0], 60)])))
    assert np.linalg.norm(curve.along(np.linspace(0, 70, 701))[:, 0], axis=1).max() < 0.6


def test_a_confirmed_move_outlasts_a_kill_in_the_same_moment(tmp_path):
    sent = [(1, {"goto": {"to": [2, 0], "over": 3}, "kill": "leader"})]
    sent += [(3, {"formation": {"offsets": {"a": [0, 1]}, "over": 3}, "kill": "a"})]
    run, _ = steer(load(tmp_path, stiff(REST, names="a")), sent)
    np.testing.assert_allclose(run.follower("a").y[-1], [2, 1], atol=1e-3)


class Unreliable(VirtualTime):
    """As a real line: asking takes time, and waiting for one who is down takes 3 s."""

    slow = lost = 0

    def ask_each(self, asked, timeout=None):
        if self.lost and any(getattr(request, "commit", False) for request in asked.values()):
            return {}
        before = self.slow * any(isinstance(r, requests.Event) and not r.commit for r in asked.values())
        self.pass_time(before)
        answers = super().ask_each(asked)
        self.pass_time(3 * (len(answers) < len(asked)))
        return answers

    def pass_time(self, seconds):
        for _ in range(round(seconds * 50)):
            self._simulation.step()


def unreliable(tmp_path, **settings):
    fleet = load(tmp_path, stiff(REST, names="ab", duration=60, **settings))
    agents = Unreliable(fleet, Simulation(fleet, None, None, NoViewer(), False))
    agents.pass_time(1)
    return agents, EventBook(None, fleet)


@pytest.mark.parametrize("trouble", ["the leader is down", "the check is slow"])
def test_a_formation_begins_at_the_time_on_its_receipt_though(tmp_path, trouble):
    agents, book = unreliable(tmp_path, restart={"limit": 0})
    if trouble == "the check is slow":
        agents.slow = 1.5
    else:
        send_event(agents, book, {"kill": "leader"})
    at = send_event(agents, book, {"formation": {"offsets": {"a": [0, 1]}, "over": 0.5}})["at"]
    assert at > agents.t + 0.3
    agents.pass_time(at + 0.6 - agents.t)
    t, target = motion(agents.recording().follower("a"))
    assert not target[t <= at].any() and target[t > at + 0.03, 1].min() > 0 and target[-1, 1] == 1


def test_a_move_goes_on_from_where_the_agent_is_though_the_last_one_never_reached_it(tmp_path):
    agents, book = unreliable(tmp_path)
    agents.lost = True
    with pytest.raises(RunFailed, match="No answer from leader"):
        send_event(agents, book, {"goto": {"to": [5, 0], "over": 1}})
    agents.lost = False
    agents.pass_time(3)
    send_event(agents, book, {"goto": {"to": [1, 0], "over": 1}})
    agents.pass_time(2)
    assert agents.recording().log("leader").ticks["v"][:, 2].max() == 1


def bounded(tmp_path, reference=REST, **settings):
    table = planar(reference, names="a", duration=100, **settings)
    table["defaults"]["limits"] = {"output": [[-1, 1], [-1, 1]]}
    return load(tmp_path, table)


@pytest.mark.parametrize("at", [50, 500])
@pytest.mark.parametrize("move", [goto, lambda at, to, over: formation(at, over, a=to)])
def test_a_planned_move_beyond_the_limits_neither_excuses_nor_blocks_one_that_is_sent(tmp_path, at, move):
    fleet = bounded(tmp_path, events=[move(at, [9, 0], 5)])
    for sent in (goto(0, [2, 0], 3), formation(0, 3, a=[0, -2])):
        with pytest.raises(BadInput, match=r"outside its limits\.output"):
            dispatch(fleet, Sent(), {key: sent[key] for key in sent if key != "at"}, 1.0)
    assert dispatch(fleet, Sent(), {"goto": {"to": [0, 0.5], "over": 3}}, 1.0).orders["leader"].moves


def test_a_goto_may_bring_the_fleet_back_from_beyond_its_limits(tmp_path):
    fleet = bounded(tmp_path, waypoints([[0, 0, 0], [10, 3, 0]]))
    assert dispatch(fleet, Sent(), {"goto": {"to": [0, 0], "over": 5}}, 5.0).orders["leader"].moves
    with pytest.raises(BadInput, match="outside its limits"):
        dispatch(fleet, Sent(), {"goto": {"to": [1.2, 0], "over": 5}}, 5.0)


def test_limits_far_from_the_origin_are_told_with_the_digits_that_matter(tmp_path):
    table = stiff({"kind": "constant", "value": [388096, 3949005.25]}, names="a", duration=1)
    table["defaults"]["limits"] = {"output": [[388090, 388110], [3948990, 3949005]]}
    table["followers"]["a"]["plant"]["x0"] = [388096, 3949005.125]
    fleet = load(tmp_path, table)
    assert (
        "to 3949005.25 at 0 s, outside its limits.output of [3948990, 3949005]"
        in assess(fleet)["warnings"][0]
    )
    reason = simulate_fleet(fleet, keep=False).summary()["followers"]["a"]["reason"]
    assert "y2 = 3949005.12 broke its output limit [3948990, 3949005]" in reason


def test_what_is_kept_of_many_sends_stays_small_and_gives_the_same_links(tmp_path):
    fleet, sent, history, draw = load(tmp_path, planar(REST)), Sent(), [], np.random.default_rng(0)
    for k in range(200):
        route = [{}, {"to": "b"}, {"from": "b"}][draw.integers(3)]
        worse = [{"delay": k / 1e4}, {"loss": k / 1e3}][draw.integers(2)]
        table = [{"cut": route}, {"heal": route}, {"degrade": route | worse}][draw.integers(3)]
        history.append(table | {"at": k})
        table |= {
            "goto": {"to": [k % 3, 0], "over": 2},
            "formation": {"offsets": {"a": [0, k % 2]}, "over": 2},
        }
        sent = dispatch(fleet, sent, table, float(k)).sent
        assert len(sent.events) <= 9 and max(map(len, sent.courses.values())) < 30
        if k % 40 == 39:
            whole, kept = load(tmp_path, planar(REST, events=history)), as_running(fleet, sent)
            for name, senders in all_links(fleet).items():
                assert timeline(kept, name, senders)[-1].links == timeline(whole, name, senders)[-1].links


async def test_numpy_numbers_and_tuples_can_be_sent(tmp_path):
    async with start_fleet(load(tmp_path, stiff(REST, names="a")), tmp_path / "run", virtual=True) as fleet:
        await fleet.send(goto={"to": np.array([1, 0]), "over": np.float32(1)})
        await fleet.send(formation={"offsets": {"a": (np.int64(0), np.sqrt(4))}, "over": 1})
        await fleet.sleep(3)
    np.testing.assert_allclose(fleet.log("a").ticks["y"][-1], [1, 2], atol=1e-3)


@pytest.mark.parametrize(
    ("points", "keys", "passes"),
    [
        ([170, -170, 100], {}, [170, 190, 100]),
        ([350, 10, 100, 190, 280, 10], {}, [350, 370, 460, 550, 640, 730]),
        ([0, 180, 0, 360], {}, [0, 180, 0, 360]),
        ([0, 720, 0], {}, [0, 720, 0]),
        ([170, -170], {"limits": {"output": [[-175, 175]]}}, [170, -170]),
    ],
)
def test_waypoints_on_an_angle_go_the_short_way_unless_they_count_turns(tmp_path, points, keys, passes):
    table = planar(waypoints(list(enumerate(points))), axes=1)
    table["defaults"] |= {"wrap": {"y1": 360}} | keys
    np.testing.assert_allclose(
        leader_curve(load(tmp_path, table)).along(np.arange(len(points)))[:, 0, 0], passes, atol=1e-9
    )


def test_gotos_on_an_angle_go_the_short_way_and_a_mixed_fleet_is_warned(tmp_path):
    events = [goto(1, [-170], 1), goto(3, [-90], 1), goto(5, [900], 1), goto(7, [170], 1)]
    table = planar({"kind": "constant", "value": [170]}, axes=1, events=events)
    table["defaults"]["wrap"] = {"y1": 360}
    assert leader_curve(load(tmp_path, table)).along(np.array([2.5, 4.5, 6.5, 9]))[:, 0, 0].tolist() == [
        190,
        270,
        900,
        890,
    ]
    table["followers"]["c"]["wrap"] = {"y1": 6.28}
    assert "not the short way round" in assess(load(tmp_path, table))["warnings"][0]


@pytest.mark.parametrize(("rate", "ticks"), [(1000, 2), (1000, 5), (5000, 3), (50, 2), (50, 3)])
def test_steps_of_a_few_ticks_pass_their_waypoints(tmp_path, rate, ticks):
    t, y = 1 + np.arange(12) * ticks / rate, [0, 1, 1, 0, 0, 2, 2, 2, -1, -1, 0, 0]
    fleet = load(tmp_path, planar(waypoints(np.c_[t, y]), axes=1, rate=rate))
    np.testing.assert_allclose(leader_curve(fleet).along(t)[:, 0, 0], y, atol=3e-3)
    assert not assess(fleet)["warnings"]


def test_a_killed_followers_plant_gets_its_safe_input_and_closest_is_true(tmp_path):
    events = [formation(1, 4, b=[0.6, 0]), {"at": 3, "kill": "b"}]
    table = stiff(REST, names="ab", events=events, restart={"limit": 0}, spacing=0.5)
    simulation = Simulation(load(tmp_path, table), None, None, NoViewer(), False)
    while not simulation.over:
        simulation.step()
    where = simulation.agents["b"]._plant.read(simulation.t).y[0]
    assert where == pytest.approx(0.8, abs=0.005)
    assert simulation.finish("done").summary()["closest"]["distance"] == pytest.approx(where, abs=0.005)
