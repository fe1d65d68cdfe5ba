"""What must hold between the keys of one agent. Each error names the key and the mend."""

import re
from collections.abc import Mapping
from operator import attrgetter

from coopreg.agents.settings.controller_specs import ClassSpec, PidSpec, check_pid
from coopreg.agents.settings.experiment_options import check_experiment
from coopreg.agents.settings.options import LEADER, Bounds, FollowerOptions, Limits
from coopreg.agents.settings.plant_checks import check_class, check_plant, order_of
from coopreg.agents.settings.plant_specs import PlantSpec
from coopreg.agents.settings.schema import Matrix, Vector, bad_key, check_length, check_shape
from coopreg.agents.settings.vehicle_specs import inputs_of
from coopreg.runtime.errors import BadInput
from coopreg.runtime.network.access import OPERATOR

LARGEST_ORDER = 40
_ROUNDING = 1e-9
_NOT_FOR_VEHICLES = (
    *("E", "experiment.duration", "experiment.offset", "experiment.gain"),
    *(
        "design.state_weights",
        "design.input_weights",
        "design.noise_bound",
        "design.delay",
        "design.feedback",
    ),
)


def check_name(name: str, key: str) -> None:
    """Names become file names, topics and unit names."""
    if not re.fullmatch(r"\w[\w-]{0,47}", name) or name.lower() in (LEADER, OPERATOR):
        raise bad_key(
            key,
            f"{name!r} cannot name a follower. Use up to 48 letters, digits, _ and -, "
            f"other than {LEADER!r} and {OPERATOR!r}.",
        )


def check_leader(S: Matrix, v0: Vector, C: Matrix | None) -> None:
    if len(S) > LARGEST_ORDER:
        raise bad_key("leader.S", f"has {len(S)} rows. Keep to at most {LARGEST_ORDER}.")
    check_shape("leader.S", S, len(S), len(S), "square")
    check_length("leader.v0", v0, len(S), "row of S")
    if C is not None:
        check_shape("leader.C", C, len(C), len(S), "outputs x entries of v")


def check_weights(hears: Mapping[str, float], bounds: Bounds, key: str) -> None:
    """The paper's Assumption 4 bounds every entry of the Laplacian, so the row's sum too."""
    for name, weight in hears.items():
        if not bounds.eps1 <= weight <= bounds.eps2:
            raise bad_key(
                f"{key}.{name}",
                f"the weight {weight:g} is outside [eps1, eps2] = [{bounds.eps1:g}, {bounds.eps2:g}]. "
                "Change the weight, or widen `bounds`.",
            )
    if (total := sum(hears.values())) > bounds.eps2 * (1 + _ROUNDING):
        raise bad_key(
            key,
            f"the weights add up to {total:g}, and eps2 = {bounds.eps2:g} bounds their sum too. "
            f"Lower them, or raise bounds.eps2 to {total:g}.",
        )


def check_follower(
    options: FollowerOptions, plant: PlantSpec, order: int, knows_leader: bool, period: float, key: str
) -> None:
    try:
        check_plant(plant, order)
        _check_vehicle(options, plant)
        _check_maps(options, plant, order, knows_leader)
        _check_controller(options, plant, period)
        _check_limits(options.limits, plant)
        _check_wrap(options.wrap, plant)
        _check_patience(options, period)
    except BadInput as error:
        raise BadInput(f"{key}.{error}") from None


def _check_vehicle(options: FollowerOptions, plant: PlantSpec) -> None:
    if options.vehicle is None:
        return
    if (plant.inputs, plant.outputs) != (2, 3):
        raise bad_key(
            "vehicle",
            f"takes {inputs_of(options.vehicle)} and gives (x, y, heading), and the plant has "
            f"inputs = {plant.inputs}, outputs = {plant.outputs}. Give it inputs = 2, outputs = 3.",
        )
    if isinstance(options.controller, PidSpec):
        raise bad_key(
            "controller",
            "a PID drives one input from each output, and no input of a vehicle moves it along x or y. "
            'Use kind = "learned", or a class of your own with kind = "python".',
        )
    for name in options.wrap.keys() & {"y1", "y2"}:
        raise bad_key(f"wrap.{name}", "is a place on the floor. Only the heading, y3, wraps.")
    if not options.learns:
        return
    for key in _NOT_FOR_VEHICLES:
        if attrgetter(key)(options) is not None:
            raise bad_key(key, "has no meaning for a vehicle, which learns only its drive. Remove it.")
    if any(not low < 0 < high for low, high in options.limits.input or []):
        raise bad_key(
            "limits.input",
            "must allow both signs, since a vehicle learns by driving back and forth and turning both ways. "
            "A small reverse speed will do, and makes it drive forwards.",
        )
    amplitude = options.experiment.amplitude
    if isinstance(amplitude, list) and not all(amplitude):
        raise bad_key("experiment.amplitude", "leaves an input untried. Give both a size above zero.")


