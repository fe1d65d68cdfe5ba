import random

import msgspec

from coopreg.agents.node.relay import Relay
from coopreg.agents.settings.plant_specs import Move
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import VERSION, Estimate, Message, encode
from support.steered import REST, load, planar

ORDER = 21  # three axes


def heard(relay, t):
    plan = relay.announcement(t, t)
    return {"leader": Heard(t, Estimate([0.1] * ORDER, t, 1, t, 0.0, True, plan=plan))}


def test_a_long_plan_goes_in_single_packets_and_is_known_well_ahead_despite_loss():
    leader, follower, draw = Relay(ORDER, 0.02, horizon=15), Relay(ORDER, 0.02), random.Random(0)
    leader.publish(0.0, 1, [Move(k / 4, [k + 0.1] * ORDER) for k in range(10_000)])
    learned = {}
    for tick in range(1500):
        messages = heard(leader, t := tick / 50)
        frame = encode(Message(VERSION, "f" * 32, "leader", 2**60, tick, t, t, messages["leader"].estimate))
        assert len(frame) <= 1192
        if draw.random() > 0.3 and (news := follower.take(t, messages)):
            assert not learned.keys() & {piece[0] for piece in news.pieces}
            learned |= {piece[0]: t for piece in news.pieces}
    assert all(learned[k / 4] < k / 4 - 10 for k in range(60, 160))
    assert max(learned) < 45


def test_a_steady_tick_carries_no_plan():
    leader = Relay(ORDER, 0.001, horizon=15)
    leader.publish(0.0, 1, [Move(0.0, [1.0] * ORDER)])
    carried = [leader.announcement(tick / 1000, tick / 1000) is not None for tick in range(2000)]
    assert all(carried[:250]) and 19 <= sum(carried[1000:]) <= 20


def test_a_neighbour_with_an_older_plan_is_not_believed():
    leader, stale, follower = (Relay(ORDER, 0.02) for _ in range(3))
    leader.publish(0.0, 1, [Move(0.0, [0.0] * ORDER), Move(5.0, [1.0] * ORDER)])
    stale.take(0.0, heard(leader, 0.0))
    leader.publish(0.1, 1, [Move(0.0, [0.0] * ORDER), Move(2.0, [2.0] * ORDER)])
    news = follower.take(0.1, heard(leader, 0.1))
    assert news.revised and news.pieces[0][:2] == [0.0, 2.0]
    assert follower.take(0.1, heard(stale, 0.1)) is None
    assert stale.take(0.1, heard(follower, 0.1)) == news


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
