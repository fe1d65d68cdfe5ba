"""Plans an experiment's next stage from its data so far. The solver runs this, not the tick.

A model can be far off for any input that has not been played. So bursts widen a little at a time, and how far
the last ones moved the plant bounds the next, whatever the models say.
"""

import math
import random

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning.envelope import longest
from coopreg.agents.core.learning.evidence import GOOD_SNR, Evidence
from coopreg.agents.core.learning.friction import Friction, recentred
from coopreg.agents.core.learning.pulses import draw_unlike, shape
from coopreg.agents.core.lifecycle import Stage, Steps
from coopreg.design.arrays import Array

_WIDENING = 1.6  # from stage to stage
# Times the first width: bursts that reach down to the bandwidth of a usual loop, and to well below it.
_WIDE, _WIDEST = 4, 10
_NEW, _PROVEN = 0.85, 1.25  # times the aim: for bursts that are wider, and for those that have been played
_SURPRISED = 1.4  # times the aim: bursts that went so far are not widened
_INERTIAL = 1.5  # a slope between an integrator's and a double one's
_CLIMB = 0.05  # of the room in a short stage
_ONE_SIDED_PACE = 150  # samples in which such an input may grow by a factor of e
_LENGTHENING = 1.4  # from one stage's length to the next, once the bursts are wide
_FASTEST_GROWTH, _SLOWEST_GROWTH, _GROWTH_IN_A_NEW_SHAPE, _EXACT_GROWTH = 3.0, 2.0, 1.3, 30.0
_FAST_RAMP = 10.0  # the growth for a plant that drifts and has not answered yet


def next_stage(review: ReviewJob) -> Stage:
    """Bursts as large as the models that fit allow, or none if the data are worth a design."""
    with np.errstate(all="ignore"):  # a model that diverges shows as one that leaves the room
        seen = Evidence(review)
        stage = _Planner(review, seen).plan()
        return replace(stage, authority=None if seen.exact else seen.authority.tolist(), exact=seen.exact)