def _check_controller(options: FollowerOptions, plant: PlantSpec, period: float) -> None:
    if isinstance(options.controller, PidSpec):
        check_pid(options.controller, plant.inputs, plant.outputs)
    elif isinstance(options.controller, ClassSpec):
        check_class("controller.factory", options.controller.factory, "mine.py:Mine")
    else:
        check_experiment(
            options.experiment, plant.states, plant.inputs, options.axes_of(plant.outputs), period
        )
        _check_design(options, plant)


def _check_maps(options: FollowerOptions, plant: PlantSpec, order: int, knows_leader: bool) -> None:
    if knows_leader and options.F is None:
        raise bad_key(
            "F", "is missing. Add it, as in F = [[-1, 0]], which makes y track the first entry of v."
        )
    if not knows_leader and options.F is not None:
        raise bad_key("F", "is learned from a leader with known = false. Remove it.")
    axes = options.axes_of(plant.outputs)
    check_shape("F", options.F, axes, order, "outputs x entries of v")
    if isinstance(options.E, list):
        if not order_of(plant):
            raise bad_key("E", 'has a row per state, and none is measured. Write E = "unknown".')
        check_shape("E", options.E, order_of(plant), order, "states x entries of v")
    check_length("offset", options.offset, axes, "output")
    for key, tolerance in (("tolerance", options.tolerance), ("path_tolerance", options.path_tolerance)):
        if not isinstance(tolerance, list):
            continue
        check_length(key, tolerance, axes, "output")
        if min(tolerance) <= 0:
            raise bad_key(key, "has an entry that no error can meet. Give sizes above zero.")
    check_length("observer.eta0", options.observer.eta0, order, "entry of v")


def _check_design(options: FollowerOptions, plant: PlantSpec) -> None:
    design = options.design
    if design.settle == 0:
        raise bad_key("design.settle", 'is zero. Give the time in which to settle, such as "2s".')
    weighted = (plant.states, "state") if plant.states else (plant.outputs, "output")
    check_length("design.state_weights", design.state_weights, *weighted)
    check_length("design.input_weights", design.input_weights, plant.inputs, "input")
    if design.noise_bound is not None and len(design.noise_bound) != plant.states + plant.outputs:
        check_length("design.noise_bound", design.noise_bound, plant.states, "state")
    for name in ("state_weights", "input_weights", "noise_bound"):
        if min(getattr(design, name) or [0]) < 0:
            raise bad_key(f"design.{name}", "has a negative entry. Give sizes, without a sign.")


def _check_limits(limits: Limits, plant: PlantSpec) -> None:
    for name in ("input", "slew", "safe_input"):
        check_length(f"limits.{name}", getattr(limits, name), plant.inputs, "input")
    check_length("limits.state", limits.state, plant.states, "state")
    check_length("limits.output", limits.output, plant.outputs, "output")
    if limits.slew is not None and min(limits.slew) <= 0:
        raise bad_key(
            "limits.slew", "would hold an input still. Give each input's largest change per second."
        )
    if limits.safe_action == "ramp" and limits.slew is None:
        raise bad_key("limits.safe_action", '"ramp" moves at the slew limit. Add limits.slew.')
    for (low, high), safe in zip(limits.input or [], limits.safe_input or [0.0] * plant.inputs, strict=False):
        if not low <= safe <= high:
            raise bad_key(
                "limits.safe_input", f"{safe:g} is outside limits.input. Give one in [{low:g}, {high:g}]."
            )


def _check_wrap(wrap: Mapping[str, float], plant: PlantSpec) -> None:
    counts = {"x": plant.states, "y": plant.outputs}
    names = [f"{letter}{i + 1}" for letter, count in counts.items() for i in range(count)]
    for name in wrap:
        if name not in names:
            raise bad_key(f"wrap.{name}", f"is not a signal of the plant. Choose from: {', '.join(names)}.")


def _check_patience(options: FollowerOptions, period: float) -> None:
    for key, seconds, least in (
        ("limits.stale", options.limits.stale, period),
        ("limits.hang", options.limits.hang, 0.1),
        ("limits.coast", options.limits.coast, 2 * period),
        ("observer.timeout", options.observer.timeout, 2 * period),
    ):
        if seconds is not None and seconds < least:
            raise bad_key(key, f"{seconds:g} s would run out in normal running. Give at least {least:g} s.")
