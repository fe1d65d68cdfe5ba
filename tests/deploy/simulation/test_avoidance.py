"""Fleets under `avoid`, judged on their true places, with 1 cm of noise."""

import numpy as np
import pytest

from coopreg.agents.node.replay import replay_log
from coopreg.deploy import load_fleet
from coopreg.runtime import BadInput
from support.fleets import reasons, simulate, states, write_fleet
from support.scenes import (
    ACCELERATION,
    BAD_LINKS,
    RADIUS,
    RATE,
    SPEED,
    cars,
    on_wheels,
    play,
    random_scene,
    ring,
    scene,
    wall,
)

SWAP = [[-1, 0], [1, 0]], [[1, 0], [-1, 0]]
BAY = {"corners": [[-1, 1], [1, 1], [1, -1], [-1, -1], [-1, -0.9], [0.9, -0.9], [0.9, 0.9], [-1, 0.9]]}


def warnings(played, name):
    return [event["warning"] for event in played.run.follower(name).log.events if event["kind"] == "warning"]


def clear_and_there(played):
    return played.gap > 0 and played.arrived[played.living].all()


@pytest.fixture(scope="module")
def swapped(tmp_path_factory):
    skew = {"offset": "1h", "ppm": 100}
    table = scene(*SWAP, links=BAD_LINKS, skew=skew, spacing=0.5)
    table["events"][0]["at"] = 4
    return play(tmp_path_factory.mktemp("swap"), table)


def test_two_swap_places_over_bad_links_and_keep_the_larger_of_spacing_and_their_radii(swapped):
    assert swapped.arrived.all()
    assert np.linalg.norm(swapped.trace[:, 0] - swapped.trace[:, 1], axis=1).min() > 0.5


def test_a_detour_is_in_the_target_and_e_stays_the_error_against_the_plan(swapped):
    both = [swapped.run.follower(name).log.ticks for name in ("r1", "r2")]
    assert sum(np.nanmax(np.abs(ticks["e"][:, 1])) for ticks in both) > 0.5
    assert max(np.nanmax(np.abs(ticks["y"] - ticks["target"])) for ticks in both) < 0.12


def test_it_replays_to_the_bit(swapped):
    log = swapped.run.log("r2", messages=True)
    replay = replay_log(log)
    assert (replay.ticks, replay.difference, replay.unchecked) == (len(log.ticks["t"]), None, [])
    log.places["place"][:, 7] += 0.1
    assert replay_log(log).difference.signal in ("target", "state")


def test_the_target_s_rate_and_acceleration_are_its_own_and_within_the_limits(tmp_path):
    table = scene(*SWAP)
    spy = {"kind": "python", "factory": f"{tmp_path}/spy.py:Spy", "options": {"to": str(tmp_path / "seen")}}
    (tmp_path / "spy.py").write_text(
        "class Spy:\n"
        "    def __init__(self, to): self.file = open(to, 'wb', buffering=0)\n"
        "    def update(self, tick):\n"
        "        self.file.write(tick.target.tobytes())\n"
        "        return tick.target[1] + 0.12 * tick.target[2] + 4 * (tick.target[0] - tick.y)\n"
    )
    table["followers"]["r1"]["controller"] = spy
    table["followers"]["r2"]["controller"] = table["defaults"].pop("controller")
    assert clear_and_there(play(tmp_path, table))
    value, rate, acceleration = np.fromfile(tmp_path / "seen").reshape(-1, 3, 2).transpose(1, 0, 2)
    assert np.abs(value[:, 1]).max() > 0.1
    assert np.abs(np.diff(value, axis=0) * RATE - (rate[1:] + rate[:-1]) / 2).max() < 0.01
    assert np.abs(np.diff(rate, axis=0) * RATE - acceleration[:-1]).max() < ACCELERATION / 4
    assert np.linalg.norm(acceleration, axis=1).max() < ACCELERATION * (1 + 1e-9)
    assert np.linalg.norm(rate, axis=1).max() < 1.875 * 0.25 + SPEED


def test_a_plan_that_keeps_clear_is_passed_on_as_it_is(tmp_path):
    played = play(
        tmp_path, scene([[0, 0], [0, 0.8]], [[2, 0], [2, 0.8]], [{"centre": [1, -0.7], "radius": 0.3}])
    )
    ticks = played.run.follower("r1").log.ticks
    moving = ticks["t"] > 4
    assert np.abs(ticks["y"] - ticks["e"] - ticks["target"])[moving].max() < 1e-12


