import numpy as np
import pytest

from coopreg.deploy import load_fleet, simulate_fleet
from coopreg.runtime import BadInput
from support import reference_file
from support.fleets import LAG, demo_table, fleet_table, rig, simulate, states, worst_error, write_fleet

PAIR = {"a": ["leader"], "b": ["a"]}


def figures(run, field):
    return [follower[field] for follower in run.summary()["followers"].values()]


@pytest.mark.parametrize(
    ("overrides", "limit"),
    [
        ({}, 2e-3),
        ({"duration": 25, "links": {"delay": "100ms", "jitter": "30ms", "loss": 0.2}}, 2e-3),
        ({"duration": 25, "links": {"preset": "wifi-powersave", "loss": 0.1, "burst": 20}}, 2e-3),
    ],
    ids=["ideal", "bad links", "power-saving wifi"],
)
def test_the_demo_learns_and_tracks(tmp_path, overrides, limit):
    run = simulate(tmp_path, demo_table(), **overrides)
    assert figures(run, "state") == ["regulating"] * 4
    assert max(figures(run, "error_max")) < limit
    f3 = run.follower("f3")
    truth = 0.5 * (np.sin(f3.t) + np.cos(f3.t))
    assert np.abs(f3.log.ticks["y"][:, 0] - truth)[-300:-1].max() < limit


@pytest.mark.parametrize(("bound", "least_mu"), [("tight", 7.5), ("paper", 128)])
def test_a_growing_leader_is_tracked_with_mu_from_either_bound(tmp_path, bound, least_mu):
    observer = {"bound": bound, "eta0": [0, 0]}
    run = simulate(tmp_path, demo_table(), leader={"S": [[1, 0], [0, 1]]}, defaults={"observer": observer})
    assert max(figures(run, "error_relative")) < 1e-3
    assert all(least_mu < mu < 4 * least_mu for mu in figures(run, "mu"))


@pytest.mark.parametrize("name", ["paper-sine", "paper-growing", "paper-switching"])
def test_the_papers_fleets_run_as_they_are(name):
    run = simulate_fleet(load_fleet(reference_file(f"fleets/{name}.toml")), keep=False)
    assert figures(run, "state") == ["regulating"] * 4
    assert max(figures(run, "error_relative")) < 1e-3


def test_a_seed_gives_the_same_logs_byte_for_byte(tmp_path):
    table = fleet_table(PAIR, 3, {"plant": LAG | {"noise": 1e-3}}, links={"jitter": 0.02, "loss": 0.3})
    path = write_fleet(tmp_path, table)
    logs = []
    for index, seed in enumerate((5, 5, 6)):
        simulate_fleet(load_fleet(path, {"seed": seed}), tmp_path / str(index))
        logs.append((tmp_path / str(index) / "b.log").read_bytes())
    assert logs[0] == logs[1] != logs[2]


def test_uninformative_data_give_a_reason_the_safe_input_and_a_relay(tmp_path):
    table = fleet_table(PAIR)
    table["followers"]["a"] |= {
        "plant": {"A": [[0.1]], "B": [[0]], "x0": [1]},
        "limits": {"safe_input": [0.5]},
    }
    run = simulate(tmp_path, table)
    a, b = run.summary()["followers"].values()
    assert (a["state"], a["K1"], run.summary()["exit_status"]) == ("safe", None, 3)
    assert "not informative" in a["reason"]
    assert set(run.follower("a").log.ticks["u"][200:, 0]) == {0.5}
    assert b["error_max"] < 1e-3


def test_saved_gains_are_reused_only_for_the_same_problem(tmp_path):
    path = write_fleet(tmp_path, fleet_table(PAIR, 3))
    first = simulate_fleet(load_fleet(path), tmp_path / "first")
    again = simulate_fleet(load_fleet(path), gains=first.folder, keep=False)
    assert states(again.follower("b"), 0.2, 3) == {"regulating"}
    assert figures(again, "K1") == figures(first, "K1")
    bigger = {"A": [[-1, 0], [0, -1]], "B": [[1], [1]], "C": [[1, 0]]}
    for change, why in (
        ({"rate": 50}, "made for 100 Hz"),
        ({"leader": {"S": [[0, 2], [-2, 0]]}}, "made for S = "),
        ({"defaults": {"plant": bigger}}, r"made for \(states"),
    ):
        with pytest.raises(BadInput, match=why):
            simulate_fleet(load_fleet(path, change), gains=first.folder, keep=False)


