"""Passes the leader's plan on, hop by hop, a few pieces at a time in the messages that carry eta.

Links are one-way, so nothing is acknowledged. The coming pieces go round and round instead, and a listener
that lost some, or has just started, has them all a moment later.
"""

import math
from collections.abc import Sequence

from coopreg.agents.core.lifecycle import Announced
from coopreg.agents.core.steering.plan import FOREVER, Plan
from coopreg.agents.settings.plant_specs import Move
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Announcement

_NUMBERS = 100  # in eta and the pieces together, so that a message stays one packet
_ROUND = 0.05  # seconds in which all the coming pieces are sent once, if the rate allows
_HURRY_SECONDS, _HURRY_TICKS = 0.25, 20  # a new revision rides in every message for this long


class Relay:
    """One agent's copy of the plan. It tells its listeners of the pieces that start within `horizon` seconds."""

    def __init__(self, order: int, period: float, horizon: float = math.inf) -> None:
        self._plan, self._revision = Plan(), (-1, -1)
        self._horizon, self._hurry = horizon, max(_HURRY_SECONDS, _HURRY_TICKS * period)
        self._per_message = max((_NUMBERS - order) // (order + 2), 1)
        self._due, self._hurry_until = math.inf, -math.inf
        self._sent_until = -math.inf  # the end of the last piece sent

    def publish(self, now: float, era: int, moves: Sequence[Move]) -> None:
        """The leader's part: these moves are the plan from now on."""
        ends = [*(move.at for move in moves[1:]), FOREVER]
        pieces = ([move.at, end, *move.v] for move, end in zip(moves, ends, strict=True) if move.at < end)
        self._revise(now, (era, self._revision[1] + 1), Plan(pieces))

    def take(self, now: float, heard: dict[str, Heard]) -> Announced | None:
        """A follower's part: what is new in this tick's messages, as a command for its core."""
        news = None
        for message in heard.values():
            if (told := message.estimate.plan) is None or (told.era, told.revision) < self._revision:
                continue
            if (told.era, told.revision) > self._revision:
                self._revise(now, (told.era, told.revision), Plan())
                news = Announced([], revised=True)
            t = message.time + now - message.sent
            if fresh := [piece for piece in told.pieces if t < piece[1] and self._plan.add(piece)]:
                news = news or Announced([])
                news.pieces += fresh
                self._plan.forget(t)
        return news

    def announcement(self, now: float, t: float) -> Announcement | None:
        """What to add to the message of this tick, at the leader's time `t`. Mostly nothing."""
        if now < self._due:
            return None
        count, end = self._per_message, t + self._horizon
        coming = self._plan.between(t, end)
        pieces = self._plan.between(max(t, self._sent_until), end)[:count] or coming[:count]
        self._sent_until = pieces[-1][1] if len(coming) > count else -math.inf
        if now >= self._hurry_until:
            self._due = now + _ROUND / max(math.ceil(len(coming) / count), 1)
        return Announcement(*self._revision, pieces)

    def _revise(self, now: float, revision: tuple[int, int], plan: Plan) -> None:
        self._plan, self._revision = plan, revision
        self._due, self._hurry_until, self._sent_until = -math.inf, now + self._hurry, -math.inf
