"""Plans an experiment's next stage from its data so far. The solver runs this, not the tick."""

import math
import random

import numpy as np
from msgspec.structs import replace

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning.envelope import longest, share_of
from coopreg.agents.core.learning.hold import OUTLIERS, choose_hold
from coopreg.agents.core.learning.predictor import Predictor, fit_predictor, forced, response
from coopreg.agents.core.learning.pulses import burst, detrended, draw_bursts, draw_moves, move, shape
from coopreg.agents.core.lifecycle import Stage, Steps
from coopreg.design.arrays import Array

_EDGE = 0.8  # of the room: no plan counts on the rest
_WIDENING = 1.6  # from stage to stage. A double integrator moves by its square, which must still fit.
_WIDE = 4  # times the first width: bursts that reach down to the bandwidth of a usual loop
_MOVES, _LENGTHENING = 13, 1.4  # a trip's length in widths; from one stage's length to the next, once wide
_KEPT = 0.3  # of its furthest point: a plant that stays so far out after a push has integrated it
_CLEAR = 60.0  # an output's motion over its noise, summed in squares over a stage, that is worth a design
_AUTHORITY = 1.2
_WATCHED = 1.4  # of a stage's length: how far ahead its motion must fit
_ASTRAY = 0.06  # of the room: a plant whose mean has moved less has shown no need of feedback
_FASTEST_GROWTH, _SLOWEST_GROWTH, _GROWTH_WHILE_WIDENING = 4.0, 2.0, 1.3


def next_stage(review: ReviewJob) -> Stage:
    """Bursts as large as every model that fits allows, or none if the data are worth a design."""
    with np.errstate(all="ignore"):  # a model that diverges shows as one that leaves the room
        planner = _Planner(review)
        return replace(planner.plan(), authority=None if planner.model.exact else planner.authority.tolist())