def test_an_unknown_leader_is_learned_and_passed_on_hop_by_hop(tmp_path):
    leader = {"S": [[0, 1.5], [-1.5, 0]], "v0": [0, 1], "C": [[2, 0]], "known": False}
    run = simulate(tmp_path, fleet_table(PAIR | {"c": ["b"]}, 9, leader=leader, links={"loss": 0.2}))
    c = run.follower("c")
    assert (c.config.S, c.config.F) == (None, None)
    np.testing.assert_allclose(c.leader_model[0], leader["S"], atol=1e-6)
    assert np.abs(c.log.ticks["y"][:, 0] - 2 * np.sin(1.5 * c.t))[-100:-1].max() < 1e-3


def test_an_unknown_disturbance_and_an_operating_point_are_learned(tmp_path):
    plant = LAG | {"E": [[0.7, -0.4]], "load": [3]}
    defaults = {"plant": plant, "E": "unknown", "experiment": {"duration": 4, "offset": [-2]}}
    assert worst_error(simulate(tmp_path, fleet_table(PAIR, defaults=defaults)).follower("b"), 7, 8) < 1e-3


@pytest.mark.parametrize(("internal_model", "low", "high"), [(True, 0, 1e-3), (False, 1e-2, 1)])
def test_the_internal_model_removes_gain_drift_and_a_load(tmp_path, internal_model, low, high):
    table = demo_table()
    table["defaults"]["design"] = {"internal_model": internal_model}
    learned = simulate_fleet(load_fleet(write_fleet(tmp_path, table), {"duration": 4}), tmp_path / "learned")
    for follower in table["followers"].values():
        follower["plant"] |= {"B": (1.2 * np.array(follower["plant"]["B"])).tolist(), "load": [0, 0.5]}
    run = simulate_fleet(
        load_fleet(write_fleet(tmp_path, table), {"duration": 25}), gains=learned.folder, keep=False
    )
    assert all(low <= error < high for error in figures(run, "error_max"))


def test_what_may_be_hardware_is_never_driven_in_virtual_time(tmp_path):
    (tmp_path / "motor.py").write_text("class Motor:\n def __init__(self): raise SystemExit('it moved')")
    with pytest.raises(BadInput, match=r"followers.a.plant.factory: .* advance\(dt\)"):
        simulate(tmp_path, fleet_table(PAIR, defaults={"plant": rig() | {"factory": "motor.py:Motor"}}))


def test_a_runaway_under_saturation_fails_the_run(tmp_path):
    summary = simulate(
        tmp_path, demo_table(), duration=8, defaults={"limits": {"input": [[-8, 8]]}}
    ).summary()
    assert [follower["state"] for follower in summary["followers"].values()] == 2 * ["regulating"] + 2 * [
        "safe"
    ]
    assert summary["exit_status"] == 1
    assert "runaway" in summary["followers"]["f3"]["reason"]
    assert "at its limit" in summary["followers"]["f3"]["reason"]


def test_an_agent_killed_just_before_the_end_is_not_called_regulating(tmp_path):
    run = simulate(tmp_path, fleet_table(PAIR, 4, events=[{"at": 3.8, "kill": "b"}]))
    assert figures(run, "state") == ["regulating", "dead"]


@pytest.mark.slow
def test_with_clocks_hours_apart_and_drifting_the_error_stays_small(tmp_path):
    links, skew = {"delay": "5ms", "jitter": "2ms"}, {"offset": "9h", "ppm": 100}
    run = simulate(tmp_path, demo_table(), duration=90, links=links, skew=skew)
    v = run.log("leader").ticks["v"]
    for record in map(run.follower, run.manifest.followers):
        assert worst_error(record, 10, 90) < 5e-3
        assert np.abs(record.log.ticks["y"][1000:-1, 0] - v[1000:-1, 0]).max() < 5e-3
