"""The `experiment` table."""

from coopreg.agents.settings.schema import (
    Duration,
    Matrix,
    Positive,
    Table,
    Vector,
    bad_key,
    check_length,
    check_shape,
)

_LONGEST = 2_000_000  # ticks


class ExperimentOptions(Table):
    """Where there is room, the follower finds an absent `duration` or `amplitude` by itself."""

    duration: Duration | None = None
    amplitude: Positive | Vector | None = None  # 1 if absent and there is no room
    offset: Vector | None = None  # the safe input if absent
    gain: Matrix | None = None  # a rough K0, for a plant that must be held up while it is excited
    room: Positive | Vector | None = None  # how far each output may move from its start

    def seconds(self, period: float) -> float:
        """The length of an experiment that does not find its own."""
        return max(2.0, 200 * period) if self.duration is None else self.duration


def check_experiment(
    options: ExperimentOptions, states: int, inputs: int, outputs: int, period: float
) -> None:
    """Raise BadInput, naming the key, if the table does not fit a plant of these sizes."""
    if isinstance(options.amplitude, list):
        check_length("experiment.amplitude", options.amplitude, inputs, "input")
    if isinstance(options.room, list):
        check_length("experiment.room", options.room, outputs, "output")
        if min(options.room) <= 0:
            raise bad_key("experiment.room", "would hold an output still. Give each a distance above zero.")
    check_length("experiment.offset", options.offset, inputs, "input")
    if options.gain is not None and not states:
        raise bad_key("experiment.gain", "acts on x, and the plant gives none. Give the signals as states.")
    check_shape("experiment.gain", options.gain, inputs, states, "inputs x states")
    if not 2 <= (ticks := options.seconds(period) / period) <= _LONGEST:
        raise bad_key(
            "experiment.duration", f"is {ticks:g} ticks. Give 2 to {_LONGEST:,}; a few hundred are usual."
        )
