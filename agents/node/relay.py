"""Passes the leader's plan on, hop by hop, a few pieces at a time in the messages that carry eta.

Links are one-way, so nothing is acknowledged. A piece is sent as soon as it is new, and the coming ones then go
round and round, so a listener that lost some, or has just started, has them all a moment later.
"""

import math

import numpy as np

from coopreg.agents.core.joints import Course
from coopreg.agents.core.lifecycle import Announced
from coopreg.agents.core.observer import coast_of
from coopreg.agents.core.steering.curve import Pace, PathModel
from coopreg.agents.core.steering.held_plan import HeldPlan
from coopreg.agents.core.steering.plan import BRIEF_PIECES, Piece, Plan, pieces_of
from coopreg.agents.core.steering.plan_clock import PlanClock
from coopreg.agents.settings.options import FollowerConfig
from coopreg.runtime.network.link import Heard
from coopreg.runtime.network.wire import Announcement

_NUMBERS = 100  # in eta and the announcement together, so that a message stays one packet
_ROUND = 0.05  # seconds in which all the coming pieces are sent once, if the rate allows
_JUST_IN_TIME = 1.0  # seconds: a plan that ends sooner is being made as it goes, and has no time to go round
_HURRY_SECONDS, _HURRY_TICKS = 0.25, 20  # a new revision rides in every message for this long
# A listener takes only the newest message of a tick, so after a new piece every message has some for this long.
_REPEAT_SECONDS, _REPEAT_TICKS = 0.02, 3


class Relay:
    """One agent's copy of the newest revision. It tells its listeners of the pieces that start within `horizon` s."""

    def __init__(self, order: int, period: float, horizon: float = math.inf) -> None:
        self.clock = PlanClock()
        self._plan, self._revision, self._pace = Plan(), (-1, -1), Pace()
        self._order, self._horizon, self._hurry = order, horizon, max(_HURRY_SECONDS, _HURRY_TICKS * period)
        self._repeat = max(_REPEAT_SECONDS, _REPEAT_TICKS * period)
        self._due, self._hurry_until = math.inf, -math.inf
        self._sent_until = -math.inf  # the end of the last piece of the round
        self._unsent: set[float] = set()  # the starts of pieces that are new

    def publish(self, now: float, t: float, era: int, course: Course, clock: PlanClock) -> None:
        """The leader's part: this is the plan from its time `t` on. One that only goes further is no new revision."""
        old, new = self._plan.between(t, math.inf), Plan(pieces_of(course.moves, course.until))
        coming = new.between(t, math.inf)
        self._mark_new(self._plan, new.between(t, t + self._horizon))
        if era != self._revision[0] or clock != self.clock or coming[: len(old)] != old:
            self._revise(now, (era, self._revision[1] + 1))
        self._plan, self._pace, self.clock = new, course.pace, clock

    def announcement(self, now: float, t: float) -> Announcement | None:
        """What to add to the message of this tick, at the leader's time `t`. Mostly nothing."""
        if now < self._due and not self._unsent:
            return None
        clock, end = self.clock.numbers(), t + self._horizon
        count = max((_NUMBERS - self._order - len(self._pace) - len(clock)) // (self._order + 2), 1)
        coming = self._plan.between(t, end)
        first = (
            next((k for k, piece in enumerate(coming) if piece[0] in self._unsent), None)
            if self._unsent
            else None
        )
        if first is None:
            self._unsent.clear()
            pieces = (
                len(coming) > count and self._plan.between(max(t, self._sent_until), end)[:count]
            ) or coming[:count]
            self._sent_until = pieces[-1][1] if pieces else -math.inf
        else:  # what room is left goes to those before it, which a listener needs to make use of it
            if coming[-1][1] - t <= _JUST_IN_TIME:
                count = max(count, BRIEF_PIECES)
            pieces = coming[max(min(first, len(coming) - count), 0) :][:count]
            self._hurry_until, self._due = max(self._hurry_until, now + self._repeat), -math.inf
            self._unsent -= {piece[0] for piece in pieces}
        if now >= self._hurry_until:
            self._due = now + _ROUND / max(math.ceil(len(coming) / count), 1)
        return Announcement(*self._revision, pieces, list(self._pace), clock)

    def _mark_new(self, known: Plan, pieces: list[Piece]) -> None:
        self._unsent |= {piece[0] for piece in pieces if piece not in known}

    def _revise(self, now: float, revision: tuple[int, int]) -> None:
        self._revision, self._due, self._hurry_until = revision, -math.inf, now + self._hurry


class FollowerRelay(Relay):
    """It also turns what it hears into the plan that its own observer follows."""

    def __init__(self, config: FollowerConfig) -> None:
        super().__init__(config.order, config.period)
        self._model: PathModel | None = None  # None where the leader announces nothing
        if config.S is not None and config.order > len(config.S):
            self._model = PathModel(config.S, (-np.array(config.F)).tolist(), config.order)
        self._period, self._coast = config.period, coast_of(config.limits, config.period)
        self._held: HeldPlan | None = None
        self._origin, self._heard_at = math.nan, -math.inf
        self._waiting = False  # as the core was last told

    @property
    def informed(self) -> bool:
        """Whether eta may be taken from a neighbour. Without the plan, its last piece would run on for ever."""
        return self._model is None or (self._held is not None and self._held.known)

    def take(self, now: float, heard: dict[str, Heard]) -> Announced | None:
        """What has changed in this tick, as a command for the core."""
        if self._model is None:
            return None
        fresh = False
        for message in heard.values():
            self._origin = message.sent - message.time
            if message.quiet < self._coast:
                if now - self._heard_at > self._coast:  # it was cut off, and its plan may be long out of date
                    self._held = HeldPlan(self._model, self._period, self._coast)
                    fresh, self._plan, self._revision = False, Plan(), (-1, -1)
                self._heard_at = max(self._heard_at, now - message.quiet)
            if (told := message.estimate.plan) is not None:
                fresh |= self._learn(now, told)
        t = now - self._origin
        if (held := self._held) is None or not (fresh or t >= held.due):
            return None
        self._plan.forget(t)
        pieces, waiting = held.take(t, self._plan, self._pace), math.isinf(self.clock.began)
        if not pieces and waiting == self._waiting:
            return None
        self._waiting = waiting
        return Announced(pieces, whole=True, waiting=waiting)

    def _learn(self, now: float, told: Announcement) -> bool:
        """Returns whether anything in it was new."""
        revision, t, known = (told.era, told.revision), now - self._origin, self._plan
        if self._held is None or revision < self._revision:
            return False
        revised = revision > self._revision
        if revised:
            self._revise(now, revision)
            self._plan, self.clock = Plan(), PlanClock.from_numbers(told.clock)
            self._pace = Pace(*told.pace[: len(Pace._fields)])
            self._held.revise()
        coming = [piece for piece in told.pieces if t < piece[1]]
        self._mark_new(known, coming)
        return any([self._plan.add(piece) for piece in coming]) or revised  # noqa: C419
