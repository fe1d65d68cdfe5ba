"""The distributed observer at a fixed rate: every message is advanced by its age, then averaged in.

In the coordinates expm(-S t) eta each step is a convex combination. So no mu is too large, and delay
and loss slow convergence but leave no bias. Where the leader announces its moves, eta takes each
new piece at its time, with or without messages.
"""

import math

import numpy as np

from coopreg.agents.core.lifecycle import Announced
from coopreg.agents.core.linear_map import total
from coopreg.agents.core.propagator import Propagator
from coopreg.agents.core.steering.plan import Piece, Plan
from coopreg.agents.settings.options import FollowerConfig, Limits
from coopreg.agents.settings.quintics import with_chain
from coopreg.design.arrays import Array
from coopreg.design.coupling import choose_mu
from coopreg.runtime.network.link import Heard

# Locked means that eta has agreed with the neighbours, relative to its size, to rounding for a moment,
# or for a whole second to within what clock errors explain.
_EXACT, _EXACT_SECONDS = 1e-9, 0.05
_CLOSE, _CLOSE_SECONDS = 0.05, 1.0


def growth_of(S: Array) -> float:
    """max Re eig(S), with the rounding that a defective S suffers taken for zero."""
    growth = float(np.linalg.eigvals(S).real.max())
    return growth if abs(growth) > 1e-5 * np.abs(S).max() else 0.0


def mu_for(config: FollowerConfig, S: Array) -> float:
    """The coupling gain, per second: as given, or from the bounds on the graph."""
    options, bounds = config.observer, config.bounds
    if options.mu is not None:
        return options.mu
    count = bounds.hops if options.bound == "tight" else bounds.followers
    return choose_mu(count, bounds.eps1, bounds.eps2, max(growth_of(S), 0.0), options.decay, options.bound)


def coast_of(limits: Limits, period: float) -> float:
    """Seconds for which a follower runs on without news of the leader."""
    return limits.coast or max(5.0, 20 * period)


