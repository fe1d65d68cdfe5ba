"""The fleet's plan as pieces: those of the leader's v, and those of each follower's offset."""

import math
from functools import lru_cache

import numpy as np

from coopreg.agents.core.steering.braking import glide
from coopreg.agents.core.steering.curve import Curve, PathModel
from coopreg.agents.settings.options import LEADER
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import at_rest, with_chain
from coopreg.agents.settings.schema import Matrix, Vector
from coopreg.deploy.fleet.definition import Event, Fleet
from coopreg.deploy.fleet.motion import heading
from coopreg.deploy.fleet.motion.references import path_moves, start_of
from coopreg.deploy.fleet.motion.short_way import nearest_goal, unwrapped
from coopreg.deploy.fleet.motion.tables import Goto


def leader_model(fleet: Fleet) -> tuple[Matrix, Vector]:
    """S and v0 of the whole v, with the integrators of a reference."""
    leader = fleet.settings.leader
    v0 = start_of(leader)
    return with_chain(np.array(leader.S), len(v0)).tolist(), v0


def leader_course(fleet: Fleet) -> list[Move]:
    """The v that holds at first, and then each time at which v leaves its flow, with the v from which it goes on."""
    leader = fleet.settings.leader
    moves, events = _as_sent(fleet, LEADER)
    if leader.reference is None:
        moves = moves or [Move(0.0, leader.v0)]
        steps = [Move(event.at, event.v) for event in events if event.v is not None]
        return [moves[0], *(move for move in moves[1:] if not steps or move.at < steps[0].at), *steps]
    curve = Curve(path_model(fleet), moves or _path(fleet))
    for event in events:
        if event.goto is not None:
            curve = _continued(curve, _goto(fleet, curve, event.at, event.goto))
    return curve.moves


def leader_moves(fleet: Fleet) -> list[Move]:
    """The course after v0, as the leader's file holds it."""
    return leader_course(fleet)[1:]


def leader_curve(fleet: Fleet) -> Curve:
    """Of a `reference`. Under frame = "path" its last axis is the heading."""
    return Curve(path_model(fleet), leader_course(fleet))


def offset_curve(fleet: Fleet, name: str) -> Curve:
    """One follower's offset over time."""
    entry, period = fleet.followers[name], 1 / fleet.settings.rate
    model, (moves, events) = PathModel.of_offset(entry.axes), _as_sent(fleet, name)
    curve = Curve(model, moves or [Move(0.0, at_rest(entry.offset or [0.0] * entry.axes))])
    for event in events:
        if (change := event.formation) is not None and name in change.offsets:
            at, to = event.at, np.array(change.offsets[name])
            curve = _continued(
                curve, glide(model, at, curve.at(at), to, change.over, curve.pace_around(at), period)
            )
    return curve


def offset_moves(fleet: Fleet, name: str) -> list[Move]:
    """Those after the first offset, as the follower's file holds them."""
    return offset_curve(fleet, name).moves[1:]


def path_model(fleet: Fleet) -> PathModel:
    leader = fleet.settings.leader
    return _path_model(tuple(map(tuple, leader.S)), tuple(map(tuple, leader.C or ())), len(start_of(leader)))


@lru_cache(maxsize=4)
def _path_model(S: tuple[tuple[float, ...], ...], C: tuple[tuple[float, ...], ...], order: int) -> PathModel:
    return PathModel(list(map(list, S)), list(map(list, C)), order)


def _as_sent(fleet: Fleet, name: str) -> tuple[list[Move], list[Event]]:
    """What live events have made of an agent's moves, if anything, and the events that still build on that."""
    moves = fleet.sent.courses.get(name, [])
    since = fleet.sent.moved_at if moves else -math.inf
    return moves, [event for event in fleet.events if event.at >= since]


def _path(fleet: Fleet) -> list[Move]:
    moves = path_moves(unwrapped(fleet), 1 / fleet.settings.rate)[0]
    if moves and fleet.settings.leader.frame == "path":
        moves = heading.along_path(moves, path_model(fleet), heading.reach_of(fleet))
    return [Move(0.0, start_of(fleet.settings.leader)), *moves]


def _goto(fleet: Fleet, curve: Curve, at: float, goto: Goto) -> list[Move]:
    """The integrators take over the motion of a sine or a circle, which ends here."""
    state, p, period = curve.at(at), len(goto.to), 1 / fleet.settings.rate
    to, pace = nearest_goal(fleet, state[0, :p], goto.to), curve.pace_around(at, p)
    if p == curve.model.axes:
        return glide(curve.model, at, state, to, goto.over, pace, period)
    way = Curve(model := PathModel.of_offset(p), glide(model, at, state[:, :p], to, goto.over, pace, period))
    return heading.along_goto(way, state[:, p:], curve.model, heading.reach_of(fleet), period)


def _continued(curve: Curve, moves: list[Move]) -> Curve:
    return Curve(curve.model, [*(curve.before(moves[0].at) or curve.moves[:1]), *moves])
