"""The start of a self-sizing experiment: bursts that grow from far too small until the plant answers."""

import math
import random

import numpy as np

from coopreg.agents.core.learning.detector import ResponseDetector
from coopreg.agents.core.learning.envelope import Envelope, share_of
from coopreg.agents.core.learning.pulses import burst, draw_sign, shape
from coopreg.design.arrays import Array

_FIRST_OF_RANGE, _FIRST_UNLIMITED = 3e-5, 1e-6  # the first amplitude
_DETECTION_LEVEL, _ANSWER, _AIM = 0.02, 0.08, 0.45  # of the motion that later stages are sized for
_BLIND_GROWTH, _FASTEST_GROWTH, _SLOWEST_GROWTH = 4.0, 8.0, 1.5
_ONE_SIDED_GROWTH = 2.0
_FAST_WIDENING = 1.4  # from burst to burst, on a plant that drifts
_STEEPEST = 3  # the power of a burst's width by which the motion may grow
_FAINT_SWING, _MOST_WAITS = 2e-4, 3  # an answer of this size is watched to its peak, for so many bursts' time
_LATE_DISPLACEMENT = 0.08  # of the room
_ADRIFT = 0.2  # of the room: a plant that has gone so far by itself needs holding, on whatever is known


class Probe:
    """Listens, then plays a burst on all inputs until one is felt, and then on each in turn. It needs no model."""

    def __init__(self, envelope: Envelope, rng: random.Random) -> None:
        self.width, self.silent = envelope.first_width, False
        self.amplitude = _first_amplitude(envelope)
        self.ceiling = np.full(len(self.amplitude), math.inf)  # for inputs that move only free outputs
        self.patience = max(20.0, 500 / envelope.rate)  # seconds of the largest bursts, with no answer
        self._envelope, self._rng, self._sides = envelope, rng, envelope.sides
        # What a one-sided input puts in may take long to show. A given duration has no time to wait for that.
        self._one_sided = bool(self._sides.any()) and envelope.samples is None
        self._scale = share_of(envelope) * envelope.scale
        self._detector: ResponseDetector | None = None
        self._watched: list[Array] = []  # z since the last burst began
        self._last_sign = 1.0
        self._turn: int | None = None  # the input being played; None for all
        self._unanswered, self._fast_ramp, self._ending = 0, False, False

    @property
    def still(self) -> bool:
        """The plant has shown no motion of its own."""
        return self._detector is not None and self._detector.still

    def pause(self) -> Array:
        """The first signal: nothing, for long enough to see the noise and any drift."""
        return np.zeros((4 * self.width, len(self.amplitude)))

    def burst(self) -> Array:
        """One burst at the present amplitudes, (samples, inputs)."""
        steps = [
            burst(self.width, self._sign(j), side) if self._turn in (None, j) else []
            for j, side in enumerate(self._sides)
        ]
        if (
            self._turn is None and self._fast_ramp
        ):  # these may be all that a first model has to tell inputs apart
            steps = [[(0.0, j % 3 * self.width * 3 // 4), *own] for j, own in enumerate(steps)]
        if self._one_sided:
            steps = [[*own, (0.0, 4 * self._envelope.first_width)] for own in steps]
        return shape(steps, self._envelope.rise(self.amplitude)) * self.amplitude

    def following(self, z: Array) -> Array | None:
        """The next signal, given z (samples, signals) during the last one; None once probing is over."""
        envelope = self._envelope
        if (detector := self._detector) is None:
            self._detector = ResponseDetector(z, bool(self._sides.any()), moved=envelope.closed_loop)
            return self.burst()
        if envelope.pinned is not None or self._ending:
            return None
        detector.watch_drift(z)
        # A slow chain answers long after each burst, and the answers add up to what looks like noise or drift.
        may_answer_late = not (envelope.closed_loop or self._sides.any())
        if may_answer_late and (detector.late_displacement() / envelope.scale).max() > _LATE_DISPLACEMENT:
            self._ending = True
            return self.pause() if envelope.samples is None else None
        if not (self._watched or self._sides.any()):  # a one-sided input's answers outlast their bursts
            detector.learn_background(z, float(self.amplitude[self._turn or 0]))
        self._watched.append(z)
        z = np.vstack(self._watched)
        motion, seen = detector.motion(z), detector.answered(z, self._scale)
        felt, largest = float((motion / self._scale * seen).max()), float((motion / self._scale).max())
        adrift = 0.0 if self.still or envelope.closed_loop else float(envelope.used(z[-1]))
        if (felt > _ANSWER / 4 and adrift > _ADRIFT) or (
            detector.swing_above_noise(z) / self._scale
        ).max() > _AIM * 0.6:
            return None
        patient = (self.still or self._one_sided) and len(self._watched) <= _MOST_WAITS
        slow = self._one_sided and (felt > _DETECTION_LEVEL / 2 or envelope.used(z).max() > _ANSWER)
        if patient and (slow or (felt > _FAINT_SWING and _rising(z * seen / self._scale))):
            return self.pause()
        self._watched, self._fast_ramp = [], adrift > _ADRIFT / 4 and not self._sides.any()
        if detector.unsure and largest > _DETECTION_LEVEL:
            return self.burst()
        growth = _growth(largest, bool(seen.any()), self._fast_ramp and not (felt or detector.confirmed))
        if self._one_sided:
            growth = min(growth, _ONE_SIDED_GROWTH)
        free = bool(((motion > 20 * detector.noise) & seen)[envelope.outputs].any()) and not felt
        if self._turn is None and not self._is_felt(felt, free, bool(seen.any())):
            self._grow_all(growth, len(z))
        elif (self._turn is None and len(self.amplitude) > 1) or not self._grow_one(felt, growth, free):
            detector.forget()
            return self.burst() if self._take_next_turn() else self._last_pause()
        return None if self.silent else self.burst()

    def _sign(self, j: int) -> float:
        """What bursts leave in a long chain adds up, unless they take turns. Inputs that play together must differ."""
        if j != (self._turn or 0):
            return draw_sign(self._rng)
        self._last_sign = -self._last_sign
        return self._last_sign

    def _last_pause(self) -> Array | None:
        """The first stage is sized by the last burst's answer, which may be late."""
        self._ending = True
        return self.pause() if self.still and self._envelope.samples is None else None

    def _take_next_turn(self) -> bool:
        """Go on to the next input that could still grow, if there is one."""
        waiting = np.flatnonzero(self.amplitude < self._envelope.largest(self.width)).tolist()
        after = -1 if self._turn is None and len(self.amplitude) > 1 else self._turn or 0
        self._turn = next((j for j in waiting if j > after), None)
        return self._turn is not None

    def _is_felt(self, felt: float, free: bool, seen: bool) -> bool:
        full = (self.amplitude >= self._envelope.largest(self.width)).all()
        return bool(felt >= _DETECTION_LEVEL or (full and seen) or (free and self.amplitude.max() >= 1))

    def _grow_all(self, growth: float, samples: int) -> None:
        envelope = self._envelope
        largest = envelope.largest(self.width)
        if (self.amplitude >= largest).all():
            by_slew = (
                largest < envelope.largest(2 * self.width)
            ).any()  # then the amplitude grows with the width
            self._unanswered += 0 if by_slew and self.width < 50 * envelope.first_width else samples
            self.silent = self._unanswered > self.patience * envelope.rate
            self.width = math.ceil(
                (_FAST_WIDENING if self._fast_ramp else 1.2 if by_slew else 1.3) * self.width
            )
        elif self.amplitude.max() > 1 and np.isinf(envelope.reach).all():
            # With no limit to show that the plant is slow, neither is let run far ahead of the other.
            wider = min(math.ceil(1.25 * self.width), 6 * envelope.first_width)
            self.width, growth = wider, max(growth * (self.width / wider) ** _STEEPEST, 1.0)
        self.amplitude = np.minimum(self.amplitude * growth, envelope.largest(self.width))

    def _grow_one(self, felt: float, growth: float, free: bool) -> bool:
        """Whether the input whose turn it is has further to grow."""
        j = self._turn or 0
        largest = self._envelope.largest(self.width)[j]
        if free and self.amplitude[j] >= 1:
            largest = self.ceiling[j] = self.amplitude[j]
        if felt >= _ANSWER or self.amplitude[j] >= largest:
            return False
        self.amplitude[j] = min(self.amplitude[j] * growth, largest)
        return True


def _first_amplitude(envelope: Envelope) -> Array:
    largest = envelope.largest(envelope.first_width)
    if envelope.pinned is not None:
        return largest.copy()
    limited = np.isfinite(envelope.reach).all(axis=0)
    first = np.where(limited, _FIRST_OF_RANGE * envelope.reach.max(axis=0), _FIRST_UNLIMITED)
    first = np.where(envelope.sides, 10 * first, first)
    if envelope.samples is not None:  # half of a given duration must be left for bursts of full size
        bursts = min(envelope.samples / (8 * envelope.first_width), 20)
        first = np.maximum(first, np.minimum(largest, 1.0) * _BLIND_GROWTH**-bursts)
    return np.asarray(np.minimum(first, largest))


def _growth(motion: float, seen: bool, fast_ramp: bool) -> float:
    """Half the way to the aim, in logarithms: the answer to the last burst may still be on its way."""
    if fast_ramp:  # the plant's own motion leaves no time for that
        return _FASTEST_GROWTH if motion < _ANSWER else 2 * _SLOWEST_GROWTH
    fastest = _FASTEST_GROWTH if seen else _BLIND_GROWTH
    return min(max(math.sqrt(_AIM / (motion + 1e-12)), _SLOWEST_GROWTH), fastest)


def _rising(z: Array) -> bool:
    """The signal that moved most is at its furthest at the end, and still on its way."""
    most = z[:, np.ptp(z, axis=0).argmax()]
    away = np.abs(most - most[0])
    return bool(away[-2:].max() >= 0.9 * away.max() and away[-1] > 1.15 * away[3 * len(z) // 4])
