"""The `experiment` table."""

from coopreg.agents.settings.schema import Duration, Matrix, Positive, Table, Vector


class ExperimentOptions(Table):
    duration: Duration | None = None
    amplitude: Positive | Vector = 1.0
    offset: Vector | None = None  # the safe input if absent
    gain: Matrix | None = None  # a rough K0, for a plant that must be held up while it is excited

    def seconds(self, period: float) -> float:
        return max(2.0, 200 * period) if self.duration is None else self.duration
