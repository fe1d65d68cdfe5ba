"""An experiment that sizes itself: a probe, and then stages that the solver plans one by one."""

import math
import random
from array import array
from operator import sub

import numpy as np

from coopreg.agents.core.jobs import ReviewJob
from coopreg.agents.core.learning import advice, lags
from coopreg.agents.core.learning.envelope import Envelope, longest
from coopreg.agents.core.learning.freeze import FROZEN, FreezeWatch
from coopreg.agents.core.learning.probe import Probe
from coopreg.agents.core.learning.pulses import broken_off, shape
from coopreg.agents.core.lifecycle import Stage
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.arrays import Array

_BRAKE = 0.7  # of the room: past this the bursts stop, and the stage is reviewed at once
_LOST = 1.5  # of the room: feedback that has let the plant go so far may be what drives it
_SURPRISE = 1.5  # a plan is void if the plant has since gone this many times as far as its review saw
_FEWEST = 100  # samples for a design
_MORE = (1.3, 2.0, 3.0)  # times the data so far, after each refused design
_MOST_DESIGNS = len(_MORE) + 1


class StagedExperiment:
    """Call `step` and then `record` once a sample. Time is counted in samples."""

    def __init__(self, envelope: Envelope, first: list[float], seed: int) -> None:
        self.review: ReviewJob | None = None  # for the solver; `follow` takes the answer
        self.over = self.cut_short = self.exact = False
        self.failure = ""  # why no design is worth trying
        self._envelope, self._first, self._seed = envelope, first, seed
        self._probe = Probe(envelope, random.Random(seed))
        self._stage: Stage | None = None  # None while probing
        self._next: Stage | None = None
        self._played: list[tuple[int, Stage]] = []
        self._hold: Array | None = None
        self._authority = np.array(np.inf)
        self._signal, self._since, self._review_at = self._probe.pause(), 0, -1
        self._asked_at: int | None = None
        self._latency = round(0.3 * envelope.rate) + 2  # of the solver, in samples
        self._rows, self._samples, self._least, self._designs = array("d"), 0, _FEWEST, 1
        self._lately = self._reviewed = 0.0  # the most room used in this stage: so far, and at its review
        self._room: list[list[float]] = envelope.room.T.tolist()
        self._brake, self._used, self._peak, self._elapsed = _BRAKE, 0.0, 0.0, 0.0
        self._z, self._rest = [0.0] * len(first), np.zeros(len(envelope.slew))
        self._Z = np.zeros((len(lags.A) + 1, len(first) + len(self._rest)))  # and a row for the new sample
        self._freeze, self._probed = FreezeWatch(), 0
        self._limit = envelope.samples or longest(envelope.rate)
        self._bank = np.hstack([lags.A, lags.B])

    @property
    def may_go_on(self) -> bool:
        """Whether more data can be had, should a design be refused."""
        spent = self._designs >= _MOST_DESIGNS or self._elapsed * self._envelope.rate >= 0.9 * self._limit
        return not (spent or self.cut_short or self.failure) and self._envelope.samples is None

    @property
    def progress(self) -> str:
        """Where the experiment stands, in words."""
        now = self._stage or self._probe
        amplitude = ", ".join(f"{a:.2g}" for a in now.amplitude)
        doing = "probing" if self._stage is None else "gathering" if self._stage.grown else "growing"
        used, rate = f"{100 * self._peak:.0f} % of the room used", self._envelope.rate
        if self.over:
            return f"holding the plant, {used}"
        return f"{doing} at amplitude {amplitude}, {used}, {self._elapsed:.0f} s of at most {self._limit / rate:.0f}"

    def account(self, config: FollowerConfig) -> str:
        """Why the experiment ended, and what would mend it, for when its data are refused."""
        seconds = self._elapsed
        if self.failure or self.may_go_on:
            return self.failure
        if self.cut_short:
            return advice.left_room(config, seconds, by_itself=not self._probe.still)
        if self._envelope.samples is not None:
            return "Leave out experiment.duration, and the experiment goes on until its data suffice."
        mend = "more room" if self._peak > 0.25 else "wider limits.input or limits.slew"
        return (
            f"The experiment gave up after {seconds:.1f} s at design {self._designs}, with "
            f"{100 * self._peak:.0f} % of its room used. It may need {mend}, or a less noisy sensor."
        )

    def step(self, signals: list[float], elapsed: float) -> Array:
        """What to add to the resting input, given the watched signals and the seconds since the start."""
        z = self._z = list(map(sub, signals, self._first))
        self._used = max(max(-a / down, a / up) for a, (down, up) in zip(z, self._room, strict=True))
        self._peak, self._lately = max(self._peak, self._used), max(self._lately, self._used)
        if not self.over:
            self._elapsed = elapsed
            self._advance()
        if self._used > _LOST * (1 if self._probe.still else 2):
            self._hold = None
        k = self._samples - self._since
        w = self._signal[k] if k < len(self._signal) else self._rest
        if (hold := self._hold) is not None:
            feedback = hold[:, 0] + hold[:, 1:].dot(self._Z.ravel()[: hold.shape[1] - 1])
            w = w + np.minimum(np.maximum(feedback, -self._authority), self._authority)
        return w

    def record(self, w: list[float]) -> None:
        """What was in fact added to the resting input."""
        self._Z[-1] = row = [*self._z, *w]
        self._Z[:-1] = self._bank.dot(self._Z)
        self._rows.extend(row)
        self._samples += 1

    def follow(self, stage: Stage | None) -> None:
        """Take the answer to a review, to begin once the present bursts have ended. None is a refused design."""
        if stage is None:
            self._go_on()
            return
        if self._asked_at is not None:
            self._latency, self._asked_at = self._samples - self._asked_at, None
        if (
            self.over or self._review_at >= 0
        ):  # it was overtaken by the end or the brake, and only its hold is of use
            self._take_hold(stage)
        else:
            self._next = stage

    def _go_on(self) -> None:
        self._least = round(_MORE[self._designs - 1] * self._samples)
        self.over, self._designs = False, self._designs + 1
        self._signal, self._review_at = self._signal[:0], self._samples

    def _advance(self) -> None:
        self.cut_short = self._used > 1
        self.over = self.cut_short or round(self._elapsed * self._envelope.rate) >= self._limit
        if self.over:
            if self._stage is not None and self._brake < math.inf:
                self._cut_off(self._stage)
            return
        if self._stage is not None and self._used > self._brake and len(self._signal):
            self._cut_off(self._stage)
        if self._samples - self._since >= len(self._signal):
            if self._stage is None:
                self._probe_on()
            elif self._next is not None and self._lately > _SURPRISE * self._reviewed + 0.05:
                self._next, self._review_at = None, self._samples
            elif self._next is not None:
                self._begin(self._next)
        in_time = self._samples + self._latency < self._limit  # or the design would wait for the answer
        if (
            0 <= self._review_at <= self._samples
            and in_time
            and self._asked_at is None
            and self._next is None
        ):
            self._ask_unless_frozen()

    def _cut_off(self, stage: Stage) -> None:
        """Stopping in mid-burst would leave an integrator running, so what was played is undone."""
        if stage.steps and (played := self._samples - self._since) < len(self._signal):
            undone = shape(
                [
                    broken_off(own, played, most)
                    for own, most in zip(stage.steps, stage.amplitude, strict=True)
                ],
                stage.rise,
            )
            undone[played:] *= self._envelope.sides == 0
            self._signal = undone[:played] if self._envelope.sides.all() else undone
        self._next, self._review_at, self._brake = None, self._samples, math.inf

    def _ask_unless_frozen(self) -> None:
        """To the solver a frozen sensor is a plant that needs more. So a stage that did move it is played again."""
        assert self._stage is not None
        z = self._table(self._probed)[:, : len(self._z)]
        if not len(self._signal) or self._brake == math.inf or not (stuck := self._freeze.stuck_for(z)):
            if self._stage.steps:
                self._freeze.note(self._stage, z[self._since - self._probed :] / self._envelope.scale)
            self._ask()
        elif self._stage is not self._freeze.last_responsive:
            self._next, self._hold, self._review_at, self._reviewed = (
                self._freeze.last_responsive,
                None,
                -1,
                1.0,
            )
        elif stuck < self._samples - self._since:
            self._ask()
        else:
            self.over, self.failure = True, FROZEN
            self._cut_off(self._stage)

    def _probe_on(self) -> None:
        probe = self._probe
        signal = probe.following(self._table(self._since)[:, : len(self._z)])
        if probe.silent:
            self.over, self.failure = True, advice.silence(probe)
        elif signal is not None:
            self._signal, self._since = signal, self._samples
        else:
            self._stage = Stage(
                [], probe.amplitude.tolist(), probe.width, self._envelope.rise(probe.amplitude), grown=True
            )
            self._signal, self._since, self._review_at = self._signal[:0], self._samples, self._samples
            self._probed = self._samples
            if self._envelope.samples is not None:  # a given duration has no time to wait in
                self._signal = probe.burst()

    def _take_hold(self, stage: Stage) -> None:
        self._hold = None if stage.hold is None else np.array(stage.hold)
        self._authority = np.array(stage.authority or np.inf)

    def _begin(self, stage: Stage) -> None:
        self._stage, self._next, self._lately = stage, None, self._used
        self._take_hold(stage)
        self._brake, self._review_at = max(_BRAKE, self._used + 0.1), -1
        self.over, self.exact = stage.over, stage.exact
        if not stage.steps:
            return
        self._signal = shape(stage.steps, stage.rise)
        self._played.append((self._samples, stage))
        self._since, length = self._samples, len(self._signal)
        self._review_at = self._samples + min(max(length - self._latency, 4 * stage.width), length)

    def _ask(self) -> None:
        assert self._stage is not None
        left = self._signal[self._samples - self._since :]
        ahead = np.vstack([left, np.zeros((max(self._latency - len(left), 0), len(self._rest)))])
        z, w = np.hsplit(self._table(0), [len(self._z)])
        probe, seed = self._probe, self._seed + self._samples
        self.review = ReviewJob(
            self._envelope,
            z,
            w,
            self._stage,
            self._since,
            self._played.copy(),
            ahead,
            probe.ceiling,
            probe.still,
            self._least,
            self._designs > 1,
            seed,
        )
        self._asked_at, self._review_at, self._reviewed = self._samples, -1, self._lately

    def _table(self, first: int) -> Array:
        channels = self._Z.shape[1]
        return np.frombuffer(self._rows[first * channels :]).reshape(-1, channels)
