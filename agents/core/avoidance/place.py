"""What a follower tells the others of itself, and what that says of where it may be by now."""

import math
from typing import Final

from coopreg.agents.core.avoidance.vectors import ZERO, Vec, norm

_SCALARS, _PER_AXIS = 7, 5
# Seconds for which a dead follower's drive may go on with its last command.
RUN_ON: Final = 1.0


def place_size(axes: int) -> int:
    """How many numbers a place has in a letter."""
    return _SCALARS + _PER_AXIS * axes


class Place:
    """The body lies within `radius + margin` of `centre`, which moves with `velocity`."""

    __slots__ = (
        "agility",
        "body",
        "centre",
        "depth",
        "goal",
        "margin",
        "patience",
        "radius",
        "rank",
        "velocity",
        "way",
        "yields",
    )

    def __init__(self) -> None:
        self.centre = self.velocity = ZERO
        self.body = ZERO  # where it was measured, smoothed
        self.goal = ZERO  # where the plan has it
        self.way = ZERO  # the end of the stretch that it asks others to clear
        self.radius = self.margin = 0.0
        self.yields = False  # it steers round others, and makes way
        self.rank = 0.0  # the leader's time at which its claim to the way began: the earlier wins
        self.depth = 0  # 0 without a claim, 1 for its own, and more for one that it passes on
        self.patience = 0.0  # seconds after which it brakes, if nobody acknowledges this
        self.agility = 0.0  # the most with which it speeds up or turns until then

    def numbers(self, axes: int, centre: Vec, margin: float) -> list[float]:
        """With this `centre` and `margin` for its own."""
        out = [self.radius, margin, 1.0 if self.yields else 0.0, self.rank, float(self.depth)]
        out += [self.patience, self.agility]
        c, v, g, w, b = centre, self.velocity, self.goal, self.way, self.body
        every = [c[0], v[0], g[0], w[0], b[0], c[1], v[1], g[1], w[1], b[1], c[2], v[2], g[2], w[2], b[2]]
        out += every[: _PER_AXIS * axes]
        return out

    def read(self, numbers: list[float]) -> None:
        n = numbers + [0.0] * (_SCALARS + 3 * _PER_AXIS - len(numbers))
        self.radius, self.margin, self.yields = max(n[0], 0.0), max(n[1], 0.0), n[2] > 0
        self.rank, self.depth, self.patience = n[3], int(n[4]), max(n[5], 0.0)
        self.agility = max(n[6], 0.0)
        self.centre, self.velocity = (n[7], n[12], n[17]), (n[8], n[13], n[18])
        self.goal, self.way, self.body = (n[9], n[14], n[19]), (n[10], n[15], n[20]), (n[11], n[16], n[21])


class Sighting:
    """A report of another follower, as it reaches the core. `sent` is on the listener's clock."""

    __slots__ = ("name", "numbers", "sent", "silent", "state")

    def __init__(self, name: str, sent: float, state: int, silent: bool, numbers: list[float]) -> None:
        self.name, self.sent, self.state, self.silent, self.numbers = name, sent, state, silent, numbers


class Other:
    """Another follower. `steered` and `coasted` are set by `age`."""

    __slots__ = ("coasted", "keep", "name", "place", "sent", "silent", "speed", "state", "steered", "wake")

    def __init__(self, name: str) -> None:
        self.name, self.place = name, Place()
        self.sent, self.state, self.silent, self.speed = 0.0, 0, False, 0.0
        self.steered = self.coasted = (
            0.0  # seconds since its news: in which it may have accelerated, and moved
        )
        self.keep = 0.0  # between the two centres, if both were at rest and the news fresh
        self.wake = -math.inf  # until when it is too far to matter

    @property
    def yields(self) -> bool:
        return self.place.yields and not self.silent

    def take(self, sighting: Sighting) -> None:
        self.place.read(sighting.numbers)
        self.sent, self.state, self.silent = sighting.sent, sighting.state, sighting.silent
        self.speed = norm(self.place.velocity)

    def age(self, now: float) -> None:
        """One that is silent is dead, or has found that nobody hears it. Either way it has stopped."""
        if self.silent:
            self.steered = self.place.patience
            self.coasted = max(RUN_ON, self.steered)
        else:
            self.steered = self.coasted = max(now - self.sent, 0.0)

    def spread(self, acceleration: float) -> float:
        """How far it can have taken its stopping point off its course, by speeding up and braking again."""
        push = self.place.agility if self.silent else acceleration
        return push * (1 + push / acceleration) * self.steered * self.steered / 2

    def run(self, acceleration: float) -> float:
        """The seconds of its velocity that cover its way since its news, and its way to a stop."""
        return self.coasted + self.speed / (2 * acceleration)
