"""Where each follower truly was to be, from the logs: the leader's v with its live moves, and the offset."""

from typing import Any

import numpy as np

from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.agent_file import LeaderSetup
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import at_rest, chain
from coopreg.agents.settings.schema import convert
from coopreg.design.arrays import Array
from coopreg.runtime.log.reader import Log


def true_reference(leader: Log) -> Reference:
    """v(t) from the leader's log, as its file planned it and the operator's events revised it."""
    setup = convert(leader.header["leader"], LeaderSetup)
    reference = Reference(setup.S, setup.v0, setup.moves)
    for event in leader.events:
        if event["kind"] == "moves":
            reference.revise([Move(move["at"], move["v"]) for move in event["moves"]])
    return reference


def true_offsets(follower: Log, axes: int) -> Reference:
    """A follower's offset and its derivatives over time, with every change of formation."""
    offset = follower.header["brief"].get("offset") or [0.0] * axes
    offsets = Reference(chain(axes).tolist(), at_rest(offset))
    for event in follower.events:
        if event.get("command") == "shifted":
            offsets.revise([Move(move[0], move[1:]) for move in event["moves"]])
    return offsets


def sent_events(leader: Log) -> list[dict[str, Any]]:
    """The events that were sent to the running fleet, as they would stand in its file."""
    return [event["event"] for event in leader.events if event["kind"] == "event"]


class Targets:
    """One follower's planned target. `F` is (outputs, rows of its S), as given or as learned."""

    def __init__(self, follower: Log, reference: Reference, F: Array) -> None:
        self._reference, self._F = reference, F
        self._offsets = true_offsets(follower, len(F))

    def along(self, t: Array) -> Array:
        """The y that gives no error, a row for each of the leader's times `t`; NaN where the time is."""
        return np.asarray(self.of(self._reference.along(t)) + self._offsets.along(t)[:, : len(self._F)])

    def of(self, v: Array) -> Array:
        """The leader's share of the target, for each row of v."""
        p, q = self._F.shape
        return np.asarray((v[:, q : q + p] if v.shape[1] > q else 0.0) - v[:, :q] @ self._F.T)
