"""A host that stalls for a few ticks must not trip robots."""

from coopreg.deploy import load_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support import ROOT


def test_missed_ticks_are_no_jump_of_a_sensor():
    fleet = load_fleet(ROOT / "examples" / "formation" / "fleet.toml", {"duration": 6})
    simulation, stalls = Simulation(fleet, None, None, NoViewer(), keep=False), {750: 2, 800: 5, 850: 10}
    while not simulation.over:
        simulation.step()
        simulation._steps += stalls.get(simulation._steps, 0)
    assert simulation._steps > max(stalls)
    assert {status["state"] for status in simulation.statuses().values()} == {"regulating"}
