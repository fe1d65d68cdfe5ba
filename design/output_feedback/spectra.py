"""The plant, its noise and its error over frequency, and what controllers make of them.

Arrays are (frequencies, rows, columns), after an axis of controllers where there are several.
"""

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.linalg import Numbers
from coopreg.design.output_feedback.lqg import Task
from coopreg.design.validation.model_error import DEVIATIONS, error_size, squares
from coopreg.design.validation.systems import System, continuous_poles, frequency_grid

_SLOWEST = 0.05  # radians in the whole log
_RESOLVED = 1.0  # the same: a log says nothing of slower motion, where the plant is taken to hold no surprise
_INSENSITIVE = 0.35
_UNSURE = 1.5  # the factor on the error of a model whose slow modes outlast the log


class Spectra:
    """On a grid that resolves the plant's resonances and those of `poles`, in 1/s."""

    def __init__(self, task: Task, poles: Numbers | None = None, per_decade: int = 16) -> None:
        plant, P, logged = task.plant, task.sampled, task.plant.record.period
        known = [plant.poles, continuous_poles(plant.predictor.modes.F, logged)]
        known.append(1j * task.modes - task.persistence)
        poles = np.concatenate(known if poles is None else [*known, poles])
        lowest = _SLOWEST / max(task.duration, 10 * task.period)
        self.task, self.frequencies = task, frequency_grid(lowest, np.pi / task.period, poles, per_decade)
        self.z, self.widths = (
            np.exp(1j * self.frequencies * task.period),
            np.gradient(self.frequencies) / np.pi,
        )
        self.G = System(P.Phi, P.Gamma, P.C, 0 * P.C @ P.Gamma).response(self.z)
        self.Z = task.internal.response(self.z)
        # The log says nothing beyond its own Nyquist frequency, so what holds there is taken to go on.
        z, m = np.exp(1j * np.minimum(self.frequencies * logged, np.pi)), self.G.shape[2]
        self.H, error = plant.noise.response(z), plant.uncertainty.response(z)
        late = np.exp(-1j * self.frequencies * (task.delay - plant.delay))[:, None, None]
        self.input_error = error[:, :, :m] * late + error[:, :, m:] @ self.G  # Delta [I; G]
        self._noise_error = error[:, :, m:] @ self.H

    def input_response(self, K: Array, L: Array) -> Numbers:
        """KS, from an error in w to u, for a stack of gains K and the filter's gain L."""
        P, (k, r), m = self.task.sampled, L.shape, K.shape[1]
        kept = np.eye(k) - L @ P.C
        estimate = System(kept @ P.Phi, np.hstack([kept @ P.Gamma, L]), np.eye(k), np.zeros((k, m + r)))
        from_u, from_w = np.split(estimate.response(self.z), [m], axis=2)
        from_w = np.concatenate([from_w * self.z[:, None, None], self.Z], axis=1)
        on_u = np.tensordot(K[..., :k], from_u, (2, 1)).swapaxes(1, 2)
        on_w = np.tensordot(K, from_w, (2, 1)).swapaxes(1, 2)
        difference = np.eye(m) - on_u - times(on_w, self.G)
        return np.asarray(on_w / difference if m == 1 else np.linalg.solve(difference, on_w))

    def loop_gains(self, KS: Numbers) -> Array:
        """The size of Delta T at each frequency, which must stay below 1: strictly, and then trusting the model.

        An error common to both sides of the predictor only recolours the noise. So any share of the noise's
        direct path to w may be left out of T, and the best of three shares is taken.

        Far below the crossover, only a right-half-plane zero that the model lacks could upset the loop. A log that
        kept an integrator near its start, or that holds friction, cannot rule one out. To trust the model is to
        ask there only that its parameters are known, and that the log does not refute it. Where the model's slow
        modes outlast the log, no other loop is certified.
        """
        _, r, m = self.G.shape
        through, direct = times(self.input_error, times(KS, self.H)), self._noise_error
        # The squares of through + share * direct, for each share and each block of rows.
        blocks = [0, r, 2 * r + m]
        looped, mixed, plain = (
            np.add.reduceat(np.einsum("...ij,...ij->...i", a.conj(), b).real, blocks, axis=-1)
            for a, b in ((through, through), (direct, through), (direct, direct))
        )
        sizes = np.abs([looped + 2 * share * mixed + share**2 * plain for share in (0.0, 0.5, 1.0)])
        estimate, variance, own = np.moveaxis(sizes, -1, 0)
        strict = error_size(estimate, variance, r)
        refuted = np.sqrt(estimate) - (DEVIATIONS + np.sqrt(r) - 1) * np.sqrt(variance)
        trusting = np.minimum(np.maximum(DEVIATIONS * np.sqrt(own), refuted), strict)
        gain = np.min(strict, axis=0)
        far_below, radians = self._far_below_crossover(KS), self.frequencies * self.task.duration
        gains = np.array([gain, np.where(far_below, np.min(trusting, axis=0), gain)]) * (radians >= _RESOLVED)
        if self.task.plant.outlasts_log:
            return np.where(~far_below & (radians < 2 * np.pi), np.inf, _UNSURE * gains)
        return np.asarray(gains)

    def _far_below_crossover(self, KS: Numbers) -> Numbers:
        """The lowest frequencies, as far as the sensitivity at the inputs or at the outputs stays small."""
        pick, m = self.task.pick, self.G.shape[2]
        size = squares(np.eye(m) + times(KS, self.G))
        if m > len(pick):
            size = np.minimum(
                size, squares(np.eye(len(pick)) + times(pick @ self.G, KS) @ np.linalg.pinv(pick))
            )
        unresolved = self.frequencies * self.task.duration < _RESOLVED
        return np.logical_and.accumulate((size < _INSENSITIVE**2 * len(pick)) | unresolved, axis=-1)

    def shaken(self, T: Numbers) -> Array:
        """The variance of each row of T times the sensors' white noise."""
        return np.asarray(self.widths @ self._white(T) * self.task.period)

    def disturbed(self, T: Numbers) -> Array:
        """The same for the rest of the noise: loads, drift, and a sensor's slow errors."""
        rest = np.maximum(squares((T @ self.H)[..., None]) - self._white(T), 0)
        return np.asarray(self.widths @ rest * self.task.plant.record.period)

    def _white(self, T: Numbers) -> Array:
        return np.asarray(np.abs(T) ** 2 @ self.task.plant.sensor_noise**2)


def times(left: Numbers, right: Numbers) -> Numbers:
    """left @ right, where one may have an axis of controllers. A few large products beat many small ones."""
    if left.shape[-1] == 1:
        return np.asarray(left * right)
    if right.ndim == 4:
        return times(right.swapaxes(-1, -2), left.swapaxes(-1, -2)).swapaxes(-1, -2)
    count, frequencies, rows, inner = left.shape
    product = left.swapaxes(0, 1).reshape(frequencies, count * rows, inner) @ right
    return np.asarray(product.reshape(frequencies, count, rows, right.shape[-1]).swapaxes(0, 1))
