import numpy as np
import pytest

from coopreg.runtime import read_log
from support import ROOT, coopreg
from support.fleets import fleet_table, write_fleet

PLANTS = {
    "tank": ([[-0.7]], [[1.3]], [[1]]),
    "unstable": ([[0, 1], [0.8, -0.4]], [[0], [1.5]], [[1, 0]]),
    "twin": ([[-1, 1, 0], [0, -0.5, 1], [0.3, 0, -2]], [[0, 0], [1, 0], [0.2, 1]], [[1, 0, 0]]),
    "flexible": (
        [[0, 1, 0, 0], [-3, -0.4, 2, 0], [0, 0, 0, 1], [2, 0, -2, -0.6]],
        [[0], [0], [0], [2]],
        [[1, 0, 0, 0]],
    ),
}
GRAPH = {
    "tank": ["flexible", "twin"],
    "unstable": ["leader", "tank"],
    "twin": ["unstable"],
    "flexible": ["twin"],
}


@pytest.mark.realtime
@pytest.mark.slow
def test_noisy_python_plants_of_every_size_track_as_measured_inside_them(tmp_path):
    table = fleet_table(GRAPH, 16)
    table["defaults"] = {"experiment": {"duration": 4, "amplitude": 1}}
    for seed, (name, (A, B, C)) in enumerate(PLANTS.items()):
        table["followers"][name]["plant"] = {
            "kind": "python",
            "factory": f"{ROOT}/tests/support/timed_plant.py:Plant",
            "states": len(A),
            "inputs": len(B[0]),
            "outputs": 1,
            "options": {"A": A, "B": B, "C": C, "record": str(tmp_path / name), "seed": seed},
        }
    result = coopreg("run", write_fleet(tmp_path, table), "--out", tmp_path / "run")
    assert result.returncode == 0, result.stdout
    leader = read_log(tmp_path / "run" / "leader.log").ticks
    errors = {}
    for name in PLANTS:
        clock, y = np.load(tmp_path / f"{name}.npy")[-300:].T
        errors[name] = np.abs(y - np.sin(clock - leader["clock"][-1] + leader["t"][-1])).max()
    print(errors)
    assert max(errors.values()) < 0.02
