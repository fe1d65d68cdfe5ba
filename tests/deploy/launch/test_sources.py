"""A class as the source of a live reference, in real time."""

import pytest

from coopreg.deploy import load_fleet, open_recording
from support import coopreg
from support.fleets import write_fleet

FLOOR = """
import threading, time

class Floor:
    place = speed = 0.0
    def advance(self, dt):
        self.place += dt * self.speed

class Cart:
    def __init__(self, floor):
        self.floor = floor
    def read(self):
        return [], [self.floor.place]
    def write(self, u):
        self.floor.speed = u[0]

class Marker:
    def __init__(self, floor=None):
        if floor is None:  # an SDK's thread, which would keep the leader's process for ever
            threading.Thread(target=time.sleep, args=(1000,), daemon=False).start()
    def read(self):
        return [], [0.5]
"""


def fleet(folder, **source):
    (folder / "floor.py").write_text(FLOOR)
    source |= {"kind": "python", "factory": "floor.py:Marker", "outputs": 1}
    cart = {
        "kind": "python",
        "factory": "floor.py:Cart",
        "world": "floor.py:Floor",
        "inputs": 1,
        "outputs": 1,
    }
    table = {
        "rate": 50,
        "duration": 2.5,
        "bounds": {"followers": 1, "eps1": 1, "eps2": 1},
        "leader": {"reference": {"kind": "live", "speed": 1, "acceleration": 2, "source": source}},
        "followers": {"a": {"hears": {"leader": 1}, "plant": cart, "controller": {"kind": "pid", "kp": [5]}}},
    }
    return load_fleet(write_fleet(folder, table))


@pytest.mark.realtime
@pytest.mark.slow
@pytest.mark.parametrize("source", [{"world": "floor.py:Floor"}, {"threaded": True}])
def test_it_is_followed_and_the_leader_ends_in_order(tmp_path, source):
    result = coopreg("run", fleet(tmp_path, **source).path, "--out", tmp_path / "run")
    assert result.returncode == 0 and "did not confirm" not in result.stdout + result.stderr, result
    assert open_recording(tmp_path / "run").log("a").ticks["y"][-1] == pytest.approx([0.5], abs=0.01)
