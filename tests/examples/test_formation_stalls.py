"""A host that stalls for a few ticks must not trip robots that stand still."""

from coopreg.deploy import load_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.simulation.simulator import Simulation
from support import ROOT


def test_missed_ticks_are_no_jump_of_a_sensor():
    fleet = load_fleet(ROOT / "examples" / "formation" / "fleet.toml", {"duration": 20})
    simulation, stalls = Simulation(fleet, None, None, NoViewer(), keep=False), {850: 2, 900: 5, 950: 10}
    while not simulation.over:
        simulation.step()
        simulation._steps += stalls.get(simulation._steps, 0)
    assert {status["state"] for status in simulation.statuses().values()} == {"regulating"}
