"""From a `plant` table to a driver, in two steps: what can be checked first, and then what may move."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.linear import LinearPlant
from coopreg.agents.plants.python_class import PythonPlant, load_factory
from coopreg.agents.settings.plant_specs import LinearSpec, PlantSpec, PythonSpec, UdpSpec


def plant_opener(
    spec: PlantSpec, folder: Path, fleet_time: Callable[[float], float], seed: str
) -> Callable[[], Plant]:
    """Import the driver now, and return the call that opens the device."""
    if isinstance(spec, LinearSpec):
        return partial(LinearPlant, spec, fleet_time, seed)
    if isinstance(spec, PythonSpec):
        return partial(PythonPlant, spec, load_factory(spec, folder))
    if isinstance(spec, UdpSpec):
        from coopreg.agents.plants.udp import UdpPlant

        return partial(UdpPlant, spec)
    from coopreg.agents.plants.serial_port import SerialPlant

    return partial(SerialPlant, spec)
