"""What the operator may ask of a running agent. Each is answered with the agent's status."""

import signal
from typing import Any

import msgspec

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# On the standard input of a supervised agent, this word carries out a `kill` event.
KILL = "kill"


class _Request(msgspec.Struct, array_like=True, tag=str.lower):
    pass


class Status(_Request):
    since: float | None = None  # with it, the reply also holds the samples after this time
    course: bool = False  # and with this, what live events have made of the agent's moves


class Release(_Request):
    """End `--hold`: a follower opens its plant, and the leader starts."""


class Stop(_Request):
    reason: str


class Clear(_Request):
    pass


class Describe(_Request):
    """Add the terms that a follower who joins must share."""


class Admit(_Request):
    """Let a follower that joins hear this agent."""

    name: str
    key: str


class Trip(_Request):
    """Go to the safe input, and stay there until `Clear`."""

    reason: str


class Event(_Request):
    """This agent's part of a live event. The reply's `refusal` is why it cannot be carried out, or None.

    An order that is committed is on the disk before the reply, unless that says `stored = false`.
    """

    order: dict[str, Any]
    commit: bool  # false only asks, so that an event can be all or nothing


class Steer(_Request):
    """For the leader: a goal or a velocity. Only one with a live reference has a `refusal` in its reply."""

    to: list[float] | None
    velocity: list[float] | None


class Kill(_Request):
    """Answer, then end by SIGKILL: the `kill` event."""


Request = Status | Release | Stop | Clear | Describe | Admit | Trip | Event | Steer | Kill
