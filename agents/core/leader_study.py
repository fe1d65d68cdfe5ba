"""How a follower comes by an unknown leader's model: from its trajectory, or from a neighbour."""

from collections.abc import Mapping

import numpy as np

from coopreg.agents.core.jobs import LeaderJob
from coopreg.agents.core.lifecycle import Learned
from coopreg.agents.settings.options import LEADER, FollowerConfig
from coopreg.runtime.network.link import Heard


class LeaderStudy:
    def __init__(self, config: FollowerConfig) -> None:
        self._config = config
        self._seconds = max(2.0, 50 * config.period)
        self._rows: list[list[float]] | None = []

    def relayed(self, heard: Mapping[str, Heard]) -> Learned | None:
        size = (self._config.order + self._config.axes) * self._config.order
        models = (message.estimate.model for message in heard.values())
        return next((Learned(model) for model in models if len(model) == size), None)

    def watch(self, heard: Mapping[str, Heard]) -> LeaderJob | None:
        """Log the leader, if it is heard. Returns the job that learns its model, once."""
        message, rows = heard.get(LEADER), self._rows
        if message is None or rows is None or len(message.estimate.output) != self._config.axes:
            return None
        rows.append([message.estimate.time, *message.estimate.eta, *message.estimate.output])
        if rows[-1][0] - rows[0][0] < self._seconds or len(rows) < 50:
            return None
        self._rows = None
        t, v, output = np.hsplit(np.array(rows), [1, 1 + self._config.order])
        return LeaderJob(t[:, 0], v, output)
