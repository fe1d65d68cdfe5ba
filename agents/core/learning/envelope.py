"""What a self-sizing experiment must keep within."""

import math
from dataclasses import dataclass

import numpy as np

from coopreg.agents.core.learning.room import limits_of, room_around
from coopreg.agents.core.measurement import Measurement
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array

_OF_THE_RANGE, _OF_THE_SLEW = 0.8, 0.8  # for the bursts; the rest is left for holding the plant
_ONE_SIDED = 0.1  # an input that rests this near a limit, as a share of its range, is only moved away from it
_UNLIMITED = 1e6  # the largest amplitude of an input without limits
_DITHER_SHARE = 0.4  # while relearning, the share of the room and of the input that the experiment has


@dataclass(frozen=True)
class Envelope:
    """The watched signals z count from their start, and the input w from the resting input."""

    room: Array  # (2, signals): how far z may fall and rise, both positive; inf where it is free
    reach: Array  # (2, inputs): the same for w
    slew: Array  # (inputs,): the largest change of w in a sample
    outputs: slice  # where y is in z
    pinned: Array | None  # (inputs,): the amplitude, if it was given
    samples: int | None  # the length, if it was given
    rate: float
    closed_loop: bool  # a running controller holds the plant

    @property
    def scale(self) -> Array:
        """The nearer side of each signal's room, (signals,)."""
        return np.asarray(self.room.min(axis=0))

    @property
    def sides(self) -> Array:
        """+1 or -1 for an input that can only go up or down, and 0 for the others."""
        down, up = self.reach
        whole = np.where(np.isfinite(down + up), down + up, 0.0)
        lopsided = (
            (np.minimum(down, up) <= _ONE_SIDED * whole) & (self.pinned is None) & (not self.closed_loop)
        )
        return np.where(lopsided, np.where(up > down, 1.0, -1.0), 0.0)

    @property
    def first_width(self) -> int:
        """Of the first bursts, in samples. At high rates a few samples are less than an actuator's delay."""
        return min(max(round(0.04 * self.rate), 3), 16)

    def largest(self, width: int) -> Array:
        """The largest amplitude, (inputs,), that the input and slew limits allow bursts of this width."""
        if self.pinned is not None:
            return self.pinned
        reach = np.where(self.sides, self.reach.max(axis=0) / 2, self.reach.min(axis=0))
        by_slew = _OF_THE_SLEW * self.slew * width / 2
        return np.asarray(np.minimum(np.minimum(_OF_THE_RANGE * reach, by_slew), _UNLIMITED))

    def rise(self, amplitude: Array) -> int:
        """The samples that a step between -amplitude and +amplitude takes."""
        return max(1, math.ceil((2 * np.abs(amplitude) / (_OF_THE_SLEW * self.slew)).max() - 1e-9))

    def used(self, z: Array) -> Array:
        """The largest share of its room that any signal takes, over the last axis of `z`."""
        return np.asarray(np.maximum(-z / self.room[0], z / self.room[1]).max(axis=-1))


def longest(rate: float) -> int:
    """The periods after which an experiment makes do with what it has."""
    return min(max(20_000, round(1200 * rate)), 400_000)


def resting_input(config: FollowerConfig) -> Array:
    """The operating point that an experiment starts from, (inputs,)."""
    return np.array(
        config.experiment.offset or config.limits.safe_input or [0.0] * config.inputs, dtype=float
    )


def envelope_from_rest(config: FollowerConfig, first: Measurement) -> Envelope:
    """For a first experiment, which watches z = [x; y]."""
    room = np.abs(room_around(config, first) - [*first.x, *first.y])
    low, high = _input_limits(config)
    rest = np.clip(resting_input(config), low, high)
    return _envelope(config, room, np.array([rest - low, high - rest]), closed_loop=False)


def closed_loop_envelope(config: FollowerConfig, first: Measurement) -> Envelope:
    """For relearning, which watches z = [x; y; e]: x and y go with the reference, so e has the room."""
    to_limits = np.abs(limits_of(config) - [*first.x, *first.y])
    given = config.experiment.room or to_limits[:, config.states :].min(axis=0) / 2
    room = np.hstack([to_limits, np.broadcast_to(given, (2, config.outputs))])
    low, high = _input_limits(config)
    return _envelope(config, room, np.tile(_DITHER_SHARE * (high - low) / 2, (2, 1)), closed_loop=True)


def share_of(envelope: Envelope) -> float:
    """The share of the way to the room's edge that bursts are sized for."""
    return 0.55 * (_DITHER_SHARE if envelope.closed_loop else 1.0)


def _input_limits(config: FollowerConfig) -> Array:
    return np.array(config.limits.input or [[-math.inf, math.inf]] * config.inputs, dtype=float).T


def _envelope(config: FollowerConfig, room: Array, reach: Array, closed_loop: bool) -> Envelope:
    options, m = config.experiment, config.inputs
    # A plant that starts on a limit, as an empty tank does, is judged by its other side.
    other = np.where(np.isfinite(room[::-1]), room[::-1], 0.0)
    room = np.maximum(room, 0.05 * other)
    return Envelope(
        room=np.where(room > 0, room, math.inf),
        reach=reach,
        slew=np.array(config.limits.slew or [math.inf] * m)
        * config.period
        * (_DITHER_SHARE if closed_loop else 1.0),
        outputs=slice(room.shape[1] - config.outputs, None),
        pinned=None if options.amplitude is None else np.abs(np.ones(m) * options.amplitude),
        samples=None if options.duration is None else round(options.duration * config.rate),
        rate=config.rate,
        closed_loop=closed_loop,
    )