class Observer:
    """One follower's eta, of `config.order` entries. `now` is its own clock's reading, in seconds."""

    def __init__(self, config: FollowerConfig, S: Array) -> None:
        self.mu = mu_for(config, S)
        self._S = with_chain(S, config.order)
        self.flow = Propagator(self._S)
        self.eta: list[float] | None = None
        self.locked = False
        self.disturbed = False  # eta is far from the neighbours'; only judged while `watchful` or unlocked
        self.watchful = False
        self.origin = math.nan  # our clock's reading at the leader's start
        self.era, self.leader_time = -1, 0.0  # of the newest leader message behind eta
        self.news_at = -math.inf
        self.coast = coast_of(config.limits, config.period)
        self._timeout = config.observer.timeout or max(1.0, 10 * config.period)
        eta0 = config.observer.eta0
        self._eta0 = eta0 and [*eta0, *[0.0] * (config.order - len(eta0))]
        self._weights: dict[str, float] = config.hears
        self._held: dict[str, Heard] = {}
        self._until: dict[str, float] = {}  # the time at which each stops counting
        self._last = math.nan
        self._exact_since = self._close_since = math.inf
        self._plan = Plan()
        self._whole = False  # the plan has no gap or end
        self._piece: Piece | None = None  # the announced piece that holds now
        self._rest: list[float] | None = None  # its v, if that does not move
        self._turn_at = math.inf  # the leader's time at which it ceases to

    def announce(self, news: Announced) -> None:
        """Take note of pieces of the leader's plan."""
        if news.revised:
            self._plan = Plan()
        if news.whole and news.pieces:
            self._plan.splice(news.pieces)
            self._whole = True
        else:
            for piece in news.pieces:
                self._plan.add(piece)
        self._turn_at = -math.inf

    def hear(self, weights: dict[str, float]) -> None:
        """From now on, count these neighbours with these weights."""
        self._weights = weights
        self._held = {name: held for name, held in self._held.items() if name in weights}

    def counted(self, now: float) -> list[str]:
        """The neighbours in the sum: those that are heard, and that themselves have news of the leader."""
        return [name for name in list(self._held) if now < self._until[name]]

    def step(self, now: float, heard: dict[str, Heard]) -> None:
        """One tick, with the newest message of each neighbour that has sent one since the last."""
        if now - self.news_at > self.coast:
            self.locked = False
        for name, message in heard.items():
            self._take(now, name, message)
        if now - self.origin >= self._turn_at:
            self._turn(now)
        vectors, ages, weights = self._terms(now)
        eta, elapsed, self._last = self.eta, now - self._last, now
        if not vectors:
            self._exact_since = self._close_since = math.inf
            if eta is not None:
                self.eta = self.flow.advance(eta, elapsed)
            return
        if self.locked and self._rest is not None and [eta, *vectors].count(self._rest) > len(vectors):
            self.disturbed = False
            return  # all agree on a v that rests, so there is nothing to advance or to average
        weight = total(weights)
        if eta is None or self.watchful or not self.locked:
            mean = self.flow.mix(vectors, ages, [own / weight for own in weights])
            if eta is None:
                self.eta, self._eta0 = self._eta0 or mean, None
                return
            self._judge(now, self.flow.advance(eta, elapsed), mean)
        keep = math.exp(-self.mu * weight * elapsed)
        shares = [(1 - keep) * own / weight for own in weights]
        vectors.append(eta)
        ages.append(elapsed)
        shares.append(keep)
        self.eta = self.flow.mix(vectors, ages, shares)

    def _turn(self, now: float) -> None:
        t, before = now - self.origin, self._piece
        self._plan.forget(t)
        piece, self._turn_at = self._plan.at(t)
        self._piece = piece
        self._rest = None if piece is None or self._S.dot(piece[2:]).any() else piece[2:]
        if piece is not None and piece != before and self.eta is not None:
            self.eta, self._last = self.flow.advance(piece[2:], t - piece[0]), now

    def _terms(self, now: float) -> tuple[list[list[float]], list[float], list[float]]:
        """The estimate, age and weight of each neighbour that counts."""
        piece = self._piece
        vectors: list[list[float]] = []
        ages: list[float] = []
        weights: list[float] = []
        for name, held in self._held.items():
            if now < self._until[name]:
                # A neighbour's eta may be of an earlier piece, or of one that is not known here to end.
                if piece is not None and (self._whole or held.leader_time < piece[0]):
                    vectors.append(piece[2:])
                    ages.append(now - self.origin - piece[0])
                else:
                    vectors.append(held.eta)
                    ages.append(now - held.sent)
                weights.append(self._weights[name])
        return vectors, ages, weights

    def _take(self, now: float, name: str, message: Heard) -> None:
        news_at = now - max(message.quiet, 0.0)
        self._until[name], self._held[name] = news_at + self._timeout, message
        # Only a newer leader stamp is news. Otherwise a cycle would keep itself alive for ever.
        era, leader_time = message.era, message.leader_time
        if era > self.era or (era == self.era and leader_time > self.leader_time):
            if now - self.news_at > self.coast and now - news_at < self._timeout:
                self.eta = None  # too old to start from
            self.era, self.leader_time = era, leader_time
            self.news_at = max(self.news_at, news_at)
            self.origin = message.sent - message.time

    def _judge(self, now: float, own: list[float], mean: list[float]) -> None:
        gap = math.dist(own, mean) / (math.hypot(*mean) + 1e-9)
        self.disturbed = not gap <= _CLOSE
        self._exact_since = min(self._exact_since, now) if gap <= _EXACT else math.inf
        self._close_since = math.inf if self.disturbed else min(self._close_since, now)
        agreed = now - self._exact_since >= _EXACT_SECONDS or now - self._close_since >= _CLOSE_SECONDS
        if agreed and now - self.news_at <= self.coast:
            self.locked |= any(self._held[name].estimate.locked for name in self.counted(now))
