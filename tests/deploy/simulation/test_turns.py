"""A large fleet takes its ticks in turns, which must change nothing but the speed."""

import random

import pytest
import tomli_w

from coopreg.deploy import load_fleet, simulate_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from coopreg.deploy.simulation.turns import plan_turns


@pytest.mark.parametrize("seed", range(5))
def test_nobody_is_ever_more_than_a_tick_ahead_of_a_sender(seed):
    draw, names = random.Random(seed), [str(i) for i in range(30)]
    heard = {name: draw.sample([n for n in names if n != name], draw.randrange(4)) for name in names}
    done = dict.fromkeys(names, 0)
    for name, count in plan_turns(heard, 25):
        done[name] += count
        assert all(done[name] <= done[sender] + 1 for sender in heard[name])
    assert set(done.values()) == {25}


def test_a_chain_takes_one_turn_each():
    assert plan_turns({"a": [], "b": ["a"], "c": ["b"]}, 9) == [("a", 9), ("b", 9), ("c", 9)]


class Changes(NoViewer):
    def __init__(self):
        self.seen, self.shown = [], 0

    def changed(self, t, name, status):
        self.seen.append((t, name, status["state"]))

    def show(self, t, statuses):
        self.shown += 1


def test_the_logs_and_the_news_are_those_of_ticks_in_step(tmp_path):
    plant = {"kind": "linear", "A": [[-1]], "B": [[1]], "C": [[1]], "noise": 1e-3}
    table = {
        "rate": 50,
        "duration": 4.4,
        "bounds": {"followers": 16, "eps1": 2, "eps2": 4},
        "leader": {"S": [[0, 1], [-1, 0]], "v0": [0, 1], "C": [[1, 0]]},
        "links": {"delay": "30ms", "jitter": "20ms", "loss": 0.2},
        "groups": {"bot": {"count": 16, "graph": "random", "plant": plant}},
        "events": [{"at": 1.0, "kill": "bot3"}, {"at": 2.0, "cut": {"to": "bot5"}}],
    }
    (path := tmp_path / "fleet.toml").write_text(tomli_w.dumps(table))
    in_turns, in_step = Changes(), Changes()
    run = simulate_fleet(load_fleet(path), viewer=in_turns, keep=False)
    simulation = Simulation(load_fleet(path), None, None, in_step, keep=False)
    while not simulation.over:
        simulation.step()
    expected = simulation.finish("the run ended")
    assert in_turns.shown < in_step.shown / 2
    assert sorted(in_turns.seen) == sorted(in_step.seen) and len(in_step.seen) > 2 * 16
    for name in run.manifest.followers:
        for column, values in expected.log(name).ticks.items():
            assert run.log(name).ticks[column].tobytes() == values.tobytes()
