import pytest

from coopreg.deploy import load_fleet, simulate_fleet, start_fleet
from coopreg.runtime import BadInput
from support.fleets import fleet_table, write_fleet

# Each cart measures only the gap to the one ahead, so the second can keep it only in the first one's world.
ROAD = """
class Road:
    def __init__(self):
        self.places, self.speeds = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
    def advance(self, dt):
        self.places = [p + dt * (s - p) for p, s in zip(self.places, self.speeds)]

class Cart:
    def __init__(self, road, number):
        self.road, self.number = road, number
    def read(self):
        gap = self.road.places[self.number] - self.road.places[self.number - 1]
        return [gap], [gap]
    def write(self, u):
        self.road.speeds[self.number] = u[0]
"""


def fleet(folder, world="road.py:Road", gains=None):
    (folder / "road.py").write_text(ROAD)
    plant = {
        "kind": "python",
        "factory": "road.py:Cart",
        "world": world,
        "states": 1,
        "inputs": 1,
        "outputs": 1,
    }
    table = fleet_table(
        {"a": ["leader"], "b": ["a"]}, 60, rate=50, leader={"S": [[0]], "v0": [1], "C": [[1]]}
    )
    table["defaults"] |= {"plant": plant, "gains": str(gains), "limits": {"monitor": False}}
    for number, follower in enumerate(table["followers"].values(), 1):
        follower["plant"] = {"options": {"number": number}}
    return load_fleet(write_fleet(folder, table))


@pytest.fixture(scope="module")
def gains(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gains")
    table = fleet_table({"a": ["leader"]}, 3, rate=50, leader={"S": [[0]], "v0": [1], "C": [[1]]})
    table["defaults"]["design"] = {"settle": 2, "internal_model": True}
    return simulate_fleet(load_fleet(write_fleet(folder, table)), folder / "run").folder / "a.gains.json"


@pytest.mark.parametrize("virtual", [True, pytest.param(False, marks=pytest.mark.realtime)])
async def test_followers_in_one_world_feel_each_other(tmp_path, gains, virtual):
    async with start_fleet(fleet(tmp_path, gains=gains), tmp_path / "run", virtual=virtual) as running:
        settled = 0
        async for sample in running.samples("b"):
            # To stand 1 ahead of a, b must push twice as hard as it would alone.
            settled = settled + 1 if abs(sample.e[0]) < 0.01 and abs(sample.u[0] - 2) < 0.05 else 0
            if settled == 20:
                return
    pytest.fail("b never came to rest two steps ahead")


@pytest.mark.parametrize("virtual", [True, False])
async def test_a_world_that_is_no_simulation_is_refused(tmp_path, gains, virtual):
    with pytest.raises(BadInput, match=r"followers.a.plant.world: .* advance\(dt\)"):
        async with start_fleet(fleet(tmp_path, "road.py:Cart", gains), tmp_path / "run", virtual=virtual):
            pytest.fail("the block began")