@pytest.mark.parametrize(
    ("starts", "goals", "obstacles"),
    [
        ([[-1, 1], [1, -1]], [[1, 1], [-1, -1]], wall()),
        ([[-0.3, 0]], [[2, 0]], [BAY]),
        ([[0, 0, 1], [0, 0, 3]], [[0, 0, 3], [0, 0, 1]], []),
        ([[-1, 0, 1]], [[1, 0, 1.5]], [{"centre": [0, 0], "radius": 0.3}]),
        ([[-1, 0, 1]], [[1, 0, 1]], [{"centre": [0, 0, 1], "radius": 0.3}]),
    ],
    ids=["a door both ways", "out of a bay", "one above the other", "a column", "a ball"],
)
def test_they_get_round(tmp_path, starts, goals, obstacles):
    assert clear_and_there(play(tmp_path, scene(starts, goals, obstacles), keep_logs=False))


@pytest.mark.slow
def test_those_at_rest_make_way_for_one_whose_place_they_enclose(tmp_path):
    fence = (ring(6) * 0.55).tolist()
    table = scene([[2, 0.3], *fence], [[0, 0], *fence], over=5)
    assert clear_and_there(play(tmp_path, table, keep_logs=False))


def test_a_plan_too_near_a_long_wall_is_followed_beside_it_and_not_run_ahead_of(tmp_path):
    played = play(tmp_path, scene([[0, 0.3]], [[3, 0.1]], [{"corners": [[-1, 0], [30, 0]]}], duration=16))
    assert played.gap > 0 and played.run.follower("r1").e[:, 0][-10 * RATE :].max() < 0.1
    assert played.trace[-1, 0] == pytest.approx([3, 0.22], abs=0.06)


def test_an_approach_is_filtered_too(tmp_path):
    table = scene(SWAP[1], SWAP[1])
    for follower, start in zip(table["followers"].values(), SWAP[0], strict=True):
        follower["plant"]["options"]["start"] = start
    assert clear_and_there(play(tmp_path, table, keep_logs=False))


@pytest.mark.parametrize("cut_off", ["safe", "stay"])
def test_one_that_is_cut_off_both_ways_stops_is_passed_and_rejoins(tmp_path, cut_off):
    table = scene(*SWAP)
    table["defaults"]["limits"]["cut_off"] = cut_off
    table["events"] += [
        {"at": 5.5, "cut": {"from": "r1"}},
        {"at": 5.5, "cut": {"to": "r1"}},
        {"at": 20, "heal": {}},
    ]
    played = play(tmp_path, table)
    assert clear_and_there(played) and "nobody acknowledges" in reasons(played.run.follower("r1"))
    assert played.trace[20 * RATE - 1, 1, 0] < played.trace[20 * RATE - 1, 0, 0] < 0


def test_two_that_cannot_hear_each_other_learn_their_places_from_the_leader(tmp_path):
    table = scene(*SWAP)
    table["events"] += [{"at": 2, "cut": {"from": a, "to": b}} for a, b in (("r1", "r2"), ("r2", "r1"))]
    assert clear_and_there(play(tmp_path, table, keep_logs=False))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("kill", "blocked by r2, which is silent"),
        ("trip", "blocked by r2, which is in its safe state"),
        ("stall", "blocked by r2, which is not moving"),
    ],
)
def test_on_one_axis_it_stops_behind_a_dead_one_and_says_so(tmp_path, fault, words):
    table = scene([[0], [0.8]], [[3], [3.8]], duration=26)
    if fault == "kill":
        table["events"].append({"at": 8, "kill": "r2"})
    elif fault == "trip":
        table["followers"]["r2"]["limits"] = {"output": [[-1, 2]]}
    else:
        table["followers"]["r2"]["plant"]["options"]["stalls"] = 8
    played = play(tmp_path, table)
    assert (
        played.gap > 0
        and warnings(played, "r1") == [f"{words}."]
        and words in reasons(played.run.follower("r1"))
    )
    assert fault != "stall" or "its own plant" in warnings(played, "r2")[0]


def test_one_that_is_stuck_keeps_its_target_near_so_that_a_place_beside_it_is_reached(tmp_path):
    table = scene([[0, 0], [0, 2]], [[3, 0], [0, 0.65]], duration=25)
    table["followers"]["r1"]["plant"]["options"]["stalls"] = 3
    played = play(tmp_path, table, until_arrival=False)
    assert clear_and_there(played)
    assert np.linalg.norm(played.run.follower("r1").log.ticks["target"][-2]) < 0.2


def test_a_wall_without_a_door_is_named(tmp_path):
    box = {"corners": [[0, -1], [2, -1], [2, 1], [0, 1]]}
    played = play(tmp_path, scene([[-1, 0]], [[0.5, 0]], [box], duration=20))
    assert played.gap > 0 and warnings(played, "r1") == ["blocked by avoid.obstacles[1]."]


