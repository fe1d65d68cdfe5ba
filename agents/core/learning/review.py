"""Plans an experiment's next stage from its data so far. The solver runs this, not the tick."""

import math
import random

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning.envelope import longest
from coopreg.agents.core.learning.evidence import CLEAR, Evidence
from coopreg.agents.core.learning.pulses import draw_bursts, draw_moves, move, shape
from coopreg.agents.core.lifecycle import Stage, Steps
from coopreg.design.arrays import Array

_WIDENING = 1.6  # from stage to stage. A double integrator moves by its square, which must still fit.
_WIDE = 4  # times the first width: bursts that reach down to the bandwidth of a usual loop
_TRIP = 13  # the length of a round of moves, in widths
_CLIMB = 0.05  # of the room in a stage
_LENGTHENING = 1.4  # from one stage's length to the next, once the bursts are wide
_FASTEST_GROWTH, _SLOWEST_GROWTH, _GROWTH_IN_A_NEW_SHAPE, _EXACT_GROWTH = 4.0, 2.0, 1.3, 30.0
_HURRIED = 10.0  # the growth for a plant that drifts and has not answered yet


def next_stage(review: ReviewJob) -> Stage:
    """Steps as large as the models that fit allow, or none if the data are worth a design."""
    with np.errstate(all="ignore"):  # a model that diverges shows as one that leaves the room
        seen = Evidence(review)
        stage = _Planner(review, seen).plan()
    return replace(stage, authority=None if seen.exact else seen.authority.tolist(), exact=seen.exact)


