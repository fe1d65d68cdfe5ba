"""What must hold between the keys of a `plant` table, or of a `source`. It opens and imports nothing."""

from collections.abc import Iterator
from contextlib import contextmanager

from coopreg.agents.settings.plant_specs import (
    LinearSpec,
    PlantSpec,
    PythonSpec,
    Ros2Spec,
    SourceSpec,
    UdpSpec,
)
from coopreg.agents.settings.ros2_names import check_ros2
from coopreg.agents.settings.schema import bad_key, check_length, check_shape
from coopreg.agents.settings.udp_addresses import check_udp
from coopreg.runtime.errors import BadInput

LARGEST_PLANT = 200


def check_source(spec: SourceSpec, key: str) -> None:
    """`key` is where the table stands, as in "leader.reference.source"."""
    with as_source(key):
        for name in ("E", "disturbance"):
            if getattr(spec, name, None) is not None:
                raise bad_key(
                    f"plant.{name}", "lets the leader act on a plant, but this one leads. Remove it."
                )
        check_plant(spec, 0)


@contextmanager
def as_source(key: str) -> Iterator[None]:
    """Have what blames the key `plant` blame `key`."""
    try:
        yield
    except BadInput as error:
        if not str(error).startswith(("plant.", "plant:")):
            raise
        raise BadInput(key + str(error).removeprefix("plant")) from None


def order_of(plant: PlantSpec) -> int:
    """The states that the file knows of: all of a simulated plant's, and otherwise the measured ones."""
    return len(plant.A) if isinstance(plant, LinearSpec) else plant.states


def check_plant(plant: PlantSpec, order: int) -> None:
    """`order` is the length of the leader's v. Errors blame the key `plant`."""
    n, m, p = order_of(plant), plant.inputs, plant.outputs
    if max(n, m, p) > LARGEST_PLANT:
        raise bad_key("plant", f"is too large. Keep to {LARGEST_PLANT} states, inputs and outputs.")
    if isinstance(plant, LinearSpec):
        check_shape("plant.A", plant.A, n, n, "square")
        if plant.states > n:
            raise bad_key(
                "plant.states", f"is {plant.states}, and A has {n}. Give 0 to {n}, or leave it out."
            )
        check_shape("plant.B", plant.B or None, n, m, "states x inputs")
        check_shape("plant.C", plant.C, p, n, "outputs x states")
        check_shape("plant.D", plant.D, p, m, "outputs x inputs")
        check_shape("plant.E", plant.E, n, order, "states x entries of v")
        check_length("plant.x0", plant.x0, n, "state")
        check_length("plant.load", plant.load, n, "state")
        check_length("plant.saturation", plant.saturation, m, "input")
    elif isinstance(plant, PythonSpec):
        check_class("plant.factory", plant.factory, "rig.py:Motor")
        if plant.world is not None:
            check_class("plant.world", plant.world, "floor.py:Floor")
    elif isinstance(plant, UdpSpec):
        check_udp(plant)
    elif isinstance(plant, Ros2Spec):
        check_ros2(plant)


def check_class(key: str, text: str, example: str) -> None:
    source, _, name = text.rpartition(":")
    if not source or not name.isidentifier():
        raise bad_key(key, f'{text!r} names no class. Write it like "{example}".')
