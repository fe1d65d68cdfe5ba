"""Tells a plant's answer to growing bursts from its noise, its sensor's counts and its own drift."""

import math

import numpy as np

from coopreg.agents.core.learning.pulses import detrended
from coopreg.design.arrays import Array


class Listener:
    """Made from z (samples, signals) with no input."""

    def __init__(self, quiet: Array, one_sided: bool, moved: bool) -> None:
        self.noise = np.ptp(detrended(quiet), axis=0)  # peak to peak, over as many samples as `quiet` has
        self.still = bool((np.ptp(quiet, axis=0) <= 1.5 * self.noise).all()) and not moved
        self.unsure = False  # the last motion may have been an answer
        self._samples, self._one_sided, self._windows = len(quiet), one_sided, 1
        self._before = self.noise, math.inf  # the last burst's motion and amplitude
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
            self.still &= not (own & (np.ptp(z, axis=0) > 2 * self.noise)).any()
        self._before = self.motion(z), amplitude

    def compare_pause(self, burst: Array, pause: Array) -> None:
        """From z during a burst and just after. A signal that went one way as fast in both is drifting."""
        during, after = ((z[-3:].mean(axis=0) - z[:3].mean(axis=0)) / len(z) for z in (burst, pause))
        steady = (during * after > 0.7 * after**2) & (during * after > 0.7 * during**2)
        if (steady & (np.abs(after) * len(pause) > self.noise)).any() and not self._one_sided:
            self.still = False

    def motion(self, z: Array) -> Array:
        """How far each signal moved, noise included, (signals,)."""
        block = self._block(z)
        z = z[len(z) % block :].reshape(-1, block, z.shape[1]).mean(axis=1)
        if not self.still:
            return np.asarray(np.ptp(detrended(z), axis=0))
        return np.asarray(np.maximum(np.ptp(z, axis=0), np.abs(z.mean(axis=0)) * self._one_sided))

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
