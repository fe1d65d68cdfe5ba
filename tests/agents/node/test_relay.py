import random

import msgspec
import numpy as np

from coopreg.agents.core.joints import Course
from coopreg.agents.core.steering.curve import Curve, PathModel
from coopreg.agents.core.steering.plan import FOREVER
from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.node.relay import FollowerRelay, Relay
from coopreg.agents.settings.options import Bounds, FollowerConfig
from coopreg.agents.settings.plant_specs import Move
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import VERSION, Estimate, Message, encode
from support.steered import REST, load, planar

AXES, PERIOD = 3, 0.02
MODEL = PathModel(np.zeros((AXES, AXES)).tolist(), np.eye(AXES).tolist(), ORDER := 7 * AXES)


def follower():
    sizes = {"order": ORDER, "states": 0, "inputs": AXES, "outputs": AXES}
    leader = {"S": np.zeros((AXES, AXES)).tolist(), "F": (-np.eye(AXES)).tolist(), "hears": {}}
    return FollowerRelay(FollowerConfig(name="a", rate=50, seed=0, bounds=Bounds(1, 1, 1), **sizes, **leader))


def publish(relay, t, moves):
    relay.publish(t, t, 1, Course(moves, Curve(MODEL, moves).pace()), PlanClock())


def winding(end):
    """sin t on every axis, in pieces of a quarter second."""
    t = np.arange(0, end, 0.25)
    return MODEL.fitted(t, np.stack([np.sin(t), np.cos(t), -np.sin(t)], axis=1)[:, :, None] * np.ones(AXES))


def heard(relay, t):
    plan = relay.announcement(t, t)
    return {"leader": Heard(t, Estimate([0.1] * ORDER, t, 1, t, 0.0, True, plan=plan))}


def test_a_long_plan_goes_in_single_packets_and_is_known_well_ahead_despite_loss():
    leader, listener, draw = Relay(ORDER, PERIOD, horizon=15), follower(), random.Random(0)
    publish(leader, 0.0, moves := winding(2500))
    true, learned = {move.at: move.v for move in moves}, {}
    for tick in range(1500):
        messages = heard(leader, t := tick / 50)
        frame = encode(Message(VERSION, "f" * 32, "leader", 2**60, tick, t, t, messages["leader"].estimate))
        assert len(frame) <= 1192
        if draw.random() > 0.3 and (news := listener.take(t, messages)):
            learned = {piece[0]: t for piece in news.pieces if true.get(piece[0]) == piece[2:]} | learned
    assert all(learned[k / 4] < k / 4 - 10 for k in range(60, 160))
    assert max(learned) < 45


def test_one_message_of_a_plan_gives_a_plan_that_ends_at_rest_within_its_stopping_distance():
    leader = Relay(ORDER, PERIOD, horizon=15)
    publish(leader, 0.0, winding(20))
    news = follower().take(0.0, heard(leader, 0.0))
    assert news.pieces[-1][1] == FOREVER and not any(news.pieces[-1][2 + 2 * AXES :])
    held = Curve(MODEL, [Move(piece[0], piece[2:]) for piece in news.pieces])
    motion = held.along(np.linspace(0, 10, 2001))[:, :, 0]
    assert np.abs(np.diff(motion[:, :3], axis=0)).max() < 0.005 * 2.01, "no step: the stop has a jerk of 2"
    assert motion[:, 0].max() < 1.05


def test_a_steady_tick_carries_no_plan():
    leader = Relay(ORDER, 0.001, horizon=15)
    publish(leader, 0.0, [MODEL.rest(0.0, [1.0] * AXES)])
    carried = [leader.announcement(tick / 1000, tick / 1000) is not None for tick in range(2000)]
    assert all(carried[:250]) and 19 <= sum(carried[1000:]) <= 20


def test_a_neighbour_with_an_older_plan_is_not_believed():
    leader, stale, listener = Relay(ORDER, PERIOD), follower(), follower()
    publish(leader, 0.0, [MODEL.rest(0.0, [0.0] * AXES), MODEL.rest(5.0, [1.0] * AXES)])
    stale.take(0.0, heard(leader, 0.0))
    publish(leader, 0.1, [MODEL.rest(0.0, [0.0] * AXES), MODEL.rest(2.0, [2.0] * AXES)])
    news = listener.take(0.1, heard(leader, 0.1))
    assert news.pieces[0][:2] == [0.0, 2.0]
    assert listener.take(0.1, heard(stale, 0.1)) is None
    assert stale.take(0.1, heard(listener, 0.1)) == news


def test_a_neighbour_of_another_wire_version_is_reported_once(tmp_path):
    simulation = Simulation(load(tmp_path, planar(REST, names="a")), None, None, NoViewer(), False)
    simulation.step()
    frame = msgspec.msgpack.encode([1, "simulated", "leader", 0, 1, 0.0, None, None])
    for tick in range(1, 5):
        simulation.agents["a"].node.tick(tick / 1000, {"leader": [frame]}, 0.0, 0)
    run = simulation.finish("done")
    (trouble,) = [event["trouble"] for event in run.log("a").events if event["kind"] == "trouble"]
    assert trouble.startswith(f"leader speaks wire version 1 and this agent version {VERSION}")
    assert trouble in run.summary()["followers"]["a"]["warnings"]
