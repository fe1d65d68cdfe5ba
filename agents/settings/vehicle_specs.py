"""The `vehicle` table of a follower whose plant is a wheeled robot, one class per kind."""

from coopreg.agents.settings.schema import Positive, Table

FLOOR_AXES = 2  # x and y, which lead the pose (x, y, heading)


class Differential(Table, tag_field="kind", tag="differential"):
    """It takes (speed, turn rate)."""


class Ackermann(Table, tag_field="kind", tag="ackermann"):
    """It takes (speed, steering angle), and its pose is that of the rear axle."""

    wheelbase: Positive


VehicleSpec = Differential | Ackermann


def inputs_of(vehicle: VehicleSpec) -> str:
    """In words."""
    return "(speed, steering angle)" if isinstance(vehicle, Ackermann) else "(speed, turn rate)"
