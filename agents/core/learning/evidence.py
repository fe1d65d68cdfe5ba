"""What an experiment has shown so far, and what that forecasts. The solver runs this, not the tick."""

import math

import numpy as np

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning.envelope import share_of
from coopreg.agents.core.learning.hold import OUTLIERS, choose_hold
from coopreg.agents.core.learning.predictor import fit_predictor, forced, response
from coopreg.agents.core.learning.pulses import burst, detrended, move, shape
from coopreg.design.arrays import Array

CLEAR = 60.0  # an output's motion over its noise, summed in squares over a stage, that is worth a design
_EDGE = 0.8  # of the room: no plan counts on the rest
_KEPT = 0.3  # of its furthest point: a plant that stays so far out after a push has integrated it
_AUTHORITY = 1.2  # feedback from a rough model is not let further beyond the inputs that have been tried
_WATCHED = 1.4  # of a stage's length: how far ahead its motion must fit
_ASTRAY = 0.06  # of the room: a plant whose mean has moved less has shown no need of feedback


class Evidence:
    """Motions are shares of the room. Forecasts of z are (models, samples, signals), and then inputs if apart."""

    def __init__(self, review: ReviewJob) -> None:
        envelope, last = self._envelope, self._last = review.envelope, review.last
        self._review, self._model = review, fit_predictor(review.z, review.w, review.seed)
        self._old_hold = None if last.hold is None else np.array(last.hold)
        self._start = self._model.after(self._old_hold, review.ahead)
        self.exact, self.aim = self._model.exact, share_of(envelope) * _EDGE
        self.recent = review.z[min(review.since, len(review.z) - 4 * last.width) :]  # the last stage
        self.authority = np.abs(review.w).max(axis=0) * (math.inf if self.exact else _AUTHORITY)
        one = shape([burst(last.width, side=side) for side in envelope.sides], last.rise) * last.amplitude
        each = self.motions(self._old_hold, one, 2 * len(one))
        self.worst, self.typical = each.max(axis=0), np.median(each, axis=0)  # after a burst of each input
        swings = (np.abs(detrended(self.recent)).max(axis=0) - 3 * self._model.noise) / envelope.scale
        self.swing = float((swings[envelope.outputs] if envelope.on_top else swings).max())  # as measured

    @property
    def clarity(self) -> float:
        """Of the output that the last stage showed least clearly; see CLEAR."""
        outputs = self._envelope.outputs
        swing = np.linalg.norm(detrended(self.recent[:, outputs]), axis=0)
        ratio = float((swing / (self._model.noise[outputs] + 1e-150)).min())
        return math.sqrt(max(ratio**2 - len(self.recent), 0.0))

    def motions(self, hold: Array | None, signal: Array, samples: int) -> Array:
        """The furthest that each input's column of `signal` alone moves the plant, (models, inputs)."""
        return np.asarray(
            self._envelope.used(forced(self._model, hold, signal, samples).swapaxes(2, 3)).max(axis=1)
        )

    def runs_away(self, samples: int) -> bool:
        """The plant would leave its room within so many samples, but for the hold."""
        free = response(self._model.A[:1], self._model.C[:1], self._start[:1], max(samples, 1))
        return self._old_hold is not None and bool(self._envelope.used(free[..., 0]).max() > 1)

    def hold(self, samples: int, resting: bool = False) -> tuple[Array | None, Array]:
        """The feedback for so many samples ahead, if any, and the forecast under it with no other input."""
        envelope, last = self._envelope, self._last
        unit = np.minimum(last.amplitude / np.maximum(self.worst, 1e-9), 2 * envelope.largest(4 * last.width))
        free = (
            20 * np.abs(self._review.z).max(axis=0) + 1e-30
        )  # a signal without a room still has to be stable
        scale = np.where(np.isfinite(envelope.scale), envelope.scale, free)
        needed = resting or self._old_hold is not None or self._strays(samples)
        needed &= not (self._review.still and envelope.sides.all())  # such inputs are safest at rest
        return choose_hold(
            self._model, envelope, self._start, unit, scale, self.authority if needed else None, samples
        )

    def integrators(self, hold: Array | None, dwell: int) -> list[int]:
        """For each input, the most integrators whose move would leave the plant moved. Too many is the safe side."""
        counts, width = np.zeros(len(self.worst), dtype=int), self._last.width
        for count in (1, 2):
            signal = (
                shape([move(count, width, max(dwell, 4 * width), 0, 1)] * len(counts), 1)
                * self._last.amplitude
            )
            moved = forced(self._model, hold, signal, len(signal)) / self._envelope.scale[:, None]
            furthest = np.take_along_axis(moved, np.abs(moved).argmax(axis=1, keepdims=True), axis=1)[:, 0]
            kept = (moved[:, -1] * furthest).sum(axis=1) / (furthest**2).sum(axis=1)
            counts[np.median(kept, axis=0) > _KEPT] = count
        return list(map(int, counts))

    def forecast(self, hold: Array | None, free: Array, signal: Array) -> tuple[Array, Array]:
        """The `free` motion and that from each input's signal, by the models that can be believed."""
        if not self._envelope.sides.any():  # what a one-sided input has put in may take long to show
            free = free[:, : round(_WATCHED * len(signal)) + len(self._review.ahead)]
        moved = forced(self._model, hold, signal * self._underrated(), free.shape[1])
        flights = self._envelope.used(free).max(axis=1)
        sane = flights <= np.sort(flights)[-1 - OUTLIERS]
        sane[0] = True
        # A plant that has stayed by itself so far refutes every model that flies off.
        if self._review.still and self._old_hold is None and (flights[sane] < 1).any():
            sane &= flights < 1
        return free[sane], moved[sane]

    def shares(self, free: Array, moved: Array) -> Array:
        """How much of each input's `moved` fits beside the `free` motion. Each gets a like part of the room."""
        room, noise = self._envelope.room, 3 * self._model.noise
        least = 0.1 if self._review.still else 0.25  # a drifting plant is only held once it is known
        least = 0.02 if self._envelope.sides.all() else least
        down = np.maximum(_EDGE * room[0] - noise + free.min(axis=0), least * room[0])
        up = np.maximum(_EDGE * room[1] - noise - free.max(axis=0), least * room[1])

        def taken(z: Array) -> float:
            return float(np.maximum(-z / down, z / up).max()) / share_of(self._envelope)

        alone = np.array([max(taken(moved[..., j]), 1e-12) for j in range(moved.shape[-1])])
        part = 1.0
        while taken(moved @ (shares := np.minimum(part / alone, 1.0))) > 1.001 and part > 0.5 / len(alone):
            part *= 0.85
        return np.asarray(np.maximum(shares, 0.02))

    def _strays(self, samples: int) -> bool:
        """Whether the measurements themselves call for feedback."""
        z, used = self._review.z, self._envelope.used
        astray = used(z[len(z) // 2 :].mean(axis=0)) > _ASTRAY
        if self._review.still:
            astray &= used(z[-self._last.width :].mean(axis=0)) > 3 * _ASTRAY
        # Feedback from a model that has barely seen the inputs is a last resort.
        urgent = used(z[-4:].mean(axis=0)) * (1 + samples / 2 / len(z)) > _EDGE
        return bool(astray and (urgent or self.clarity > CLEAR / 2))

    def _underrated(self) -> float:
        """By how much the last bursts moved the plant further than the models say."""
        if self.exact or self._envelope.on_top or not self._last.steps or self._last.moves:
            return 1.0
        return float(np.clip(self.swing / max(self.typical.sum(), 1e-12), 1, 8))
