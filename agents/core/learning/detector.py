"""Tells a plant's answer to growing bursts from its noise, its sensor's counts and its own drift."""

import math

import numpy as np

from coopreg.agents.core.learning.pulses import detrended
from coopreg.design.arrays import Array


class ResponseDetector:
    """Made from z (samples, signals) with no input."""

    def __init__(self, quiet: Array, one_sided: bool, moved: bool) -> None:
        self.noise = np.ptp(detrended(quiet), axis=0)  # peak to peak, over as many samples as `quiet` has
        self.still = bool((np.ptp(quiet, axis=0) <= 1.5 * self.noise).all()) and not moved
        self.confirmed = False  # some motion has grown with the bursts, so what follows may be their doing
        self.unsure = False  # the last motion may have been an answer
        self._samples, self._one_sided, self._windows = len(quiet), one_sided, 1
        self._before = self.noise, math.inf  # the last burst's motion and amplitude
        self._age, self._places = len(quiet), [(len(quiet) / 2, quiet.mean(axis=0))]  # times and mean z
        self._quiet = self.noise
        self._likely = np.zeros(len(self.noise), dtype=bool)

    def forget(self) -> None:
        """Another input's turn has come, so motions are not to be compared."""
        self._before = self.noise, math.inf

    def learn_background(self, z: Array, amplitude: float) -> None:
        """From z during one burst. An answer grows with the amplitude: motion that does not is the plant's own."""
        motion, (before, smaller) = self.motion(z), self._before
        if amplitude > 1.4 * smaller and len(z) < 2 * self._samples:
            own = (motion < before * (amplitude / smaller) ** 0.3) & (before > 0)
            bent = np.ptp(detrended(z), axis=0)
            self._windows += 1
            usual = self.noise + (bent - self.noise) / min(self._windows, 4)
            self.noise = np.where(own, np.where(bent > 2 * self.noise, bent, usual), self.noise)
            self.confirmed |= bool(
                (
                    (motion > before * (amplitude / smaller) ** 0.6)
                    & (motion > 2 * self.noise)
                    & (before > 0)
                ).any()
            )
            self.still &= self.confirmed or not (own & (np.ptp(z, axis=0) > 2 * self.noise)).any()
        self._before = self.motion(z), amplitude

    def watch_drift(self, z: Array) -> None:
        """From each stretch of z in turn. Drift has been under way since the start, and an answer has not."""
        self._places.append((self._age + len(z) / 2, z.mean(axis=0)))
        self._age += len(z)
        origin, (end, now) = self._places[0][1], self._places[-1]
        middle, then = min(self._places, key=lambda place: abs(place[0] - 0.6 * end))
        early, whole = then - origin, now - origin
        # At a steady speed it had gone middle / end of the way, and under a steady force the square of that.
        steady = (early * whole > 0.5 * (middle / end * whole) ** 2) & (early * whole < 0.9 * whole**2)
        self.still &= (
            self.confirmed
            or not (steady & (np.abs(early) > 0.5 * self.noise) & (np.abs(whole) > self.noise)).any()
        )

    def late_displacement(self) -> Array:
        """How far each signal has gone, if it went most of that way of late. Drift takes its time."""
        origin, (end, now) = self._places[0][1], self._places[-1]
        then = min(self._places, key=lambda place: abs(place[0] - 0.8 * end))[1]
        gone = np.abs(now - origin)
        return np.asarray(gone * (np.abs(now - then) > 0.65 * gone) * (gone > self._quiet))

    def motion(self, z: Array) -> Array:
        """How far each signal moved, noise included, (signals,)."""
        block = self._block(z)
        z = z[len(z) % block :].reshape(-1, block, z.shape[1]).mean(axis=1)
        if not (self.still or self._one_sided):
            return np.asarray(np.ptp(detrended(z), axis=0))
        return np.asarray(
            np.maximum(np.ptp(z, axis=0), np.abs(z.mean(axis=0)) * (self._one_sided and self.still))
        )

    def swing_above_noise(self, z: Array) -> Array:
        """The motion of each signal that has swung far more than before any input, whatever it is put down to."""
        swing = np.ptp(detrended(z), axis=0)
        return np.asarray(swing * (swing > 4 * self._quiet) * (not self.still))

    def answered(self, z: Array, scale: Array) -> Array:
        """Which signals did. One count of a coarse sensor is no answer, and one near the noise must recur."""
        steps = np.abs(np.diff(z, axis=0))
        count = np.minimum(np.where(steps > 0, steps, np.inf).min(axis=0), 0.2 * scale)
        floor = np.maximum(self.noise * max(self._block(z) ** -0.5, 0.6), 0.75 * count)
        motion = self.motion(z)
        likely = motion > 2 * floor
        seen, self._likely = likely & (self._likely | (motion > 5 * floor)), likely
        self.unsure = bool(likely.any() and not seen.any())
        return np.asarray(seen)

    def _block(self, z: Array) -> int:
        """Samples to average, or noise alone would grow with the length of z."""
        return max(round(len(z) / self._samples), 1)
