"""What an experiment has shown so far, and what that forecasts. The solver runs this, not the tick."""

import math
from functools import cached_property

import numpy as np

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning.envelope import share_of
from coopreg.agents.core.learning.fitting import fit_predictor
from coopreg.agents.core.learning.hold import OUTLIERS, choose_hold
from coopreg.agents.core.learning.lag_model import forced, response
from coopreg.agents.core.learning.pulses import burst, detrended, shape
from coopreg.design.arrays import Array

GOOD_SNR = 60.0  # an output's motion over its noise, summed in squares over a stage, that is worth a design
_EDGE = 0.8  # of the room: no plan counts on the rest
_AUTHORITY = 1.2  # feedback from a rough model is not let further beyond the inputs that have been tried
_TRUSTED = 4.0  # times as much, by a linear model of clear data: inputs may have to cancel each other
_WATCHED = 1.4  # of a stage's length: how far ahead its motion must fit
_FAR = 0.4  # of the room: a plant that has drifted so far gets all the feedback that can be had
_STEEPER = 0.25  # noise flattens a model
_ASTRAY = 0.06  # of the room: a plant whose mean has moved less has shown no need of feedback


class Evidence:
    """Motions are shares of the room. Forecasts of z are (models, samples, signals), and then inputs if apart."""

    def __init__(self, review: ReviewJob) -> None:
        envelope, last = self._envelope, self._last = review.envelope, review.last
        # Under a running controller z goes with the reference too, which no transfer function from w explains.
        width, held = None if envelope.closed_loop else last.width, len(last.hold[0]) if last.hold else 0
        self._review, self._model = review, fit_predictor(review.z, review.w, width, held, review.seed)
        # The slow answer to a one-sided input is easily taken for drift.
        self._rests = review.still or bool(envelope.sides.all())
        self._old_hold = None if last.hold is None else np.array(last.hold)
        self._start = self._model.after(self._old_hold, review.ahead)
        self.exact, self.linear, self.aim = self._model.exact, self._model.linear, share_of(envelope) * _EDGE
        self.recent = review.z[min(review.since, len(review.z) - 4 * last.width) :]  # the last stage
        one = shape([burst(last.width, side=side) for side in envelope.sides], last.rise) * last.amplitude
        each = self.motions(self._old_hold, one, 2 * len(one))
        self.worst, self.typical = each.max(axis=0), np.median(each, axis=0)  # after a burst of each input
        # After the probe, each input's last burst counts, and its answer may have come late.
        played = self.recent if review.played else review.z[-16 * last.width * len(last.amplitude) :]
        swings = np.abs(detrended(played)).max(axis=0)
        if review.still and not envelope.sides.any():
            swings = np.maximum(swings, np.abs([played - played[0], played]).max(axis=1).min(axis=0))
        self.offset = float(envelope.used(self.recent[len(self.recent) // 2 :].mean(axis=0)))
        watched = envelope.outputs if envelope.closed_loop else slice(None)
        self.swing = float(((swings - 3 * self._model.noise) / envelope.scale)[watched].max())  # as measured
        self.most_swing = max(float((swings / envelope.scale)[watched].max()), 1e-12)  # if no noise was in it

    @cached_property
    def snr(self) -> float:
        """Of the output that the last stage showed least clearly; see CLEAR."""
        outputs = self._envelope.outputs
        swing = np.linalg.norm(detrended(self.recent[:, outputs]), axis=0)
        ratio = float((swing / (self._model.noise[outputs] + 1e-150)).min())
        return math.sqrt(max(ratio**2 - len(self.recent), 0.0))

    @cached_property
    def authority(self) -> Array:
        """The most that feedback may add to each input: what the drift calls for, and what is safe to keep up.

        Bursts cancel themselves, so their amplitude can be far more than the plant bears for long.
        """
        last, z = self._last, self._review.z
        trust = _TRUSTED if self.linear and self.snr > GOOD_SNR else 1.0
        tried = np.abs(self._review.w).max(axis=0) * (math.inf if self.exact else _AUTHORITY * trust)
        if self.exact or self._envelope.sides.any() or self.offset > _FAR:
            return np.asarray(tried)
        quarter = max(len(z) // 4, 1)
        drift = np.abs(z[-quarter:].mean(axis=0) - z[-2 * quarter : -quarter].mean(axis=0)) / quarter
        needed = 3 * last.width * (drift / self._envelope.scale).max()
        safe = 0.5 / 5 ** max(self.slope, 2)  # half of the room, if it is kept up for five widths
        before = np.array(last.authority) * 1.5 if last.hold and last.authority else 0.0
        per_room = np.array(last.amplitude) / self.most_swing
        return np.asarray(np.minimum(tried, np.maximum(trust * max(needed, safe) * per_room, before)))

    @cached_property
    def slope(self) -> float:
        """The power of a burst's width by which the motion grows, for the steepest input: 1 for an integrator."""
        inputs, half = len(self._last.amplitude), self._last.width // 2
        far, near = (
            np.median(self.motions(None, shape([burst(w)] * inputs, 1), 4 * w), axis=0)
            for w in (2 * half, half)
        )
        return float(np.clip(np.nan_to_num(np.log2(far / near), nan=3.0).max() + _STEEPER, 0, 3))

    @property
    def simple(self) -> bool:
        """The last bursts saw a plain gain, or very clearly an integrator, so wider ones would show little more."""
        slope = self.slope - _STEEPER
        sharp = self.snr > 8 * GOOD_SNR  # then a model reaches well beyond what was played
        return slope < 0.35 or (sharp and 0.85 < slope < 1.45)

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
        needed = (resting and not self._rests) or self._old_hold is not None or self._strays(samples)
        needed &= not (self._review.still and envelope.sides.all())  # such inputs are safest at rest
        authority, proven = self.authority if needed else None, self._old_hold if self._held_well() else None
        return choose_hold(self._model, envelope, self._start, unit, scale, authority, samples, proven)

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

    def _held_well(self) -> bool:
        """Whether the last stage, under its feedback, ended no further out than it began."""
        began = float(self._envelope.used(self.recent[: len(self.recent) // 2].mean(axis=0)))
        return self.offset < min(max(began, 3 * _ASTRAY), _FAR) and self.most_swing < 1.5 * self.aim

    def _strays(self, samples: int) -> bool:
        """Whether the measurements themselves call for feedback."""
        z, used = self._review.z, self._envelope.used
        astray = used(z[len(z) // 2 :].mean(axis=0)) > _ASTRAY
        if self._rests:
            # It has been on its way out for a while, and is not just ringing or answering late.
            means = np.array([part.mean(axis=0) for part in np.array_split(z[len(z) // 2 :], 3)])
            means /= self._envelope.scale
            before, lately, now = (means * np.sign(means[-1]))[:, np.abs(means[-1]).argmax()]
            astray &= 3 * min(before, lately) > now > max(3 * _ASTRAY, 0.9 * lately, 0.9 * before)
        # Feedback from a model that has barely seen the inputs is a last resort.
        urgent = used(z[-4:].mean(axis=0)) * (1 + samples / 2 / len(z)) > _EDGE
        return bool(astray and (urgent or (self._last.steps and self.snr > GOOD_SNR / 2)))

    def _underrated(self) -> float:
        """By how much the last bursts moved the plant further than the models say."""
        if self.exact or self._envelope.closed_loop or not self._last.steps:
            return 1.0
        return float(np.clip(self.swing / max(self.typical.sum(), 1e-12), 1, 8))
