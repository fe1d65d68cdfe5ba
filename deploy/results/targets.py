"""Where each follower truly was to be, from the logs: the leader's v with its live moves, and the offset."""

from typing import Any

import numpy as np

from coopreg.agents.core.live.reference import live_pace
from coopreg.agents.core.reference import Reference
from coopreg.agents.core.steering.braking import stop
from coopreg.agents.core.steering.curve import PathModel
from coopreg.agents.settings.agent_file import LeaderSetup
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import DERIVATIVES, at_rest, chain, spliced
from coopreg.agents.settings.schema import convert
from coopreg.design.arrays import Array
from coopreg.runtime.log.reader import Log


def true_reference(leader: Log) -> Reference:
    """v(t) from the leader's log, as its file planned it and the operator's events revised it."""
    setup = convert(leader.header["leader"], LeaderSetup)
    reference = Reference(setup.S, setup.v0, setup.moves)
    if setup.live is not None and (moves := _as_steered(leader, setup)):
        reference.replace(moves)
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


def _as_steered(leader: Log, setup: LeaderSetup) -> list[Move]:
    """A live reference, from the leader's ticks. Where a life of the leader ends, it brakes as the followers do."""
    assert setup.live is not None
    ticks, period, moves = leader.ticks, 1 / leader.header["rate"], list[Move]()
    model = PathModel(*setup.path_maps(), len(setup.v0))
    for life in np.unique(ticks["life"]):
        known = (ticks["life"] == life) & np.isfinite(ticks["v"]).all(axis=1)
        t, v = ticks["t"][known], ticks["v"][known]
        if len(t):
            jerk = v[:, model.lead + 3 * model.axes :]
            fresh = np.append(True, (jerk[1:] != jerk[:-1]).any(axis=1))  # the first tick of each piece
            own = [Move(*row) for row in zip(t[fresh].tolist(), v[fresh].tolist(), strict=True)]
            end = float(t[-1]) + period
            moves = spliced(
                moves, own + stop(model, end, model.state(own[-1], end), live_pace(setup.live), period)
            )
    return moves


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
        (p, q), v = self._F.shape, self._reference.along(t)
        offset = self._offsets.along(t)[:, :p]
        if v.shape[1] > q + DERIVATIVES * p:  # frame = "path": the heading follows the position
            turned = (offset[:, 0] + 1j * offset[:, 1]) * np.exp(1j * v[:, q + p])
            offset[:, 0], offset[:, 1] = turned.real, turned.imag
        return np.asarray(self.of(v) + offset)

    def of(self, v: Array) -> Array:
        """The leader's share of the target, for each row of v."""
        p, q = self._F.shape
        return np.asarray((v[:, q : q + p] if v.shape[1] > q else 0.0) - v[:, :q] @ self._F.T)