class _Planner:
    def __init__(self, review: ReviewJob, seen: Evidence) -> None:
        envelope, last = self.envelope, self.last = review.envelope, review.last
        self.review, self.seen = review, seen
        self.amplitude, self.rng = np.array(last.amplitude), random.Random(review.seed)
        self.one_sided = bool(envelope.sides.any())
        plain = self.one_sided or envelope.closed_loop or envelope.pinned is not None
        self.friction = Friction(review, seen.aim, seen.linear or envelope.closed_loop)
        self.wide = last.width >= envelope.first_width * (_WIDE if plain or seen.simple else _WIDEST)
        self.wide |= self.friction.shown
        self.at_limit = self.amplitude >= 0.95 * self._largest(last.width)
        self.aim = seen.aim * max(1 - seen.offset, 0.25)  # for the swing about where the plant is
        # Inputs that have no part in the motion yet. They catch up first, since a hold may need them.
        self.behind = seen.worst < min(seen.worst.max() / 3, seen.aim / (4 * len(seen.worst)))
        self.behind &= ~self.at_limit & (bool(last.steps) and not self.one_sided)
        adrift = not (review.still or envelope.closed_loop or self.one_sided or seen.exact)
        self.no_response = adrift and seen.snr < GOOD_SNR / 10 and seen.most_swing < seen.aim / 4
        self.no_response &= not seen.linear or seen.worst.sum() < seen.aim / _FAST_RAMP

    def plan(self) -> Stage:
        width = self.last.width
        if (last_responsive := self.friction.last_responsive) is not None and self.envelope.samples is None:
            return replace(
                last_responsive, steps=recentred(last_responsive.steps, self.review), hold=self.last.hold
            )
        if self._suffices():
            return self._resting()
        # Widening adds nothing to a one-sided input's mean, so that need not have grown first.
        smooth = (
            self.one_sided
            and width < min(_WIDEST * self.envelope.first_width, 32)
            and self.seen.most_swing < self.seen.aim / 8
        )
        if (self.last.grown or (smooth and self.last.steps)) and self._widens():
            width = math.ceil(_WIDENING * width)
        inputs = len(self.amplitude)
        widths = min(4 + inputs, 9) if width > 16 else 7
        if (samples := self._length(max(widths * width, 16 * inputs))) < 8:
            return self._resting(over=False)
        return self._bursts(width, samples)

    def _suffices(self) -> bool:
        review, seen, given, samples = self.review, self.seen, self.envelope.samples, len(self.review.z)
        # A given duration holds for a plant that can stay in its room by itself.
        if samples < review.least or (given is not None and not seen.runs_away(given - samples)):
            return False
        capped = self.at_limit & (review.still or self.envelope.pinned is not None)
        if seen.exact and ((seen.worst > seen.aim * (0.2 if given is None else 0.01)) | capped).all():
            return True
        if not self.last.grown or self.behind.any() or (self._under_excited() and not self.one_sided):
            return False
        budget_spent = samples > 1000 * self.envelope.first_width and not self._input_limited()
        return self.wide and (budget_spent or seen.snr >= GOOD_SNR)

    def _widens(self) -> bool:
        """A design is mostly refused for want of slow motion. But wider bursts start small, so these grow first."""
        if self.behind.any() or self.seen.most_swing > _SURPRISED * self.seen.aim:
            return False
        if (self.amplitude / _WIDENING**2 < self.friction.breakaway).any():
            return False
        wanting = self.review.refused and len(self.review.z) < self.review.least
        return not self.wide or self._input_limited() or (wanting and self.seen.most_swing > self.aim / 1.6)

    def _input_limited(self) -> bool:
        """The input's limit, or its one side, keeps the motion small."""
        return self.one_sided or bool((self.at_limit & (self.seen.worst < self.seen.aim / 2)).any())

    def _under_excited(self) -> bool:
        """Doubt has kept the bursts far below both the room and the limits, and it is early enough to try again."""
        early = len(self.review.z) < 400 * self.envelope.first_width
        return early and self.seen.most_swing < self.aim / 2.5 and not self.at_limit.all()

    def _length(self, samples: int) -> int:
        """Stages grow longer once they have no other way to say more, and end with a given duration."""
        review, given = self.review, self.envelope.samples
        if self.wide and self.last.grown and not (self._under_excited() or self.behind.any()):
            samples = max(samples, math.ceil(_LENGTHENING * len(self.seen.recent)))
        samples = min(samples, longest(self.envelope.rate) // 4)
        left = math.inf if given is None else given - len(review.z) - len(review.ahead) - self.last.rise
        return int(left) if left < 2 * samples else samples

    def _bursts(self, width: int, samples: int) -> Stage:
        envelope, seen = self.envelope, self.seen
        most = self._most(width)
        steps = draw_unlike(width, samples, envelope.sides.tolist(), self.rng)
        steps = steps if seen.linear or envelope.closed_loop else recentred(steps, self.review)
        rise = envelope.rise(most) if envelope.pinned is None else 1
        horizon = max(2 * samples, len(self.review.z) * self.one_sided)
        hold, free = seen.hold(horizon + len(self.review.ahead))
        free, moved = seen.forecast(hold, free, shape(steps, rise) * most)
        # Where the models disagree wildly, what was measured bounds the motion better than the worst of them.
        proven = self._proven(width) / np.maximum(most, 1e-300)
        likely = np.clip(seen.shares(free[:1], moved[:1]), proven / 3, proven).clip(0, 1)
        catching_up = (self.behind * _FASTEST_GROWTH * self.amplitude / np.maximum(most, 1e-300)).clip(0, 1)
        shares = np.max([seen.shares(free, moved), likely, catching_up], axis=0)
        if envelope.pinned is not None:  # only the width can give
            if shares.min() < 1 and len(self.review.z) >= self.review.least:
                return self._resting()
            if shares.min() < 1 and width > self.last.width:
                return self._bursts(self.last.width, samples)
            shares = np.ones(len(shares))
        fills = envelope.used(moved[0].swapaxes(1, 2)).max(axis=0) > seen.aim / (1 + len(shares))
        bounded = seen.swing * self._by_widening(width) > self.aim / 2
        grown = bounded or bool(((shares < 1) | fills | (most >= 0.7 * self._largest(width))).all())
        return Stage(
            _scaled(steps, shares * most), (shares * most).tolist(), width, rise, _plain(hold), grown
        )

    def _resting(self, over: bool = True) -> Stage:
        hold, _ = self.seen.hold(2 * len(self.review.z), resting=True)
        return replace(self.last, steps=[], hold=_plain(hold), over=over)

    def _largest(self, width: int) -> Array:
        return np.minimum(self.envelope.largest(width), self.review.ceiling)

    def _most(self, width: int) -> Array:
        """The models are only trusted so far beyond the amplitudes that they have seen."""
        if self.envelope.pinned is not None:
            return self.envelope.pinned
        seen = self.seen
        growth = np.sqrt(seen.aim / np.maximum(seen.typical, 1e-12)).clip(_SLOWEST_GROWTH, _EXACT_GROWTH)
        if not seen.exact:
            to_be_felt = (seen.aim / 4 / np.maximum(seen.worst, 1e-12)).clip(0, _FAST_RAMP)
            unstuck = self.friction.most(width, seen.slope > 1) / np.maximum(self.amplitude, 1e-300)
            measured = np.maximum(
                np.minimum(self._growth_by_measure(width), unstuck), self.behind * to_be_felt
            )
            growth = np.minimum(np.inf if self.no_response else growth, measured)
        return np.asarray(np.minimum(self.amplitude * growth, self._largest(width)))

    def _growth_by_measure(self, width: int) -> float:
        """What the measurements allow, whatever the models say."""
        fits = self.aim / self.seen.most_swing
        growth = max(_PROVEN * fits, 1.0)
        if not (self.seen.linear or self.one_sided) and self.seen.slope > _INERTIAL:
            growth = math.sqrt(growth)  # a mass moves by what the input has over its friction
        growth = min(growth, _FAST_RAMP if self.no_response else _FASTEST_GROWTH)
        if width > self.last.width and not (self.one_sided and fits > 8):
            growth = _GROWTH_IN_A_NEW_SHAPE
        if self.one_sided:
            return min(growth, self._one_sided_growth())
        return min(growth, _NEW * fits / self._by_widening(width)) if width > self.last.width else growth

    def _one_sided_growth(self) -> float:
        """What such an input puts in adds up, and may take far longer than a stage to show."""
        review, used, samples = self.review, self.envelope.used, len(self.seen.recent)
        if not self.last.steps:  # the probe's bursts had pauses, and took turns
            return 0.5 / len(self.amplitude)
        climb = used(self.seen.recent).max() - used(review.z[:-samples]).max(initial=0.0)
        by_climb = _CLIMB * min(max(samples / 32, 1), 3) / max(float(climb), 1e-12)
        stages = np.array_split(np.abs(review.w), max(len(review.w) // samples, 1))
        borne = np.max([stage.mean(axis=0) for stage in stages], axis=0) / np.maximum(self.amplitude, 1e-300)
        return min(max(by_climb, 1.0), max(math.exp(samples / _ONE_SIDED_PACE), float(borne.min())))

    def _by_widening(self, width: int) -> float:
        """How much further wider bursts may move the plant. The models' slope is taken as too flat."""
        return float((width / self.last.width) ** np.clip(self.seen.slope + 1, 2, 3))

    def _proven(self, width: int) -> Array:
        """Amplitudes that fit by what the last bursts did, if the motion grows by the cube of the width."""
        seen = self.seen
        used = max(float(self.envelope.used(seen.recent).max()), 1e-12)
        if self.no_response:  # all of that was drift
            return np.full(len(self.amplitude), np.inf)
        if self.one_sided and used > 1.3 * seen.aim:  # more of the same would only add to it
            return np.zeros(len(self.amplitude))
        widened = (width / self.last.width) ** 3
        used = used + (widened - 1) * seen.most_swing if self.one_sided else used * widened
        return np.asarray(self.amplitude * seen.aim / used)


def _plain(hold: Array | None) -> list[list[float]] | None:
    return None if hold is None else hold.tolist()


def _scaled(steps: list[Steps], sizes: Array) -> list[Steps]:
    return [[(float(level * size), n) for level, n in own] for own, size in zip(steps, sizes, strict=True)]
