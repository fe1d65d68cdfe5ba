"""The joints of the tick, with parts that inherit nothing. CI runs this on the compiled wheel too."""

import math
import subprocess
import sys

import pytest

from coopreg.agents.core.follower import Follower
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.node.core_digest import core_files
from coopreg.agents.settings.controller_specs import PidSpec
from coopreg.agents.settings.options import Bounds, FollowerConfig
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Estimate


class Detour:
    def reset(self):
        self.seen = []

    def apply(self, now, setpoint, sample, applied):
        moved = setpoint.shifted([0.5, 0.25])
        self.seen.append(moved.motion())
        return moved


def test_a_filter_moves_what_the_controller_aims_at_and_not_the_planned_error():
    sizes = {"order": 2, "states": 0, "inputs": 1, "outputs": 1}
    leader = {"S": [[0.0, 2.0], [-2.0, 0.0]], "F": [[-1.0, 0.0]], "hears": {"leader": 1.0}}
    fleet = {"name": "a", "rate": 100.0, "seed": 0, "bounds": Bounds(1, 1.0, 1.0)}
    follower = Follower(FollowerConfig(controller=PidSpec([3.0]), offset=[1.0], **sizes, **leader, **fleet))
    follower.filters.append(detour := Detour())
    for k in range(101):
        t = k / 100
        heard = {"leader": Heard(t, Estimate([math.sin(2 * t), math.cos(2 * t)], t, 0, t, 0.0, True))}
        u = follower.step(t, heard, Measurement(t, [], [0.0]), None)
    planned = 1 + math.sin(2)
    assert [row[0] for row in detour.seen[-1]] == pytest.approx(
        [planned + 0.5, 2 * math.cos(2) + 0.25, -4 * math.sin(2)]
    )
    assert [*follower.guidance.e, *follower.target, *u] == pytest.approx(
        [-planned, planned + 0.5, 3 * (planned + 0.5)]
    )


def test_the_digest_covers_all_of_agents_and_design_that_the_core_imports():
    script = (
        "import sys, coopreg.agents.core.follower\n"
        "print(*(name for name, module in sys.modules.items() if not hasattr(module, '__path__')))"
    )
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    ours = {name for name in modules if name.startswith(("coopreg.agents.", "coopreg.design."))}
    assert "coopreg.design.gains" in ours
    assert ours - {name.rpartition(".")[0].replace("/", ".") for name in core_files()} == set()