def test_nobody_moves_until_it_knows_where_all_are(tmp_path):
    table = scene(*SWAP, duration=6)
    table["events"].append({"at": 0, "cut": {"from": "r2"}})
    played = play(tmp_path, table)
    assert np.ptp(played.trace, axis=0).max() < 0.06
    assert "has not heard where r2 is" in reasons(played.run.follower("r1"))


@pytest.mark.slow
def test_one_that_learns_is_left_its_room_and_a_learned_controller_follows_a_detour(tmp_path):
    table = scene([[-1.5, 0], [0, 0], [0, 3]], [[1.5, 0], [0, 0], [0, 3]], duration=60)
    table["followers"]["r1"]["controller"] = table["followers"]["r3"]["controller"] = table["defaults"].pop(
        "controller"
    )
    table["followers"]["r2"]["experiment"] = {"room": 0.2}
    table["followers"]["r2"]["plant"]["options"]["noise"] = 0.002
    swap = {"offsets": {"r2": [0, 3], "r3": [0, 0]}, "over": 10}
    table["events"].append({"at": 40, "formation": swap})
    played = play(tmp_path, table, until_arrival=False)
    learner = played.run.follower("r2")
    passing = int(np.abs(played.trace[:, 0, 0]).argmin())
    assert states(learner, passing / RATE, passing / RATE + 0.1) <= {"exciting", "designing"}
    assert np.linalg.norm(played.trace[passing, 0]) > 2 * 0.17 + 0.2
    assert played.gap > 0 and np.abs(played.trace[-1, 1:] - [[0, 3], [0, 0]]).max() < 0.06
    assert states(learner, 40, 59) == {"regulating"}


@pytest.mark.parametrize(("links", "gap"), [({}, 12.1), pytest.param(BAD_LINKS, 20, marks=pytest.mark.slow)])
def test_five_cars_at_20_metres_a_second_keep_clear_when_the_first_brakes_hard(tmp_path, links, gap):
    run = simulate(tmp_path, table := cars(links))
    places = np.array([run.follower(name).log.ticks["y"][:, 0] for name in table["followers"]])
    gaps = places[:-1] - places[1:]
    assert places[:, 22 * RATE] - places[:, 21 * RATE] == pytest.approx([20] * 5, abs=0.5)
    assert gaps[:, 22 * RATE].max() < gap
    assert np.diff(places[0, ::RATE], 2).min() < -5.5 and np.abs(places[0, -1] - places[0, -RATE]) < 0.1
    assert gaps.min() > table["spacing"]


@pytest.mark.slow
def test_differential_robots_turn_on_the_spot_before_they_go_round(tmp_path):
    pillar = [{"centre": [0, 0], "radius": 0.3}]
    played = play(tmp_path, on_wheels(scene(ring(3), -ring(3), pillar, links=BAD_LINKS)))
    assert clear_and_there(played)
    for name in played.table["followers"]:
        ticks = played.run.follower(name).log.ticks
        assert np.abs(ticks["y"][:, :2] - ticks["target"])[ticks["t"] > 23].max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 14, 27, 35, 48, 2062, 3056])
def test_random_scenes(tmp_path, seed):
    played = play(tmp_path, random_scene(seed)[2], keep_logs=False)
    assert played.gap > 0 and played.arrived[played.living & ~played.covered(4 * RADIUS)].all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"avoid": {"speed": 0}}, "avoid.speed"),
        ({"avoid": {"obstacles": [{"centre": [0, 0]}]}}, r"obstacles\[1\].radius: is missing"),
        ({"avoid": {"obstacles": [{"radius": 1}]}}, "needs either"),
        ({"avoid": {"obstacles": [{"centre": [0, 0, 0], "radius": 1}]}}, "has 3 entries. Give 2"),
        ({"avoid": {"obstacles": [{"corners": [[0, 0]]}]}}, "is no outline"),
        ({"followers": {"r1": {"wrap": {"y2": 360}}}}, "no angles"),
    ],
)
def test_what_cannot_be_avoided_is_refused(tmp_path, change, cause):
    with pytest.raises(BadInput, match=cause):
        load_fleet(write_fleet(tmp_path, scene(*SWAP)), change)


def test_a_fleet_with_no_distance_to_keep_is_refused(tmp_path):
    table = scene(*SWAP)
    del table["defaults"]["radius"]
    with pytest.raises(BadInput, match=r"followers\.r1\.radius: is missing"):
        load_fleet(write_fleet(tmp_path, table))