class _Planner:
    def __init__(self, review: ReviewJob, seen: Evidence) -> None:
        self.review, self.seen, self.envelope, self.last = review, seen, review.envelope, review.last
        self.amplitude, self.rng = np.array(self.last.amplitude), random.Random(review.seed)
        self.trips = (len(self.amplitude) + 1) // 2  # more inputs take more moves to tell apart
        self.wide = self.last.width >= _WIDE * self.envelope.first_width
        self.at_limit = self.amplitude >= 0.95 * self._largest(self.last.width)

    def plan(self) -> Stage:
        width = self.last.width
        if self._suffices():
            return self._resting()
        if (
            self._moves_due()
            and (samples := self._length(_TRIP * width * self.trips)) >= 8 * width * self.trips
        ):
            return self._moves(samples)
        if self.last.grown and self._widens():
            width = math.ceil(_WIDENING * width)
        if (samples := self._length(max(7 * width, 16 * len(self.amplitude)))) < 8:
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
        if not self.last.grown or self._moves_due() or (self._timid() and not self.envelope.sides.any()):
            return False
        weary = samples > 1000 * self.envelope.first_width and not self._widens()
        return self.wide and (weary or self.last.clear or seen.clarity >= CLEAR)

    def _moves_due(self) -> bool:
        """Between stages of bursts, once these show the plant. A one-sided input has moved it all along."""
        envelope, last = self.envelope, self.last
        able = envelope.pinned is None and not envelope.sides.any() and not envelope.on_top
        shown = self.wide and last.grown and (not self._widens() or self.seen.clarity >= CLEAR)
        return able and shown and not last.moves and not self._timid()

    def _widens(self) -> bool:
        """Past the usual width, only while the input's limit, or its one side, keeps the motion small."""
        small = self.at_limit & (self.seen.worst < self.seen.aim / 2)
        return not self.wide or bool(small.any() or self.envelope.sides.any())

    def _timid(self) -> bool:
        """Doubt has kept the bursts far below both the room and the limits, and it is early enough to try again."""
        early = len(self.review.z) < 200 * self.envelope.first_width and not self.last.moves
        return early and self.seen.swing < self.seen.aim / 2.5 and not self.at_limit.any()

    def _length(self, samples: int) -> int:
        """Stages grow longer once they have no other way to say more, and end with a given duration."""
        review, given = self.review, self.envelope.samples
        if self.wide and self.last.grown and not self._timid():
            samples = max(samples, math.ceil(_LENGTHENING * len(self.seen.recent)))
        samples = min(samples, longest(self.envelope.rate) // 4)
        left = math.inf if given is None else given - len(review.z) - len(review.ahead) - self.last.rise
        return int(left) if left < 2 * samples else samples

    def _bursts(self, width: int, samples: int) -> Stage:
        envelope, seen = self.envelope, self.seen
        most = self._most(width, new_shape=self.last.moves or width > self.last.width)
        steps = [draw_bursts(width, samples, side, self.rng) for side in envelope.sides]
        rise = envelope.rise(most) if envelope.pinned is None else 1
        horizon = max(2 * samples, len(self.review.z) * bool(envelope.sides.any()))
        hold, free = seen.hold(horizon + len(self.review.ahead))
        free, moved = seen.forecast(hold, free, shape(steps, rise) * most)
        # Where the models disagree wildly, what was measured bounds the motion better than the worst of them.
        proven = self._proven(width) / np.maximum(most, 1e-300)
        likely = np.clip(seen.shares(free[:1], moved[:1]), proven / 3, proven).clip(0, 1)
        shares = np.maximum(seen.shares(free, moved), likely)
        if envelope.pinned is not None:  # only the width can give
            if shares.min() < 1 and len(self.review.z) >= self.review.least:
                return self._resting()
            if shares.min() < 1 and width > self.last.width:
                return self._bursts(self.last.width, samples)
            shares = np.ones(len(shares))
        fills = envelope.used(moved[0].swapaxes(1, 2)).max(axis=0) > seen.aim / (1 + len(shares))
        grown = bool(((shares < 1) | fills | (most >= 0.7 * self._largest(width))).all())
        return Stage(
            _scaled(steps, shares * most), (shares * most).tolist(), width, rise, _plain(hold), grown
        )

    def _moves(self, samples: int) -> Stage:
        seen, width = self.seen, self.last.width
        most = self._most(width, new_shape=True)
        rise = self.envelope.rise(most)
        hold, free = seen.hold(2 * samples + len(self.review.ahead))
        counts = seen.integrators(hold, samples // (4 * self.trips))
        if hold is None:  # a held step would throw an integrator that the models have missed
            most = np.where(counts, most, most * (2 * width * 4 * self.trips / samples) ** 2 / 2)
        # Where the input is capped, a longer push takes an integrator further.
        one = shape([move(count, width, 4 * width, 0, 1) for count in counts], rise) * most
        short = np.clip(seen.aim / np.maximum(seen.motions(hold, one, len(one)).max(axis=0), 1e-12), 1, 2.5)
        pushes = np.rint(width * short ** (1 / np.maximum(counts, 1))).astype(int).tolist()
        steps = [
            draw_moves(n, push, samples, self.trips, self.rng) for n, push in zip(counts, pushes, strict=True)
        ]
        steps = _scaled(steps, most * seen.shares(*seen.forecast(hold, free, shape(steps, rise) * most)))
        clear = seen.clarity >= CLEAR
        return replace(
            self.last, steps=steps, rise=rise, hold=_plain(hold), moves=True, clear=clear, over=False
        )

    def _resting(self, over: bool = True) -> Stage:
        hold, _ = self.seen.hold(2 * len(self.review.z), resting=True)
        return replace(self.last, steps=[], hold=_plain(hold), over=over)

    def _largest(self, width: int) -> Array:
        return np.minimum(self.envelope.largest(width), self.review.ceiling)

    def _most(self, width: int, new_shape: bool) -> Array:
        """The models are only trusted so far beyond the amplitudes that they have seen."""
        if self.envelope.pinned is not None:
            return self.envelope.pinned
        growth = np.sqrt(self.seen.aim / np.maximum(self.seen.typical, 1e-12)).clip(
            _SLOWEST_GROWTH, _EXACT_GROWTH
        )
        if not self.seen.exact:
            growth = np.minimum(growth, self._growth_by_measure(width, new_shape))
        return np.asarray(np.minimum(self.amplitude * growth, self._largest(width)))

    def _growth_by_measure(self, width: int, new_shape: bool) -> float:
        """What the measurements allow, whatever the models say."""
        seen, envelope, z = self.seen, self.envelope, self.review.z
        unfelt = not (self.review.still or envelope.on_top) and seen.clarity < CLEAR / 10
        growth = min(
            max(0.7 / max(seen.swing, 1e-12), _SLOWEST_GROWTH), _HURRIED if unfelt else _FASTEST_GROWTH
        )
        if new_shape:
            growth = _GROWTH_IN_A_NEW_SHAPE
        if envelope.sides.any():  # while the plant is climbing, it has not yet shown the last stage's effect
            before = z[: -len(seen.recent)]
            climb = envelope.used(seen.recent).max() - envelope.used(before).max(initial=0.0)
            return min(growth, max(_CLIMB / max(float(climb), 1e-12), 1.0))
        if width > self.last.width and self.review.still:  # it may be a double integrator
            moved = float(envelope.used(seen.recent - seen.recent[0]).max()) * (width / self.last.width) ** 2
            return min(growth, 1.5 * seen.aim / max(moved, 1e-12))
        return growth

    def _proven(self, width: int) -> Array:
        """Amplitudes that fit by what the last bursts did, if the motion grows by the cube of the width."""
        seen = self.seen
        used = seen.aim if self.last.moves else max(float(self.envelope.used(seen.recent).max()), 1e-12)
        if self.envelope.sides.any() and used > 1.3 * seen.aim:  # more of the same would only add to it
            return np.zeros(len(self.amplitude))
        return np.asarray(self.amplitude * seen.aim / used * (self.last.width / width) ** 3)


def _plain(hold: Array | None) -> list[list[float]] | None:
    return None if hold is None else hold.tolist()


def _scaled(steps: list[Steps], sizes: Array) -> list[Steps]:
    return [[(float(level * size), n) for level, n in own] for own, size in zip(steps, sizes, strict=True)]
