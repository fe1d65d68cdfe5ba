"""The fleet's plan as pieces: those of the leader's v, and those of each follower's offset."""

import numpy as np

from coopreg.agents.core.propagator import Propagator
from coopreg.agents.core.reference import Reference
from coopreg.agents.settings.plant_specs import Move
from coopreg.agents.settings.quintics import at_rest, chain, with_chain
from coopreg.agents.settings.schema import Matrix, Vector
from coopreg.deploy.fleet.definition import Fleet
from coopreg.deploy.fleet.motion.references import path_moves, start_of
from coopreg.deploy.fleet.motion.spline import quintic
from coopreg.design.arrays import Array


def leader_model(fleet: Fleet) -> tuple[Matrix, Vector]:
    """S and v0 of the whole v, with the integrators of a reference."""
    leader = fleet.settings.leader
    v0 = start_of(leader)
    return with_chain(np.array(leader.S), len(v0)).tolist(), v0


def leader_moves(fleet: Fleet) -> list[Move]:
    """Each time at which v leaves its flow, in order, with the v from which it goes on."""
    leader = fleet.settings.leader
    if leader.reference is None:
        return [Move(event.at, event.v) for event in fleet.events if event.v is not None]
    whole, v0 = leader_model(fleet)
    S, C, q, flow = np.array(leader.S), np.array(leader.C), len(leader.S), Propagator(np.array(whole))
    moves = [Move(0.0, v0), *path_moves(leader.reference, 1 / fleet.settings.rate)[0]]
    for event in fleet.events:
        if event.goto is not None:
            v = _cut_at(moves, event.at, flow)
            # The integrators take over the motion of a sine or a circle, which ends here.
            state = v[q:].reshape(-1, len(C))[:3] + np.array([C @ v[:q], C @ S @ v[:q], C @ S @ S @ v[:q]])
            moves += _glide(event.at, state, event.goto.to, event.goto.over, [0.0] * q)
    return moves[1:]


def offset_moves(fleet: Fleet, name: str) -> list[Move]:
    """The same for one follower's offset."""
    changes = [(e.at, e.formation) for e in fleet.events if e.formation and name in e.formation.offsets]
    if not changes:
        return []
    p = fleet.followers[name].axes
    flow, moves = Propagator(chain(p)), [Move(0.0, _first_offset(fleet, name))]
    for at, formation in changes:
        state = _cut_at(moves, at, flow).reshape(-1, p)[:3]
        moves += _glide(at, state, formation.offsets[name], formation.over, [])
    return moves[1:]


def offset_of(fleet: Fleet, name: str) -> Reference:
    """One follower's [o, o', ..., o^(5)] over time."""
    S = chain(fleet.followers[name].axes).tolist()
    return Reference(S, _first_offset(fleet, name), offset_moves(fleet, name))


def _first_offset(fleet: Fleet, name: str) -> Vector:
    entry = fleet.followers[name]
    return at_rest(entry.offset or [0.0] * entry.axes)


def _cut_at(moves: list[Move], t: float, flow: Propagator) -> Array:
    """Drop the moves from `t` on, all but the very first, and return the state that they had reached by then."""
    while moves[-1].at > t:
        moves.pop()
    state = np.array(flow.advance(moves[-1].v, t - moves[-1].at))
    while len(moves) > 1 and moves[-1].at == t:
        moves.pop()
    return state


def _glide(at: float, state: Array, to: Vector, over: float, before: Vector) -> list[Move]:
    """From a position, velocity and acceleration to rest, with the least jerk. `before` leads each v."""
    end = np.array([to, *np.zeros((2, len(to)))])
    piece = quintic(state, end, over).ravel().tolist()
    return [Move(at, [*before, *piece]), Move(at + over, [*before, *at_rest(to)])]
