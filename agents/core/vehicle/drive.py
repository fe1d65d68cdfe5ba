"""What a vehicle learns of its drive, and what its file says of it."""

import math
from dataclasses import dataclass

from coopreg.agents.settings.options import FollowerConfig
from coopreg.agents.settings.vehicle_specs import Ackermann

# Where the file gives no limit: m/s and rad/s, and a car's rad.
_USUAL_INPUT, _USUAL_STEERING = 1.0, 0.5
_USUAL_ROOM = 0.2  # metres, for a differential robot without a room or a radius
_ROOM_IN_WHEELBASES = 1.5  # a car must drive some way to show how it steers
_FULL_LOCK = 1.3  # rad: keeps the tangent finite, whatever the limits allow


@dataclass(frozen=True)
class Channel:
    """From one input to the speed, the turn rate or the steering angle: a dead band, a gain and a lag."""

    gain: float
    lag: float  # seconds
    offset: float = 0.0  # is taken off every input's size
    least: float = 0.0  # smaller inputs do nothing, or are not known to
    acceleration: float = math.inf  # the quickest change of the response that was seen, per second

    def steady(self, u: float) -> float:
        """The response to an input that is held."""
        if abs(u) < self.least or abs(u) <= self.offset:
            return 0.0
        return self.gain * (u - math.copysign(self.offset, u))

    def input_for(self, response: float) -> float:
        """The inverse of `steady`, but for `least`."""
        u = response / self.gain
        return u + math.copysign(self.offset, u) if u else 0.0


@dataclass(frozen=True)
class Drive:
    """All that is learned. `wheelbase` is None for a differential robot."""

    speed: Channel
    turn: Channel
    delay: float  # seconds from an input to the first sign of it in the pose
    wheelbase: float | None
    position_noise: float  # standard deviations
    heading_noise: float
    restless: bool  # the sensor's noise shows at rest too, so a signal that repeats itself is frozen
    bandwidth: float  # 1/s: of the heading's loop, from which those of the position follow
    lever: complex = 0j  # from the axle to the point whose place is measured: ahead, and to the left

    def turn_rate(self, speed: float, turn: float) -> float:
        """From the two channels' responses."""
        return turn if self.wheelbase is None else speed * curvature(turn, self.wheelbase)


def curvature(steering: float, wheelbase: float) -> float:
    return math.tan(clip(steering, _FULL_LOCK)) / wheelbase


def clip(value: float, size: float) -> float:
    return max(-size, min(value, size))


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


def wheelbase_of(config: FollowerConfig) -> float | None:
    return config.vehicle.wheelbase if isinstance(config.vehicle, Ackermann) else None


def input_ranges(config: FollowerConfig) -> list[tuple[float, float]]:
    """The lowest and highest of each input that the vehicle asks for of its own accord."""
    usual = [_USUAL_INPUT, _USUAL_INPUT if wheelbase_of(config) is None else _USUAL_STEERING]
    limits = config.limits.input or [[-math.inf, math.inf]] * 2
    return [
        (low if math.isfinite(low) else -size, high if math.isfinite(high) else size)
        for (low, high), size in zip(limits, usual, strict=True)
    ]


def room_of(config: FollowerConfig) -> float:
    """How far it may move while it learns, in any direction. It is also the length that others are small against."""
    room, wheelbase = config.experiment.room, wheelbase_of(config)
    if room is not None:
        return min(room) if isinstance(room, list) else room
    return (config.radius or _USUAL_ROOM) if wheelbase is None else _ROOM_IN_WHEELBASES * wheelbase


def top_of(channel: Channel, inputs: tuple[float, float]) -> float:
    """The largest response that these inputs give."""
    return max(abs(channel.steady(u)) for u in inputs)
