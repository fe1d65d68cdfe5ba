"""The classical margins of a stable loop, broken at one input at a time."""

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.gains import Margins
from coopreg.design.linalg import Numbers
from coopreg.design.validation.systems import System, continuous_poles, frequency_grid


def classical_margins(A: Array, B: Array, C: Array, D: Array, period: float | None) -> Margins:
    """Of the loop x+ = A x + B u, closed by u = C x + D u. For state feedback C is K1, with its sign.

    The loop is sampled every `period` seconds, or continuous if that is None. It must be stable when closed.
    """
    closing = np.linalg.inv(np.eye(len(D)) - D)
    closed = System(A + B @ closing @ C, B @ closing, closing @ C, closing @ D)
    poles = np.linalg.eigvals(closed.A) if period is None else continuous_poles(closed.A, period)
    highest = 1e3 * np.abs(poles).max() if period is None else np.pi / period
    lowest = np.clip(np.abs(poles).min() / 100, 1e-9 * highest, 1e-2 * highest)
    frequencies = np.append(0.0, frequency_grid(lowest, highest, poles, per_decade=400))
    points = 1j * frequencies if period is None else np.exp(1j * frequencies * period)
    return margins_of(frequencies, closed.response(points))


def margins_of(frequencies: Array, T: Numbers) -> Margins:
    """From T = inv(I - L) L, (frequencies, m, m): the controller's answer to a load on the plant's input.

    The frequencies rise, in rad/s, from near zero to Nyquist's or to where the loop has died away.
    """
    low, high = 0.0, np.inf
    for t in np.diagonal(T, axis1=1, axis2=2).T:
        # A gain k puts a pole on the boundary where (k - 1) t = 1.
        ends = [end.real for end in t[[0, -1]] if abs(end.imag) <= 0.05 * abs(end)]
        real = np.append(_at_zeros(t.imag, t.real), ends)
        gains = 1 + 1 / real[np.abs(real) > 1e-9]
        low, high = gains[gains < 1].max(initial=low), gains[gains > 1].min(initial=high)
    phase, delay = phase_and_delay(frequencies, T)
    return Margins((float(low) if low > 1e-6 else 0.0, float(high)), phase, delay, disk_factor(disk_size(T)))


def phase_and_delay(frequencies: Array, T: Numbers) -> tuple[float, float]:
    """The phase margin in degrees and the delay margin in seconds, for T as in `margins_of`."""
    phase = delay = np.inf
    for t in np.diagonal(T, axis1=1, axis2=2).T:
        # The loop's gain t / (1 + t) has size one where the real part of t is -1/2.
        crossing = -0.5 + 1j * _at_zeros(t.real + 0.5, t.imag)
        angles = np.angle(crossing / (1 + crossing))
        lags = angles % (2 * np.pi) / np.maximum(_at_zeros(t.real + 0.5, frequencies), 1e-300)
        phase, delay = np.degrees(np.abs(angles)).min(initial=phase), lags.min(initial=delay)
    return float(phase), float(delay)


def disk_size(T: Numbers) -> float:
    """The balanced disk margin alpha = 1 / max |S - 1/2|, where S = I + T."""
    return float(1 / np.abs(np.diagonal(T, axis1=1, axis2=2) + 0.5).max())


def disk_factor(alpha: float) -> float:
    """The factor by which a disk margin of `alpha` lets the gain rise or fall."""
    return (2 + alpha) / (2 - alpha) if alpha < 2 - 1e-9 else np.inf


def _at_zeros(signal: Array, values: Array) -> Array:
    """`values` where `signal` changes sign, by linear interpolation."""
    k = np.flatnonzero(signal[:-1] * signal[1:] < 0)
    share = signal[k] / (signal[k] - signal[k + 1])
    return np.asarray(values[k] + share * (values[k + 1] - values[k]))
