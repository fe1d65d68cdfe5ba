"""The `controller` table of a follower, one class per kind."""

from typing import Any

from coopreg.agents.settings.schema import Table, Vector, bad_key, check_length


class LearnedSpec(Table, tag_field="kind", tag="learned"):
    pass


class PidSpec(Table, tag_field="kind", tag="pid"):
    """Each key has a number per output."""

    kp: Vector
    ki: Vector | None = None
    kd: Vector | None = None
    tf: Vector | None = None  # seconds: the time constant of the derivative's filter


class ClassSpec(Table, tag_field="kind", tag="python"):
    factory: str
    options: dict[str, Any] = {}


ControllerSpec = LearnedSpec | PidSpec | ClassSpec


def check_pid(spec: PidSpec, inputs: int, outputs: int) -> None:
    """Raise BadInput, naming the key, if the table does not fit a plant of these sizes."""
    if inputs != outputs:
        raise bad_key(
            "controller",
            f"a PID drives one input from each output, and the plant has inputs = {inputs}, outputs = {outputs}. "
            'Use kind = "learned", or a class of your own with kind = "python".',
        )
    for key in ("kp", "ki", "kd", "tf"):
        check_length(f"controller.{key}", getattr(spec, key), outputs, "output")
    if min(spec.tf or [0]) < 0:
        raise bad_key(
            "controller.tf", "has a negative entry. Give time constants in seconds, or 0 for no filter."
        )
