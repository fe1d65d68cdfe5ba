"""An orthonormal bank of lags. Its state sums up a signal's past, at every time scale, for a linear predictor.

The sections are in cascade, so the first few are a bank of their own, whatever follows them.
"""

import numpy as np

from coopreg.design.arrays import Array

TIME_CONSTANTS = (0.0, 0.0, 2.0, 5.0, 12.0, 30.0, 80.0, 200.0, 500.0, 1300.0, 3500.0)  # samples


def _cascade() -> tuple[Array, Array]:
    count = len(TIME_CONSTANTS)
    system, feed = np.zeros((count, count + 1)), np.eye(count + 1)[-1]
    for i, (state, tau) in enumerate(zip(np.eye(count, count + 1), TIME_CONSTANTS, strict=True)):
        pole = np.exp(-1 / tau) if tau else 0.0
        gain = np.sqrt(1 - pole**2)
        system[i], feed = pole * state + gain * feed, gain * state - pole * feed  # an all-pass section
    return system[:, :-1], system[:, -1:]


A, B = _cascade()  # Z <- A Z + B s, with a row of Z per section and a column per signal


def bank_states(signals: Array, sections: int) -> Array:
    """Z before each sample and after the last, (samples + 1, sections, signals), starting from zero."""
    samples = len(signals)
    kernels, power = B[:sections].T, A[:sections, :sections]
    while len(kernels) < samples:
        kernels, power = np.vstack([kernels, kernels @ power.T]), power @ power
    size = 1 << (2 * samples).bit_length()
    spectra = np.fft.rfft(kernels[:samples].T, size)[:, None] * np.fft.rfft(signals.T, size)
    states = np.fft.irfft(spectra, size)[..., :samples].transpose(2, 0, 1)
    return np.concatenate([np.zeros_like(states[:1]), states])