class _Planner:
    def __init__(self, review: ReviewJob) -> None:
        self.review, self.envelope, self.last = review, review.envelope, review.last
        self.model = fit_predictor(review.z, review.w, review.seed)
        self.amplitude = np.abs(self.last.amplitude)
        self.old_hold = None if self.last.hold is None else np.array(self.last.hold)
        self.start = _advance(self.model, self.old_hold, review.ahead)
        self.recent = review.z[min(review.since, len(review.z) - 4 * self.last.width) :]
        self.share = share_of(self.envelope) * _EDGE
        one = shape([burst(self.last.width, side=side) for side in self.envelope.sides], self.last.rise)
        moved = forced(self.model, self.old_hold, one * self.amplitude, 2 * len(one))
        each = self.envelope.used(moved.swapaxes(2, 3)).max(axis=1)
        self.used, self.typical = (
            each.max(axis=0),
            np.median(each, axis=0),
        )  # by a burst of each input, as it was
        swings = np.abs(detrended(self.recent)).max(axis=0) - 3 * self.model.noise
        self.swing = float(
            (swings / self.envelope.scale)[
                self.envelope.outputs if self.envelope.on_top else slice(None)
            ].max()
        )
        # Feedback from a rough model is not let far beyond the inputs that the plant is known to bear.
        self.authority = np.abs(review.w).max(axis=0) * (math.inf if self.model.exact else _AUTHORITY)
        self.rng = random.Random(review.seed)

    def plan(self) -> Stage:
        if self._suffices():
            return self._resting()
        if (
            self._moves_due()
            and (samples := self._length(_MOVES * self.last.width * self._trips())) >= 8 * self.last.width
        ):
            return self._moves(samples)
        width = (
            math.ceil(_WIDENING * self.last.width) if self.last.grown and self._widens() else self.last.width
        )
        if (samples := self._length(max(7 * width, 16 * len(self.amplitude)))) < 8:
            return self._resting(over=False)
        return self._bursts(width, samples)

    def _length(self, least: int) -> int:
        """Stages grow longer once they have no other way to say more, and end with a given duration."""
        review, given = self.review, self.envelope.samples
        longer = (
            math.ceil(_LENGTHENING * len(self.recent))
            if self._wide() and self.last.grown and not self._timid()
            else 0
        )
        samples = min(max(least, longer), longest(self.envelope.rate) // 4)
        left = math.inf if given is None else given - len(review.z) - len(review.ahead) - self.last.rise
        return int(left) if left < 2 * samples else samples

    def _bursts(self, width: int, samples: int) -> Stage:
        envelope, most = self.envelope, self._most(width)
        steps = [draw_bursts(width, samples, side, self.rng) for side in envelope.sides]
        rise = envelope.rise(most) if envelope.pinned is None else 1
        hold, free = self._hold(2 * samples + len(self.review.ahead))
        free, moved = self._forecast(hold, free, shape(steps, rise) * most)
        # Where the models disagree wildly, what was seen bounds the motion better than the worst of them.
        proven = self._proven(width) / np.maximum(most, 1e-300)
        likely = np.clip(self._shares(free[:1], moved[:1]), proven / 3, proven).clip(0, 1)
        shares = np.maximum(self._shares(free, moved), likely)
        if envelope.pinned is not None:  # only the width can give
            if shares.min() < 1 and len(self.review.z) >= self.review.least:
                return self._resting()
            if shares.min() < 1 and width > self.last.width:
                return self._bursts(self.last.width, samples)
            shares = np.ones(len(shares))
        grown, amplitude = self._grown(shares, moved, width), (shares * most).tolist()
        return Stage(
            _scaled(steps, amplitude), amplitude, width, rise, _plain(hold), grown, exact=self.model.exact
        )

    def _moves(self, samples: int) -> Stage:
        width, trips, most = self.last.width, self._trips(), self._most(self.last.width, cautious=True)
        rise = self.envelope.rise(most)
        hold, free = self._hold(2 * samples + len(self.review.ahead))
        counts = self._integrators(hold, samples // (4 * trips))
        # Where the input is capped, a longer push takes an integrator further.
        one = shape([move(count, width, 4 * width, 0, 1) for count in counts], rise) * most
        used = self.envelope.used(forced(self.model, hold, one, len(one)).swapaxes(2, 3)).max(axis=(0, 1))
        longer = np.clip(self.share / np.maximum(used, 1e-12), 1, 2.5) ** (1 / np.maximum(counts, 1))
        pushes = zip(counts, np.rint(width * longer).astype(int).tolist(), strict=True)
        steps = [draw_moves(count, push, samples, trips, self.rng) for count, push in pushes]
        shares = self._shares(*self._forecast(hold, free, shape(steps, rise) * most))
        steps = _scaled(steps, (shares * most).tolist())
        return replace(self.last, steps=steps, rise=rise, hold=_plain(hold), moves=True, over=False)

    def _trips(self) -> int:
        """More inputs take more moves to tell apart."""
        return (len(self.amplitude) + 1) // 2

    def _integrators(self, hold: Array | None, dwell: int) -> list[int]:
        """For each input, the most integrators whose move would leave the plant moved. Too many is the safe side."""
        counts, width = np.zeros(len(self.amplitude), dtype=int), self.last.width
        for count in (1, 2):
            signal = (
                shape([move(count, width, max(dwell, 4 * width), 0, 1)] * len(counts), 1) * self.amplitude
            )
            moved = forced(self.model, hold, signal, len(signal))
            moved = moved / self.envelope.scale[:, None]
            furthest = np.take_along_axis(moved, np.abs(moved).argmax(axis=1, keepdims=True), axis=1)[:, 0]
            kept = (moved[:, -1] * furthest).sum(axis=1) / (furthest**2).sum(axis=1)
            counts[np.median(kept, axis=0) > _KEPT] = count
        return list(map(int, counts))

    def _forecast(self, hold: Array | None, free: Array, signal: Array) -> tuple[Array, Array]:
        """The free motion and that from each input's signal, by the models that can be believed."""
        free = free[:, : round(_WATCHED * len(signal)) + len(self.review.ahead)]
        moved = forced(self.model, hold, signal * self._underrated(), free.shape[1])
        flights = self.envelope.used(free).max(axis=1)
        sane = flights <= np.sort(flights)[-1 - OUTLIERS]
        sane[0] = True
        # A plant that has stayed by itself so far refutes every model that flies off.
        if self.review.still and self.old_hold is None and (flights[sane] < 1).any():
            sane &= flights < 1
        return free[sane], moved[sane]

    def _resting(self, over: bool = True) -> Stage:
        hold, _ = self._hold(2 * len(self.review.z), resting=True)
        return replace(self.last, steps=[], hold=_plain(hold), over=over, exact=self.model.exact)

    def _hold(self, samples: int, resting: bool = False) -> tuple[Array | None, Array]:
        envelope, z = self.envelope, self.review.z
        unit = np.minimum(
            self.amplitude / np.maximum(self.used, 1e-9), 2 * envelope.largest(4 * self.last.width)
        )
        free = 20 * np.abs(z).max(axis=0) + 1e-30  # a signal without a room still has to be stable
        scale = np.where(np.isfinite(envelope.scale), envelope.scale, free)
        astray = envelope.used(z[len(z) // 2 :].mean(axis=0)) > _ASTRAY
        if self.review.still:
            astray &= envelope.used(z[-self.last.width :].mean(axis=0)) > 3 * _ASTRAY
        # Feedback from a model that has barely seen the inputs is a last resort.
        urgent = envelope.used(z[-4:].mean(axis=0)) * (1 + (samples / 2) / len(z)) > _EDGE
        needed = (
            resting or self.old_hold is not None or bool(astray and (urgent or self._clarity() > _CLEAR / 2))
        )
        needed &= not (self.review.still and envelope.sides.all())  # such inputs are safest at rest
        return choose_hold(
            self.model, envelope, self.start, unit, scale, self.authority if needed else None, samples
        )

    def _largest(self, width: int) -> Array:
        return np.minimum(self.envelope.largest(width), self.review.ceiling)

    def _most(self, width: int, cautious: bool = False) -> Array:
        """The model is only trusted so far beyond the amplitudes that it has seen."""
        if self.envelope.pinned is not None:
            return self.envelope.pinned
        growth = np.sqrt(self.share / np.maximum(self.typical, 1e-12))
        if not self.model.exact:
            growth = np.minimum(growth, 0.7 / max(self.swing, 1e-12))
        growth = growth.clip(_SLOWEST_GROWTH, 30.0 if self.model.exact else _FASTEST_GROWTH)
        if (cautious or self.last.moves or width > self.last.width) and not self.model.exact:
            growth = np.minimum(growth, _GROWTH_WHILE_WIDENING)
        return np.asarray(np.minimum(self.amplitude * growth, self._largest(width)))

    def _proven(self, width: int) -> Array:
        """Amplitudes that fit by what the last stage did, if the motion grows by the cube of the width."""
        seen = self.share if self.last.moves else max(float(self.envelope.used(self.recent).max()), 1e-12)
        return np.asarray(self.amplitude * self.share / seen * (self.last.width / width) ** 3)

    def _shares(self, free: Array, moved: Array) -> Array:
        """How much of each input's `moved` fits beside the `free` motion. Each gets a like part of the room."""
        room, noise = self.envelope.room, 3 * self.model.noise
        least = 0.1 if self.review.still else 0.25  # a drifting plant is only held once it is known
        down = np.maximum(_EDGE * room[0] - noise + free.min(axis=0), least * room[0])
        up = np.maximum(_EDGE * room[1] - noise - free.max(axis=0), least * room[1])

        def taken(z: Array) -> float:
            return float(np.maximum(-z / down, z / up).max()) / share_of(self.envelope)

        alone = np.array([max(taken(moved[..., j]), 1e-12) for j in range(moved.shape[-1])])
        part = 1.0
        while taken(moved @ (shares := np.minimum(part / alone, 1.0))) > 1.001 and part > 0.5 / len(alone):
            part *= 0.85
        return np.asarray(np.maximum(shares, 0.02))

    def _grown(self, shares: Array, moved: Array, width: int) -> bool:
        """Every input is bounded by the room or by its limits, and no longer by caution."""
        fills = self.envelope.used(moved[0].swapaxes(1, 2)).max(axis=0) > self.share / (1 + len(shares))
        return bool(((shares < 1) | fills | (self._most(width) >= 0.7 * self._largest(width))).all())

    def _wide(self) -> bool:
        return self.last.width >= _WIDE * self.envelope.first_width

    def _timid(self) -> bool:
        """Doubt has kept the bursts far below both the room and the limits, and it is early enough to try again."""
        early = len(self.review.z) < 200 * self.envelope.first_width and not self.last.moves
        return early and self.swing < self.share / 2.5 and not self._at_limit().any()

    def _moves_due(self) -> bool:
        """Between stages of bursts, once these show the plant. A one-sided input has moved it all along."""
        envelope, last = self.envelope, self.last
        able = envelope.pinned is None and not envelope.sides.any() and not envelope.on_top
        shown = self._wide() and last.grown and (not self._widens() or self._clarity() >= _CLEAR)
        return able and shown and not last.moves and not self._timid()

    def _at_limit(self) -> Array:
        return np.asarray(self.amplitude >= 0.95 * self._largest(self.last.width))

    def _widens(self) -> bool:
        """Past the usual width, only while the input's limit, or its one side, keeps the motion small."""
        at_limit = self._at_limit() & (self.used < self.share / 2)
        return not self._wide() or bool(at_limit.any() or self.envelope.sides.any())

    def _suffices(self) -> bool:
        review, samples = self.review, len(self.review.z)
        given = self.envelope.samples
        runs_away = given is not None and self._runs_away(given - samples)
        if given is not None and not runs_away:
            return False  # a given duration holds for a plant that can stay in its room by itself
        if samples < review.least:
            return False
        shown = (self.used > self.share * (0.01 if runs_away else 0.2)) | (
            self._at_limit() & (review.still or self.envelope.pinned is not None)
        )
        if self.model.exact and shown.all():
            return True
        if not self.last.grown or self._moves_due() or (self._timid() and not self.envelope.sides.any()):
            return False
        weary = samples > 1000 * self.envelope.first_width and not self._widens()
        return self._wide() and (weary or self._clarity() >= _CLEAR)

    def _clarity(self) -> float:
        """Of the output that the last stage showed least clearly."""
        outputs = self.envelope.outputs
        swing = np.linalg.norm(detrended(self.recent[:, outputs]), axis=0)
        ratio = float((swing / (self.model.noise[outputs] + 1e-150)).min())
        return math.sqrt(max(ratio**2 - len(self.recent), 0.0))

    def _underrated(self) -> float:
        """By how much the last stage moved the plant further than the models say."""
        if self.model.exact or self.envelope.on_top or not self.last.steps or self.last.moves:
            return 1.0
        return float(np.clip(self.swing / max(self.typical.sum(), 1e-12), 1, 8))

    def _runs_away(self, samples: int) -> bool:
        """The plant would leave its room within so many samples, but for the hold."""
        free = response(self.model.A[:1], self.model.C[:1], self.start[:1], max(samples, 1))
        return self.old_hold is not None and bool(self.envelope.used(free[..., 0]).max() > 1)


def _advance(model: Predictor, hold: Array | None, signal: Array) -> Array:
    A, xi = model.closed(hold), np.tile(model.now[:, None], (len(model.A), 1, 1))
    for push in signal @ model.B.T:
        xi = A @ xi + push[:, None]
    return xi


def _plain(hold: Array | None) -> list[list[float]] | None:
    return None if hold is None else hold.tolist()


def _scaled(steps: list[Steps], sizes: list[float]) -> list[Steps]:
    return [
        [(float(level * size), samples) for level, samples in own]
        for own, size in zip(steps, sizes, strict=True)
    ]
