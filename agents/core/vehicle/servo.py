"""From a wanted speed, turn rate or steering angle to the input, by inverting the learned channel."""

import math

from coopreg.agents.core.vehicle.drive import Channel, clip, top_of

_QUICK = 0.12  # seconds: a longer lag is shortened towards this
_MOST_LEAD = 3.0  # but by no more than this factor, by which the input overshoots
_SMOOTH = 0.05  # seconds: a shorter one is lengthened to this, which keeps the sensor's noise from the motors
_TO_TOP = 0.5  # seconds: a correction takes at least these from rest to the top speed
_RESERVE = 0.8  # the share of the acceleration that was seen, which a correction may use
_STANDSTILL = 0.02  # of the top speed: from here a drive that is to stop is left to do so by itself


def response_time(channel: Channel, interval: float) -> float:
    """Seconds: the lag of the channel under its servo, with samples this far apart."""
    return max(min(channel.lag, _QUICK), channel.lag / _MOST_LEAD, _SMOOTH, interval / 2)


def lead(channel: Channel, interval: float) -> float:
    """The factor on the wanted change that gives the channel that lag."""
    return math.expm1(-interval / response_time(channel, interval)) / math.expm1(-interval / channel.lag)


class Servo:
    def __init__(self, channel: Channel, inputs: tuple[float, float], slew: float) -> None:
        self.channel, self.top = channel, top_of(channel, inputs)
        ends = sorted(channel.steady(u) for u in inputs)
        self.backward, self.forward = -ends[0], ends[1]  # the largest response of each sign
        quickest = min(channel.acceleration, abs(channel.gain) * slew)
        self.acceleration = min(_RESERVE * quickest, self.top / _TO_TOP)
        self._owed = 0.0

    def input(self, wanted: float, present: float, planned: float, interval: float) -> float:
        """`present` is the model's response, and `planned` the acceleration that the target's own motion needs."""
        channel = self.channel
        if not wanted and abs(present) < _STANDSTILL * self.top:
            self._owed = 0.0
            return 0.0
        share = -math.expm1(-interval / response_time(channel, interval))
        change = clip(wanted - present, (self.acceleration + abs(planned)) * interval / share)
        response = present + lead(channel, interval) * change
        slowest = abs(channel.steady(channel.least))
        if abs(response) >= slowest:
            return channel.input_for(response)
        # Slower than the drive can go: pulses of the least input, with the right mean.
        self._owed += response
        if abs(self._owed) < slowest / 2:
            return 0.0
        pulse = math.copysign(slowest, self._owed)
        self._owed -= pulse
        return math.copysign(channel.least, pulse * channel.gain)
