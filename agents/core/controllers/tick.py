"""What a user's controller is given."""

from dataclasses import dataclass

from coopreg.design.arrays import Array


@dataclass(slots=True)
class Tick:
    """One new sample. The arrays are copies, which the controller may keep or change."""

    t: float  # seconds from the leader's start to the sample
    dt: float  # seconds since the last update; one period at the first after a reset
    x: Array  # (states,)
    y: Array  # (outputs,)
    eta: Array  # the follower's estimate of the leader's state
    applied: Array  # (inputs,): the last input, after the limits
    target: Array  # (3, outputs): the value, its rate and its acceleration
