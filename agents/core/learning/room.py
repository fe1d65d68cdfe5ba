"""How far a plant may move while its follower learns."""

import math

import numpy as np

from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig, FollowerOptions
from coopreg.design.arrays import Array

_TO_A_LIMIT = 0.5  # the share of the way from the start to a limit that counts as room


def has_room(options: FollowerOptions) -> bool:
    """Whether `experiment.room`, or a finite state or output limit, says how far the plant may move."""
    limits = [*(options.limits.state or []), *(options.limits.output or [])]
    return options.experiment.room is not None or any(math.isfinite(end) for pair in limits for end in pair)


def sizes_itself(options: FollowerOptions) -> bool:
    """Whether the follower is to find its experiment's amplitude, its duration, or both."""
    return has_room(options) and None in (options.experiment.amplitude, options.experiment.duration)


def unbounded(options: FollowerOptions) -> str | None:
    """What to tell the user if this follower drives hardware, or None if its input and motion are bounded."""
    lacks = []
    if not has_room(options) and options.vehicle is None:  # a vehicle has a small one in any case
        size = "the given amplitude" if options.experiment.amplitude is not None else "an amplitude of 1"
        lacks.append(
            f"it has no room, so the experiment plays {size} however far that moves the plant. "
            "Give limits.output, limits.state or experiment.room"
        )
    if not options.limits.input or not all(math.isfinite(high - low) for low, high in options.limits.input):
        lacks.append("nothing bounds its input. Give limits.input")
    return f"the plant may be hardware, and {'. Also, '.join(lacks)}." if lacks else None


def limits_of(config: FollowerConfig) -> Array:
    """The limits of [x; y], as (2, states + outputs): a row of lows and a row of highs."""
    free = [[-math.inf, math.inf]]
    state = config.limits.state or free * config.states
    return np.array([*state, *(config.limits.output or free * config.outputs)]).T


def room_around(config: FollowerConfig, first: Measurement) -> Array:
    """The lows and highs, (2, states + outputs), between which [x; y] may move from `first`."""
    start, limits = np.array([*first.x, *first.y]), limits_of(config)
    room = start + _TO_A_LIMIT * (limits - start)
    if config.experiment.room is not None:
        y = slice(config.states, None)
        given = start[y] + np.outer([-1, 1], np.broadcast_to(config.experiment.room, config.outputs))
        room[:, y] = np.clip(given, limits[0, y], limits[1, y])
    return np.asarray(room)
