"""From a `plant` table to a driver, in two steps: what can be checked first, and then what may move."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from coopreg.agents.plants.base import Plant
from coopreg.agents.plants.linear import LinearPlant
from coopreg.agents.plants.python_class import PythonPlant, load_factory
from coopreg.agents.settings.plant_checks import as_source
from coopreg.agents.settings.plant_specs import (
    LinearSpec,
    PlantSpec,
    PythonSpec,
    Ros2Spec,
    SourceSpec,
    UdpSpec,
)
from coopreg.agents.settings.ros2_names import check_ros2


def plant_opener(
    spec: PlantSpec, folder: Path, fleet_time: Callable[[float], float], seed: str, hang: float | None = None
) -> Callable[[], Plant]:
    """Import the driver now, and return the call that opens the device. `hang` is `limits.hang`."""
    if isinstance(spec, LinearSpec):
        return partial(LinearPlant, spec, fleet_time, seed)
    if isinstance(spec, PythonSpec):
        if not spec.threaded:
            return partial(PythonPlant, spec, load_factory(spec, folder))
        from coopreg.agents.plants.threaded import ThreadedPlant

        return partial(ThreadedPlant, spec, load_factory(spec, folder), hang)
    if isinstance(spec, UdpSpec):
        from coopreg.agents.plants.udp import UdpPlant

        return partial(UdpPlant, spec)
    if isinstance(spec, Ros2Spec):
        from coopreg.agents.plants.ros2.library import rclpy
        from coopreg.agents.plants.ros2.plant import Ros2Plant

        check_ros2(spec)
        rclpy()
        return partial(Ros2Plant, spec)
    from coopreg.agents.plants.serial_port import SerialPlant

    return partial(SerialPlant, spec)


def source_opener(
    spec: SourceSpec, folder: Path, fleet_time: Callable[[float], float], seed: str
) -> Callable[[], Plant]:
    """As `plant_opener`, for a table that is only read and closed. Its errors blame the key `source`."""
    with as_source("source"):
        opener = plant_opener(spec, folder, fleet_time, seed)
    return as_source("source")(opener)
